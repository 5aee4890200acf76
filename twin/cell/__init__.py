"""Turn a PyBaMM model into a cell that can be stepped."""
