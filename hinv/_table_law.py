"""A table as a law, so that a generator can be cut, mixed, or used as a reference."""

import functools

import numpy as np

from ._compose.truncation import truncate
from ._laws.law import Consistency, Law, Ranges, Request, Source, Window
from ._table.rows import CONSTANT, INVERSE_WIDTH, Ask, evaluate_rows, first_values, rounds
from ._table.table import Table
from ._table.window import spans


def table_law(table: Table, window: Window, request: Request) -> Law:
    """Return the law that the table stands for, on the window."""
    rows, offset = table.rows, table.offset
    starts = first_values(rows, offset)
    atoms = np.unique(starts[rows[:, INVERSE_WIDTH] == 0])
    law = Law.of(
        cdf=functools.partial(table.ask, ask=Ask.CDF),
        sf=functools.partial(table.ask, ask=Ask.SF),
        pdf=functools.partial(table.ask, ask=Ask.PDF),
        support=table.support,
        breakpoints=np.unique(starts[rows[:, INVERSE_WIDTH] > 0]),
        atoms=atoms,
        ranges=_ranges(table),
        discrete=not (rows[:, INVERSE_WIDTH] > 0).any(),
        source=Source.TABLE,
    )
    part, (low, high) = truncate(law, window, request), window
    seen = spans(table.kernel, np.array([low]), np.array([high]), table.flat_below, table.accuracy)
    too_rough = Consistency(
        f"On the domain {window}, the generator's table is too rough to stand for its law. Use the "
        "law itself, or a generator with a smaller `tail_limit` and `tail_resolution`."
    )
    return part.derive(consistency=too_rough if (seen.rough | seen.refused)[0] else None)


def _ranges(table: Table) -> Ranges | None:
    """Return a range for each integer-valued piece. Two may share the value on their border."""
    rounding, offset = rounds(table.rows), table.offset
    if not rounding.any():
        return None
    last_v = np.concatenate([table.spans(side)[1] for side in (0, 1)])
    rows = table.rows[rounding]
    ends = np.sort([rows[:, CONSTANT], evaluate_rows(rows, last_v[rounding])], axis=0)
    first, last = ends[:, ends[0].argsort()]
    first = np.maximum(first, np.append(-np.inf, last[:-1] + 1))
    return Ranges(offset, first[first <= last], last[first <= last])
