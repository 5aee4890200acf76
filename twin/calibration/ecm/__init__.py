"""Fitting the lumped model."""
