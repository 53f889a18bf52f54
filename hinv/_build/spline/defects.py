"""Find out why an interval will not converge: a step, a kink or a pole, or else noise."""

from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._numerics.floats import Floats, Indices, Mask, adjacent, ulp
from .intervals import tails_at

# Cells in one look. More cells zoom faster and tell closer defects apart, and cost more points.
CELLS = 32
_GRID = np.linspace(0, 1, CELLS + 1)[:, None]
# A defect stands alone if its fourth difference is this far above the quiet quarter of the grid.
# Less would take steep, smooth stretches for defects.
_STANDS_OUT = 100.0
# Further looks at what seems to be noise, and the shares of its size between which a ripple lands
# once a look resolves it. Its fourth differences fall 256-fold from one look to the next.
_CLOSER_LOOKS = 4.0 ** np.arange(1, 6)
_FADED = (1e-4, 1 / 16)


class Defects(NamedTuple):
    """What a grid over each stretch shows. A stretch with neither finding is smooth."""

    isolated: Mask  # one defect stands out, between `start` and `end`
    rough: Mask  # the grid resolves nothing
    start: Floats
    end: Floats
    peak: Floats  # the largest fourth difference
    mass: Floats


def find_defects(law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats) -> Defects:
    """Probe each stretch from a to b on an even grid, and read the differences."""
    x = a + _GRID * (b - a)
    x[-1] = b
    v = tails_at(law, side, x)
    first = v[1:] - v[:-1]
    mass = v[-1] - v[0]
    signed = np.diff(first, 3, axis=0)
    fourth = np.abs(signed)
    peak = fourth.max(axis=0)
    place = fourth.argmax(axis=0)

    cell_floats = np.abs(b - a) / ulp(np.maximum(np.abs(a), np.abs(b))) / CELLS
    grid_rounding = 16 * np.sort(np.abs(first), axis=0)[CELLS // 2] / cell_floats
    visible = (peak > tolerance / 4 + grid_rounding) & (cell_floats >= 1)
    stands_out = visible & (peak > _STANDS_OUT * np.sort(fourth, axis=0)[CELLS // 4])
    tallest = first.max(axis=0)
    step = (tallest > 0.75 * mass) & (tallest > tolerance / 4) & (stands_out | (cell_floats < 1))
    # Differences of a smooth function shrink with their order, and those of noise grow.
    rough = visible & ~stands_out & (np.abs(signed[1:] - signed[:-1]).max(axis=0) > peak)

    # A fourth difference spans four cells, and peaks when the defect is in the middle two.
    start = np.where(step, first.argmax(axis=0), np.where(place == 0, 0, place + 1))
    end = np.where(step, start + 1, np.where(place == CELLS - 4, CELLS, place + 3))
    each = np.arange(a.size)
    return Defects(stands_out | step, rough, x[start, each], x[end, each], peak, mass)


def locate_defect(
    law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Shrink each stretch around its defect, until that is negligible or between two floats."""
    a, b = a.copy(), b.copy()
    active = np.flatnonzero(~adjacent(a, b))
    while active.size:  # each look shrinks a stretch tenfold, or ends it
        seen = find_defects(law, side[active], a[active], b[active], tolerance[active])
        shrunk = seen.isolated & ((seen.start != a[active]) | (seen.end != b[active]))
        active = active[shrunk]
        a[active], b[active] = seen.start[shrunk], seen.end[shrunk]
        active = active[~adjacent(a[active], b[active])]
    return a, b


def stays_rough(
    law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats, peak: Floats
) -> tuple[Mask, Mask]:
    """Defects into one cell of each rough stretch. Ripples turn smooth there, and noise does not.

    Return where the cell is as rough as the stretch, and where it is flat or holds a few steps.
    """
    start = a + (b - a) * (0.5 - 0.3 / CELLS)
    seen = find_defects(law, side, start, start + (b - a) / CELLS, tolerance)
    persists = seen.peak > peak / 8
    noisy = seen.rough & persists
    width = (b - a)[noisy] / CELLS
    noisy[noisy] = ~is_ripple(law, side[noisy], start[noisy], width, tolerance[noisy], peak[noisy])
    return noisy, (seen.isolated & persists) | (seen.mass == 0)


def is_ripple(
    law: Law, side: Indices, start: Floats, width: Floats, tolerance: Floats, peak: Floats
) -> Mask:
    """Close in further. Many ripples fade by degrees, where noise stays and steps end at once."""
    fades = np.zeros(side.size, bool)
    active = np.arange(side.size)
    for zoom in _CLOSER_LOOKS:
        if not active.size:
            break
        end = start[active] + width[active] / zoom
        seen = find_defects(law, side[active], start[active], end, tolerance[active])
        left = seen.peak / peak[active]
        fades[active] = (left < _FADED[1]) & (left > _FADED[0]) & ~seen.isolated & ~seen.rough
        active = active[(left >= _FADED[1]) & ~seen.isolated]
    return fades
