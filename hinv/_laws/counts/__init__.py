"""Masses to a law."""
