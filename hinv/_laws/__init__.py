"""`Law` and its kinds."""
