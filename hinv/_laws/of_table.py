"""A table as a law, so that a generator can be cut, mixed, or used as a reference."""

import functools

import numpy as np

from .._numerics.accuracy import DEEPEST, NOISE_MARGIN
from .._numerics.floats import LOWER, UPPER, Floats, Window
from .._tables.kernels.rows import (
    CONSTANT,
    INVERSE_WIDTH,
    Ask,
    Flag,
    Mode,
    evaluate_rows,
    first_values,
    rounds,
)
from .._tables.kernels.tail_reference import FIRST, ROUNDS
from .._tables.spline import Spline
from .base import Consistency, Law, Ranges
from .request import Request
from .truncation import truncate


class _OfTable(Law):
    direct = True
    source = "its table"

    def __init__(self, table: Spline) -> None:
        self._table = table
        starts = first_values(table.rows, table.offset)
        is_smooth = table.rows[:, INVERSE_WIDTH] > 0
        super().__init__(
            pdf=functools.partial(table.ask, ask=Ask.PDF),
            support=table.support,
            breakpoints=np.unique(starts[is_smooth]),
            atoms=table.constants(),
            ranges=_ranges(table),
            discrete=not is_smooth.any(),
            noise=tuple(
                limit * table.tail_resolution / NOISE_MARGIN if limit > DEEPEST else 0.0
                for limit in table.flat_below
            ),
        )

    def _tail(self, side: int, x: Floats) -> Floats:
        return self._table.ask(x, Ask.SF if side else Ask.CDF)


def table_law(table: Spline, window: Window, request: Request) -> Law:
    """Return the law that the table stands for, on the window."""
    part = truncate(_OfTable(table), window, request)
    is_bad = table.kernel.fill(Mode.DRAW, None, None, 0.5, *window) & Flag.BAD_WINDOW
    is_rough = is_bad and part.support[LOWER] < part.support[UPPER]
    too_rough = Consistency(
        f"On the domain {window}, the generator's table is too rough to stand for its law. Use the "
        "law itself."
    )
    return part.replace(consistency=too_rough) if is_rough else part


def _ranges(table: Spline) -> Ranges | None:
    """Return a range for each integer-valued piece. Two may share the value on their border."""
    rounding = rounds(table.rows)
    offset = table.offset
    last_v = np.concatenate([table.spans(side)[1] for side in (0, 1)])
    rows = table.rows[rounding]
    ends = np.array([rows[:, CONSTANT], evaluate_rows(rows, last_v[rounding])])
    for tail in table.tails:
        if tail.pieces[:, ROUNDS].any():
            ends = np.column_stack(
                [ends, [tail.edge - offset + tail.outward, tail.pieces[-1, FIRST]]]
            )
    if not ends.size:
        return None
    ends.sort(axis=0)
    first, last = ends[:, ends[0].argsort()]
    first = np.maximum(first, np.append(-np.inf, last[:-1] + 1))
    return Ranges(offset, first[first <= last], last[first <= last])
