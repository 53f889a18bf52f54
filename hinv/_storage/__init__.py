"""Save tables to files, and check what is read back. Nothing here knows a law."""
