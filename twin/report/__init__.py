"""All that a person reads: the printed digest, plots and HTML."""
