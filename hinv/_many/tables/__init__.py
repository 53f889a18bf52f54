"""The tables of families and of batches."""
