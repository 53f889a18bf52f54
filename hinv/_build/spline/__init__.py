"""One law to its Hermite spline."""
