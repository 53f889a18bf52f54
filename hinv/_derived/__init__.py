"""The extension for laws from laws, and for descriptions that must be integrated or inverted."""
