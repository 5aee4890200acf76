"""Every key that a user can write, and reading them from a file."""
