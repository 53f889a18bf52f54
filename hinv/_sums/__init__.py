"""Sums of independent variables, by convolution or through characteristic functions."""
