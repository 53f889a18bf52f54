"""The copulas, and the correlations that they are made from."""
