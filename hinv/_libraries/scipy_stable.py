"""SciPy's stable laws from their characteristic function, which is how SciPy defines them.

Their own functions are a rough quadrature for each point.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._derived.fourier.characteristic import characteristic_law
from .._derived.sums.legendre import Complex
from .._inputs import scipy_classic
from .._inputs.candidates import Candidate, Context, only
from .._laws.affine import Affine, standard_window
from .._laws.base import Law, LocationScale
from .._laws.request import Request
from .._numerics.floats import EMPTY, WHOLE_LINE, Floats, Window

# This close to alpha = 1, the form "S1" lies far from 0, and is computed as "S0" with a shift.
_NEAR_ONE = 0.1

is_library = scipy_classic.is_library
standard_form = scipy_classic.standard_form


def candidates(dist: Any, context: Context) -> Iterator[Candidate]:
    """Try the characteristic function first, and then SciPy's own functions."""
    member = scipy_classic.member_of(dist)
    if member.is_built_in:
        alpha, beta = map(float, member.shapes)
        form = member.family.parameterization
        yield from only(stable_law, alpha, beta, form, member.loc_scale)(context)
    yield from scipy_classic.candidates(dist, context)


def stable_law(
    alpha: float, beta: float, form: str, place: LocationScale, window: Window, request: Request
) -> Law:
    """Return the law in the parameterisation "S0" or "S1"."""
    loc, scale = place
    near_one = abs(alpha - 1) < _NEAR_ONE
    skew = beta / math.tan(math.pi * (1 - alpha) / 2) if alpha not in (1, 2) else 0.0
    if form == "S1":
        loc += 2 / math.pi * beta * scale * math.log(scale) if alpha == 1 else 0
        loc += skew * scale if near_one else 0
    elif not near_one:
        loc -= skew * scale

    def cf(t: Floats) -> Complex:
        if alpha == 1:
            phase = -2 / math.pi * beta * t * np.log(t)
        else:
            phase = skew * (t * np.expm1((alpha - 1) * np.log(t)) if near_one else t**alpha)
        return np.exp(1j * phase - t**alpha)

    support = WHOLE_LINE
    if alpha < 1 and abs(beta) == 1:
        end = -skew if near_one else 0.0
        support = (end, math.inf) if beta > 0 else (-math.inf, end)
    place = LocationScale(loc, scale)
    law = characteristic_law(cf, support, EMPTY, standard_window(window, place), request)
    return law if place == (0, 1) else Affine(law, place, window, request)
