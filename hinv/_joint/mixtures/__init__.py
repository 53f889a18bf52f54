"""Mixtures of normal laws in several dimensions, and Student's law."""
