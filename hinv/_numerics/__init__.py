"""Floats, searches, series and the accuracy. Nothing here knows a law."""
