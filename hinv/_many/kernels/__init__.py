"""The NumPy kernels of those tables, which are the references for the compiled ones."""
