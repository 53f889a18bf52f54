"""Reports, plots and moments."""
