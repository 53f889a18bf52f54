"""What a frozen SciPy law tells besides its quantiles: expectations, logs and masses."""
