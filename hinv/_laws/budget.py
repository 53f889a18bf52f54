"""The error budget: the share of the tolerance that each stage may use. See docs/method.md.

The fit and the law's own error add up at each point. Mass that a table leaves out lies beyond its
last knot, where the fit has no error, so that share is spent in another place.
"""

# The fit of the table to the law. More would save rows, and leave less for the law.
FIT_SHARE = 0.9
# A table that fails its last check is built again with these shares.
RETRY_SHARES = (0.7 * FIT_SHARE, 0.5 * FIT_SHARE, 0.5 * FIT_SHARE)

# The law's own error. A law has one of these, by its source. Less costs values of its functions.
QUADRATURE_SHARE = 0.05  # the integral of a density
SUMMATION_SHARE = 0.02  # the sums of a mass function by panels
DIFFERENCE_SHARE = 0.05  # the rounding of a CDF's differences on a domain

# A convolution or a Fourier integral aims at this share, and may reach the larger one. The fit then
# gets what is left, so that a law which is only just computable is not refused.
COMPUTED_SHARE, MOST_COMPUTED_SHARE = 0.05, 0.5

# Two forms of one law that differ by less than this share may stand in for each other.
EXCHANGE_SHARE = 0.25

# The mass beyond the end of a table, or where a formula has broken down.
LEFT_OUT_SHARE = 0.1
# A tail function that stops falling may leave this much. It is known, and so needs less margin.
STALL_SHARE = 0.3
# A search for mass ends at this share of the smallest error that matters anywhere.
NEGLIGIBLE_SHARE = 1e-3
