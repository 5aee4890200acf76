"""Holding a cell against measurements, and fitting it to them."""
