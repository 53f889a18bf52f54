"""`Family`: one table for a range of a parameter, with its fit and its report."""
