"""A scenario made ready to run: its defaults, its refusals, and a start from a result or a life."""
