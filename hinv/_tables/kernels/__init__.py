"""The compiled kernels, and the NumPy references that fix their arithmetic."""
