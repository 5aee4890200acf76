"""Choosing a board for a set of scenarios."""
