"""Helpers for laws whose values are integers plus an offset."""

import numpy as np

from .._numerics.floats import LOWER, Floats, integer_below
from .base import Law

# Up to this many values each get a row, and so have steps that are exact to the bit. A longer
# list would not stay in the cache.
MOST_LISTED = 16384
# Beyond this, floats skip integers.
LARGEST_INTEGER = 2.0**53
# Up to here, floats lie close enough to show that a CDF is flat between two integers.
LARGEST_PROBED = LARGEST_INTEGER / 16
# A law counts as one on consecutive integers if this share of the integers probed has mass.
_FILLED_SHARE = 0.25
# Where the CDF is closer than this to 0 or 1, its steps may be lost in rounding.
_VISIBLE = 1e-6
# Not the very last float, which a formula such as floor(x + 1) would round up.
_ALMOST_ONE = 0.875


def climbs_by_integers(law: Law, x: Floats, offset: float) -> bool:
    """Say whether, near each x, the CDF steps at k + offset and is flat until the next."""
    k = integer_below(x[np.abs(x) < LARGEST_PROBED], offset)
    points = [k - 1 + offset, k + offset, k + 0.5 + offset, k + _ALMOST_ONE + offset]
    before, at, middle, end = law.tail_anywhere(LOWER, np.array(points))
    rises = (at > before)[(at > _VISIBLE) & (before < 1 - _VISIBLE)]
    flat = (at == middle) & (at == end)
    return bool(flat.all() and rises.size and rises.mean() >= _FILLED_SHARE)
