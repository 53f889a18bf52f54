"""A density in two variables, to a table of x and the laws of y given x."""
