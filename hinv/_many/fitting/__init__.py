"""A family of laws to its table."""
