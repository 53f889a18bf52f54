"""Catch a density whose jumps are only rounding, which quadrature would follow faithfully."""

import math

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import Floats, ulp
from ..request import Request
from .panels import Panels
from .sampled import Density

# Jumps that it takes to show a pattern, and the share of them that must follow it.
_LEAST_JUMPS = 8
_MOSTLY = 0.6
# Jumps are of one size if they agree this closely. Steps are of one width if they do.
_SAME = 1e-3
# Rounding a smooth function gives steps whose widths change by less than this, in second
# differences of their logs. Steps at data points are far more irregular.
_SMOOTH_WIDTHS = 0.1
# The digits of a round number. More would let some steps of rounding pass for round.
_ROUND_DIGITS = 3


def refuse_rounding(density: Density, panels: Panels, request: Request) -> None:
    """Refuse jumps that rounding has made, if they move more mass than the resolution allows."""
    x, left, right = panels.steps()
    undeclared = np.minimum(left, right) > 0
    if (breaks := density.breakpoints).size:
        beside = breaks.searchsorted(x - _SAME**3 * np.abs(x)).clip(max=breaks.size - 1)
        undeclared &= ~np.isclose(breaks[beside], x, _SAME**3, 0)
    x = x[undeclared]
    left = left[undeclared]
    right = right[undeclared]
    if x.size < _LEAST_JUMPS:
        return
    in_logs = np.abs(np.log(right / left))
    at_float_spacing = density.is_log and (
        np.median(in_logs) < 4 * np.median(ulp(density.function(x)))
    )
    if not (at_float_spacing or is_quantised(x, in_logs) or is_quantised(x, np.abs(right - left))):
        return
    # Half a step is too high and the other half too low, by half a jump at most.
    errors = np.abs(right - left)[1:] * np.diff(x) / 8
    if (error := float(errors.max())) * NOISE_MARGIN > request.u_resolution:
        raise Refusal(
            f"The density is a staircase of {x.size} or more even jumps, as rounding makes. Near "
            f"x = {x[errors.argmax()]:.6g} a step moves a mass of {error:.1e}.",
            advice="Write the formula so that nothing large cancels in it. If the jumps are real, "
            "list them in `breakpoints`.",
            attainable=NOISE_MARGIN * error,
        )


def is_quantised(x: Floats, sizes: Floats) -> bool:
    """Say whether jumps are all of one size, at places where a smooth curve would cross levels."""
    if x.size < _LEAST_JUMPS or np.mean(np.abs(sizes / np.median(sizes) - 1) < _SAME) < _MOSTLY:
        return False
    change = np.diff(np.log(np.diff(x)))
    if np.mean(np.abs(change) < _SAME) >= _MOSTLY:
        return not _is_round(float(np.median(np.diff(x))))
    return bool(np.median(np.abs(np.diff(change))) < _SMOOTH_WIDTHS)


def _is_round(width: float) -> bool:
    """A person's grid has a step like 0.25 or 1/365. That of 1 + xi x is 2^-52 / xi."""
    return any(
        math.isclose(number, float(f"{number:.{_ROUND_DIGITS}g}"), rel_tol=_SAME**2)
        for number in (width, 1 / width, width / math.pi, math.pi / width)
    )
