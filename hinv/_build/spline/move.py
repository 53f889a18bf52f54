"""Move the table of a standard variable z to x = loc + scale z."""

import math
from dataclasses import replace

import numpy as np

from ..._errors import Refusal
from ..._laws.base import LocationScale
from ..._numerics.floats import LOWER, UPPER, Floats, Function, Window, ulp
from ..._tables.kernels.rows import CONSTANT, INVERSE_WIDTH, evaluate_rows
from ..._tables.kernels.tail_reference import ANCHOR, FIRST, TOP
from ..._tables.spline import Spline
from .pack import stop_overshoots


def moved(table: Spline, loc_scale: LocationScale, support: Window) -> Spline:
    """Return the table of x, whose support is given because its ends may have been rounded."""
    loc, scale = loc_scale

    def place(z: Floats) -> Floats:
        inside = np.clip(loc + scale * z, *support)
        return np.where(z == table.support[1], support[1], inside) + 0.0

    halves = []
    coarse = [place(np.array(table.float_limited or ()))]
    for side in (LOWER, UPPER):
        rows = table.half(side).copy()
        first, last = table.spans(side)
        start, end = rows[:, CONSTANT].copy(), evaluate_rows(rows, last)
        rows[:, CONSTANT] = place(start)
        new_end = place(end)
        if not np.isfinite(new_end + rows[:, CONSTANT]).all():
            raise Refusal(f"With a scale of {scale:g}, the law's tail runs past the largest float.")
        # Each row is stretched between its own rounded ends, so that rows still meet.
        rise = new_end - rows[:, CONSTANT]
        rows[:, CONSTANT + 1 :] *= np.where(rise != 0, rise / (end - start), 0)[:, None]
        rows[rise == 0, INVERSE_WIDTH] = 0
        stop_overshoots(side, rows, new_end)
        halves.append(rows)
        spacing = (last - first) * ulp(new_end) / (scale * np.abs(end - start))
        coarse.append(new_end[(end != start) & (spacing > table.u_resolution)])
    x = np.concatenate(coarse)
    stretch = (float(x.min(initial=math.inf)), float(x.max(initial=-math.inf)))
    (lower, lowest), (upper, highest) = (_moved_tail(table, side, place) for side in (LOWER, UPPER))
    return replace(
        table,
        lower_tail=lower,
        upper_tail=upper,
        tail_limits=(lowest, highest),
        rows=np.concatenate(halves),
        support=support,
        float_limited=stretch if x.size else None,
    )


def _moved_tail(table: Spline, side: int, place: Function) -> tuple[Floats, float]:
    """Return a half's pieces and its limit. It ends where x overflows."""
    pieces = table.tails[side].pieces.copy()
    pieces[:, [ANCHOR, FIRST]] = place(pieces[:, [ANCHOR, FIRST]])
    if (is_finite := np.isfinite(pieces[:, FIRST])).all():
        return pieces, table.tail_limits[side]
    pieces = pieces[is_finite]
    pieces[-1, ANCHOR] = pieces[-1, FIRST]
    pieces[-1, FIRST + 1 :] = 0
    return pieces, float(pieces[-1, TOP])
