"""Average a function's rounding away where it turns.

Beside a smooth extreme, a few ulp of the values hold a mass near 1e-8. Rounding makes the function
wobble there, and the CDF of its values would fall.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from .._numerics.floats import Floats, Function, ulp

# A fit has this degree, on this many points. Its error is the noise over the root of their number.
_DEGREE = 10
_POINTS = 2**14
_SPOTS = np.sin(np.linspace(-1, 1, _POINTS) * 1.5) / math.sin(1.5)
# The half-widths that are tried, over the widest. A narrower one leaves more rounding outside.
_SHRINK = 0.25 ** np.arange(4)
# A fit may miss by this many times the rounding. More would be the function's own shape.
_ONLY_ROUNDING = 4


class Turn(NamedTuple):
    """Within `reach` of `place`, the function is `value` plus `rise` of the distance over that."""

    place: float
    reach: float
    value: float
    rise: Polynomial
    unresolved: float  # how far from `place` the fit cannot tell the values from `value`


def smooth_turn(function: Function, place: float, widest: float) -> Turn | None:
    """Fit the function around an extreme, if it wobbles there and is smooth otherwise."""
    base = function(np.array([place]))[0]
    distances = widest * np.exp2(-np.arange(8.0, 40, 4))[:, None] * (1 + _SPOTS[::16] / 2)
    outward = np.diff(function(place + distances.ravel()).reshape(distances.shape), axis=1)
    if not (noise := min(outward.max(), -outward.min())) > 0:
        return None
    for reach in (widest * _SHRINK).tolist():
        x = place + reach * _SPOTS
        share = (x - place) / reach
        y = function(x) - base
        if not np.isfinite(y).all():
            continue
        fit = Polynomial.fit(share, y, _DEGREE, domain=[-1, 1])
        fit += Polynomial.fit(share, y - fit(share), _DEGREE, domain=[-1, 1])
        misses = np.abs(y - fit(share))
        if misses.max() > _ONLY_ROUNDING * (noise + ulp(np.abs(y).max() + np.abs(base))):
            continue
        if not abs(fit.coef[1]) < 1e-3 * abs(fit.coef[2]):
            return None
        top = -fit.coef[1] / (2 * fit.coef[2])
        top -= fit.deriv()(top) / fit.deriv(2)(top)
        rise = fit(Polynomial([top, 1]))
        value = base + rise.coef[0]
        rise.coef[:2] = 0
        uncertainty = 12 * float(misses.mean()) / math.sqrt(_POINTS) - math.ulp(value)
        unresolved = reach * math.sqrt(max(uncertainty, 0) / abs(rise.coef[2]))
        return Turn(place + reach * top, reach, float(value), rise, unresolved)
    return None


def with_turns(function: Function, turns: list[Turn]) -> Function:
    """Return the function with the fits in its place, near each turn."""

    def smoothed(x: Floats) -> Floats:
        y = np.array(function(x))
        for place, reach, value, rise, _ in turns:
            if (near := np.abs(x - place) < reach).any():
                y[near] = value + rise((x[near] - place) / reach)
        return y

    return smoothed if turns else function
