"""A characteristic function to a law."""
