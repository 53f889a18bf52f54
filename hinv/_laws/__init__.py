"""What a `Law` is: the type, the request, safe callbacks, and helpers for floats."""
