"""A result's files: writing them whole, and reading them back."""
