"""Fit SPM, SPMe and the DFN."""
