"""SciPy's stable laws from their characteristic function, which is how SciPy defines them.

Their own functions are a rough quadrature for each point.
"""

import math

import numpy as np

from ..._laws.base import Law, LocationScale
from ..._laws.derived.affine import Affine, standard_window
from ..._laws.fourier.characteristic import characteristic_law
from ..._laws.request import Request
from ..._numerics.floats import EMPTY, WHOLE_LINE, Floats, Window
from ..._numerics.legendre import Complex

# This close to alpha = 1, the form "S1" lies far from 0, and is computed as "S0" with a shift.
_NEAR_ONE = 0.1


def stable_law(
    alpha: float, beta: float, form: str, place: LocationScale, window: Window, request: Request
) -> Law:
    """Return the law in the parameterisation "S0" or "S1"."""
    loc, scale = place
    near_one = abs(alpha - 1) < _NEAR_ONE
    skew = beta / math.tan(math.pi * (1 - alpha) / 2) if alpha not in (1, 2) else 0.0
    if alpha == 1:
        loc += (form == "S1") * 2 / math.pi * beta * scale * math.log(scale)
    else:
        loc += skew * scale * ((form == "S1") - (not near_one))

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
