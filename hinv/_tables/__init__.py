"""The immutable tables, their kernels, files and traced forms."""
