"""From a PyBaMM model to a cell that can be stepped."""
