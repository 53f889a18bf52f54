"""What SciPy documents, or shows in its source, about single families."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._laws.counts.exact_masses import (
    beta_binomial,
    binomial_logs,
    hypergeometric_logs,
    poisson_logs,
)
from .._numerics.floats import Floats, Function, Window

# The functions that are a quadrature, a series or a Python loop for each point. A density takes
# some thousand points and a CDF ten thousand, so the density goes first for all of these.
EXPENSIVE: dict[str, tuple[str, ...]] = {
    "genhyperbolic": ("cdf",),
    "geninvgauss": ("cdf",),
    "skewnorm": ("cdf",),
    "irwinhall": ("cdf", "pdf"),
    "ksone": ("cdf", "pdf"),
    "levy_stable": ("cdf", "pdf"),
    "studentized_range": ("cdf", "pdf"),
}

# Densities whose constant is a hypergeometric function, which may be off by 1e-6.
ROUGH_CONSTANT = {"gausshyper"}
# In SciPy 1.15, these densities abort the interpreter where half of x underflows to 0.
ABORT_BESIDE_ZERO = {"ncx2"}
# Laws on a circle. SciPy gives their support as the whole line, and their CDF climbs on past 1.
_CIRCULAR = {"vonmises"}
# How far a domain may exceed one turn through the rounding of its ends.
_TURN_ROUNDING = 1 + 1e-12

# Families whose every function sums over the whole support for each point, and the log of the
# mass that they are defined by, up to a constant.
PLAIN_LOG_MASSES: dict[str, Callable[..., Floats]] = {"zipfian": lambda k, a, n: -a * np.log(k)}


# From this variance on, SciPy's masses of the Poisson and the binomial law are rough by 1e-13.
# So are those of the laws of an urn, from this size on.
_ROUGH_FROM = 1e3
# From here on, the density makes up for the rounding of 1 - x to the last digit.
_MIRRORED_FROM = 2.0**-20
# The most masses that are worked out in advance, from their ratios.
_MOST_RATIOS = 2**22


def beta_sf(family: Any) -> Callable[..., Floats]:
    """Return the beta law's `_sf` by its mirror image, as SciPy's own takes 16 times as long."""

    def sf(x: Floats, a: Any, b: Any) -> Floats:
        rest = 1 - x
        values = family._cdf(rest, b, a)
        if (rounded := (1 - rest) != x).any():
            own = x[rounded]
            values[rounded] += family._pdf(own, a, b) * ((1 - rest[rounded]) - own)
        if (is_tiny := x < _MIRRORED_FROM).any():
            values[is_tiny] = family._sf(x[is_tiny], a, b)
        return values

    return sf


def off_zero(density: Callable[[Any], Any], scale: float) -> Callable[[Any], Any]:
    """Return the density, read a few floats further out at the very smallest x."""
    least = 4e-323 * max(scale, 1)
    return lambda x: density(np.where((x > 0) & (x < least), least, x))


def exact_log_masses(name: str, *shapes: Any) -> Function | None:
    """Return a better form of the log mass function, for a law whose own one cancels."""
    if name == "poisson" and shapes[0] > _ROUGH_FROM:
        return lambda k: poisson_logs(k, float(shapes[0]))
    if name == "binom" and shapes[0] * shapes[1] * (1 - shapes[1]) > _ROUGH_FROM:
        return lambda k: binomial_logs(k, float(shapes[0]), float(shapes[1]))
    if (
        name == "hypergeom"
        and shapes[0] > _ROUGH_FROM
        and 0 < min(shapes) <= max(shapes[1:]) < shapes[0]
    ):
        return lambda k: hypergeometric_logs(k, *map(int, shapes))
    if name in ("betabinom", "nhypergeom"):
        n, a, b = map(float, shapes)
        if name == "nhypergeom":  # (M, n, r) is the beta-binomial law in other terms
            n, a, b = a, b, n - a - b + 1
        if n + a + b > _ROUGH_FROM and 1 < n <= _MOST_RATIOS and a > 0:
            return beta_binomial(int(n), a, b)
    return None


def fact_name(family: Any) -> str:
    """Return the name to look facts up by. It is empty for a family that SciPy did not write."""
    return family.name if type(family).__module__.startswith("scipy.") else ""


def one_turn(name: str, loc: float, scale: float, window: Window) -> Window | None:
    """Return the turn that a circular law lives on: around `loc`, unless a window picks another."""
    if name not in _CIRCULAR:
        return None
    low, high = loc - math.pi * scale, loc + math.pi * scale
    within = low <= window[0] and window[1] <= high
    return (
        window
        if not within and window[1] - window[0] <= (high - low) * _TURN_ROUNDING
        else (low, high)
    )
