"""A measured log through the IC alone."""
