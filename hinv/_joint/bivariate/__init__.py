"""A density in two variables to its tables."""
