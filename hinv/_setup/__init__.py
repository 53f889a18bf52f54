"""From a `Law` to a `Table`: find the range, fit, judge, split, pack and verify."""
