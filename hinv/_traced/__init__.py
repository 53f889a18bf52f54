"""Tables in other array libraries."""
