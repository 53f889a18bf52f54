"""Turn whatever the user has into one vectorised, checked `Law`."""
