"""What a finished run adds up to."""
