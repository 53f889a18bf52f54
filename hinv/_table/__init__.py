"""The immutable table, its kernels and its file format. Nothing here knows a law."""
