"""Turn a density into a `Law`: find its mass, and integrate it."""
