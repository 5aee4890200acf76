"""What the user asks for: the schema, and loading it."""
