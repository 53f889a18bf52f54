"""Searches that only laws from laws need: a function's crossings, and the end of a tail."""

from collections.abc import Callable, Iterable

import numpy as np

from .._numerics.floats import EMPTY, Floats, Function, adjacent, ulp
from .._numerics.search import ranks

# How far a secant is first expected to miss, as a share of its bracket. A miss costs a round.
_FIRST_UNCERTAINTY = 2.0**-7


def midway(a: Floats, b: Floats) -> Floats:
    """Return the float that has as many floats on either side, up to a and to b."""
    first, last = ranks(a.view(np.int64)), ranks(b.view(np.int64))
    return ranks((first >> 1) + (last >> 1) + (first & last & 1)).view(np.float64)


def crossing(
    function: Callable[[Floats], Floats], level: Floats, ends: Floats, values: Floats
) -> tuple[Floats, Floats]:
    """Return the neighbouring floats between which a function passes each level, and its values.

    The two rows of `ends` are brackets, with values[0] <= level < values[1]. Each round probes
    both sides of the secant's guess, and the middle in case the function is not smooth.
    """
    ends = ends.copy()
    values = values.copy()
    active = np.arange(level.size)
    uncertainty = np.full(level.size, _FIRST_UNCERTAINTY)
    while (active := active[~adjacent(*ends[:, active])]).size:
        a, b = ends[:, active]
        low, high = values[:, active]
        y = level[active]
        share = np.nan_to_num(((y - low) + ulp(y) / 2) / (high - low), nan=0.5).clip(0, 1)
        guess = a + share * (b - a)
        reach = uncertainty[active] * np.abs(b - a)
        reach = np.maximum(reach, ulp(guess))
        x = np.array([guess - reach, guess + reach, midway(a, b)])
        x = x.clip(np.minimum(a, b), np.maximum(a, b))
        x.sort(axis=0)
        x = np.concatenate([[a], np.where(a < b, x, x[::-1]), [b]])
        f = np.concatenate([[low], function(x[1:-1]), [high]])
        held = np.logical_and.accumulate((f[1:-1] <= y) & (x[1:-1] != b) | (x[1:-1] == a)).sum(
            axis=0
        )
        rows = np.array([held, held + 1])
        each = np.arange(active.size)
        ends[:, active], values[:, active] = x[rows, each], f[rows, each]
        # A secant's error goes with the square of the width.
        shrink = np.abs(np.subtract(*ends[:, active]) / (b - a))
        hit = shrink <= 3 * uncertainty[active]
        uncertainty[active] = np.where(
            hit, uncertainty[active] * shrink, np.sqrt(uncertainty[active])
        ).clip(2.0**-30, 0.25)
    return ends, values


def walk_out(
    tail: Function, grids: Iterable[Floats], has_ended: Callable[[Floats], bool]
) -> tuple[Floats, Floats]:
    """Read a tail on one grid after another, until its values so far say that it has ended.

    Each grid reaches much further than the one before, where a formula may be slow or break down.
    """
    x = v = EMPTY
    for grid in grids:
        x = np.append(x, grid)
        v = np.append(v, tail(grid))
        if has_ended(v):
            break
    return x, v
