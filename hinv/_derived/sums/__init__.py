"""Sums and compound laws."""
