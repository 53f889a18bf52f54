"""An atom at infinity. The set-up needs finite numbers, so the largest float stands in for it."""

import math
from dataclasses import replace

import numpy as np

from .._laws.floats import LARGEST, Floats
from .._laws.law import LOWER, UPPER, Law
from .._table.rows import CONSTANT
from .._table.table import Table


def without_infinity(law: Law) -> Law:
    """Return the law with its atom at infinity moved to the largest float."""

    def tail(side: int, x: Floats) -> Floats:
        return law.tail_anywhere(side, np.where(x < LARGEST, x, np.inf))

    return law.derive(
        cdf=lambda x: tail(LOWER, x),
        sf=law.functions.sf and (lambda x: tail(UPPER, x)),
        support=(min(law.support[LOWER], LARGEST), LARGEST),
        atoms=np.unique(np.minimum(law.structure.atoms, LARGEST)),
    )


def with_infinity(table: Table) -> Table:
    """Return the table with that atom put back."""
    rows, low = table.rows.copy(), table.support[LOWER]
    rows[rows[:, CONSTANT] == LARGEST, CONSTANT] = np.inf
    return replace(table, rows=rows, support=(low if low < LARGEST else math.inf, math.inf))
