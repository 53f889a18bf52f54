"""The immutable tables and their kernels. Nothing here knows a law."""
