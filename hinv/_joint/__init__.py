"""Joint laws, and their copulas."""
