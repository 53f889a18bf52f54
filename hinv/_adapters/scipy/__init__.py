"""SciPy's laws: classic families, the newer random variables, and kernel estimates."""
