"""The error that is allowed at each probability, and each stage's share of it. See docs/method.md.

The fit and the law's own error add up at each point. Mass that a table leaves out lies beyond its
last knot, where the fit has no error, so that share is spent in another place.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .floats import ROUNDING, Floats, Indices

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
COMPUTED_SHARE = 0.05
MOST_COMPUTED_SHARE = 0.5

# Two forms of one law that differ by less than this share may stand in for each other.
EXCHANGE_SHARE = 0.25

# By default a tail goes as far as the law's functions hold, down to this probability. Its pieces on
# a log scale aim at this relative error, so that a window at any depth is good to 1e-6.
DEEPEST = 1e-300
FAR_RESOLUTION = 2e-7
# Among integers, the steps are also moved by up to this share, so that ppf(cdf(k)) is k.
FAR_BIAS = 6e-7

# The mass beyond the end of a table, or where a formula has broken down.
LEFT_OUT_SHARE = 0.1
# A tail function that stops falling may leave this much. It is known, and so needs less margin.
STALL_SHARE = 0.3
# A search for mass ends at this share of the smallest error that matters anywhere.
NEGLIGIBLE_SHARE = 1e-3
# A tolerance must exceed a function's noise by this factor, because the noise enters at the knots
# and at the probes, and probes are weighted.
NOISE_MARGIN = 8.0


@dataclass(frozen=True, eq=False)
class Accuracy:
    """An absolute error in u, and a relative error in each tail down to that tail's limit."""

    u_resolution: float = 1e-12
    tail_resolution: float = 1e-3
    tail_limits: tuple[float, float] = (ROUNDING, ROUNDING)
    # The relative error of each tail, where it is known to be better than `tail_resolution`.
    far_errors: tuple[float, float] = (1.0, 1.0)

    @property
    def tail_errors(self) -> tuple[float, float]:
        """The largest relative error of each tail."""
        lower, upper = self.far_errors
        return min(lower, self.tail_resolution), min(upper, self.tail_resolution)

    @functools.cached_property
    def limits(self) -> Floats:
        """The tail limits as an array, which an array of sides can index."""
        return np.array(self.tail_limits)

    @functools.cached_property
    def numbers(self) -> tuple[float, float, float, float]:
        """Both resolutions and both limits, as the kernels take them."""
        return self.u_resolution, self.tail_resolution, *self.tail_limits

    @property
    def finest(self) -> float:
        """The smallest error in u that matters anywhere."""
        return min(self.u_resolution, self.tail_resolution * min(self.tail_limits))

    def noise_shown(self, asked: "Accuracy") -> Floats:
        """Return the noise of each tail that has had to end before the limit that was asked for."""
        noise = self.tail_resolution / NOISE_MARGIN * self.limits
        return np.where(self.limits > asked.limits, noise, 0)

    def allowed(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error to work to at a tail probability v. Past the limit it stays level."""
        relative = self.tail_resolution * np.maximum(v, self.limits[side])
        return np.minimum(relative, self.u_resolution)

    def promised(self, side: Indices | int, v: Floats) -> Floats:
        """Return the error that a finished table may have. Past the limit, only u counts."""
        return np.where(v >= self.limits[side], self.allowed(side, v), self.u_resolution)


def step_bias(v: Floats, absolute: float, relative: float) -> Floats:
    """Return how far a count's step is moved, so that ppf(cdf(k)) is k. It is less in a tail.

    A harmonic sum of the two tolerances has no kink where one takes over from the other.
    """
    in_the_tail = relative * v
    return absolute * in_the_tail / (absolute + in_the_tail)
