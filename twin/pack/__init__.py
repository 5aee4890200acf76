"""Cells wired together: network, heat, FETs and pin voltages."""
