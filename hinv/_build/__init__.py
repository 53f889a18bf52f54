"""Laws to tables."""
