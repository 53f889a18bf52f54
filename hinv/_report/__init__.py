"""Measure a table against a law, and show the result as text, HTML or pictures."""
