"""Many samples of a dense profile in one step of the cells' model. Start with `stride`."""
