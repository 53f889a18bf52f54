"""The extension for many laws: families and batches."""
