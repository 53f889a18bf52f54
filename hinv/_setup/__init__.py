"""From a `Law` to a `Table`: find the range, fit, check, split, pack and verify."""
