"""Fit the ECM."""
