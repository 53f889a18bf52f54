"""Compare a compiled path with the reference when it loads, so that a bad build is never used."""

import functools
from typing import Any

import numpy as np

from .reference import COLUMNS, CONSTANT, INVERSE_WIDTH, START, Floats, Mode, ReferenceKernel

# Rows in each half, and ordinary points. Enough to fill several vectors of the widest path, and
# for any other order of rounding to show. More would slow the import.
_ROWS, _POINTS = 8, 120
_SPECIAL_POINTS = (0.0, 1.0, 0.5, 1e-300, 1e-12, -1.0, np.inf, np.nan)


def gives_reference_bits(module: Any, path: str) -> bool:
    """Say whether this path of the compiled module agrees with the reference to the bit."""
    return [_results(module.Kernel(*table, path)) for table in _tables()] == _expected()


@functools.cache
def _expected() -> list[Any]:
    return [_results(ReferenceKernel(*table)) for table in _tables()]


def _irregular(count: int) -> Floats:
    """Return numbers in (0, 1) that use all their bits."""
    return np.sin(np.arange(1.0, count + 1)) ** 2


def _tables() -> list[tuple[Any, ...]]:
    """Return a table of each kind that has code of its own: plain, and with rows that round."""
    rows = _irregular(2 * _ROWS * COLUMNS).reshape(-1, COLUMNS)
    rows[:, START] = np.tile(np.arange(_ROWS) / (2 * _ROWS + 1), 2)
    rounding = rows.copy()
    rounding[::2, INVERSE_WIDTH] *= -1
    rounding[:, CONSTANT:] *= 2.0**56
    rounding[::4, CONSTANT:] *= -(2.0**-46)
    return [(each, _ROWS, (-np.inf, np.inf), (1e-9, 1e-9), 0.25) for each in (rows, rounding)]


def _results(kernel: Any) -> list[tuple[int, bytes]]:
    u, found = np.concatenate([_SPECIAL_POINTS, _irregular(_POINTS)]), []
    for mode in (Mode.PPF, Mode.ISF, Mode.DRAW):
        x = np.empty(u.size)
        flags = kernel.map(u, x, mode)
        found.append((flags, np.where(np.isnan(x), np.nan, x).tobytes()))
    return found
