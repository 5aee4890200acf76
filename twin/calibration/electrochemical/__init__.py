"""Fitting SPM, SPMe and the DFN."""
