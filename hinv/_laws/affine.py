"""A law of x = loc + scale z, from the law of the standard variable z."""

import math

import numpy as np

from .._errors import Refusal
from .._numerics.accuracy import LEFT_OUT_SHARE
from .._numerics.floats import UPPER, Floats, Window, ulp
from .base import OTHER_FUNCTIONS, Law, LocationScale, overlap
from .request import Request


def standard_window(window: Window, loc_scale: LocationScale) -> Window:
    """Return the window in z."""
    low, high = ((end - loc_scale.loc) / loc_scale.scale for end in window)
    return low, high


class Affine(Law):
    """The law of x. The law of z is conditioned on the standard window already."""

    loc_scale: LocationScale

    def __init__(
        self, standard: Law, loc_scale: LocationScale, window: Window, request: Request
    ) -> None:
        loc, scale = loc_scale
        ends = [loc + scale * end for end in standard.support]
        for side, z in enumerate(standard_window(window, loc_scale)):
            if z == standard.support[side] and math.isfinite(z) and ends[side] != window[side]:
                inside = z + (1 - 2 * side) * 2 * ulp(np.array([z]))
                if standard.tail(side, inside)[0] > LEFT_OUT_SHARE * request.u_resolution:
                    raise Refusal(
                        f"The end {window[side]} of `domain` rounds in (x - loc) / scale."
                    )
                ends[side] = window[side]
        super().__init__(**standard.facts() | dict.fromkeys(OTHER_FUNCTIONS))
        self.support = overlap((ends[0], ends[1]), window)
        self.breakpoints = loc + scale * standard.breakpoints
        self.checkable = False
        self.loc_scale = loc_scale
        self.standard = standard  # the table is fitted to this law, and then moved
        self._last = ends[UPPER]

    def _z(self, x: Floats) -> Floats:
        low, high = self.standard.support
        return np.where(x >= self._last, high, self.loc_scale.standard(x)).clip(low, high)

    def _tail(self, side: int, x: Floats) -> Floats:
        return self.standard._tail(side, self._z(x))

    def _log_density(self, x: Floats) -> Floats:
        return self.standard.log_density(self._z(x)) - math.log(self.loc_scale.scale)

    def _log_masses(self, x: Floats) -> Floats:
        return self.standard.log_masses(self._z(x))

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return self.standard.log_tail(side, self.loc_scale.standard(x), limit)
