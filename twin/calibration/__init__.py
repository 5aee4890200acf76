"""Compare a cell with measurements, and fit it to them."""
