"""The laws of other libraries."""
