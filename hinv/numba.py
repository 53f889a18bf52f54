"""A generator for compiled loops. Numba is imported only when `jit` is called."""

from collections.abc import Callable

import numpy as np

from ._generator import NumericalInverse
from ._table.rows import COARSEN, START

__all__ = ["jit"]

# Even cells of v that narrow the search for a row. More would only fill the cache.
_CELLS = 1024


def jit(gen: NumericalInverse) -> Callable[[float], float]:
    """Return a compiled function of one u, equal to ``gen(u)`` to the bit.

    Parameters
    ----------
    gen : NumericalInverse

    Returns
    -------
    callable
        A Numba function, which other compiled functions can call. It holds its own copy of the
        table, and raises `ValueError` outside [0, 1].
    """
    if not isinstance(gen, NumericalInverse):
        raise TypeError(f"`gen` must be a NumericalInverse, not {type(gen).__name__}.")
    try:
        import numba
    except ImportError as error:
        raise ImportError(
            "hinv.numba needs Numba, which is hinv's extra `numba` (hinv[numba]). "
            "Install it with: pip install numba"
        ) from error

    table = gen._table
    rows, offset, borders = table.rows.copy(), table.offset, np.arange(_CELLS + 2) / (2 * _CELLS)
    guide = np.array([
        first + table.half(side)[:, START].searchsorted(borders, side="right") - 1
        for side, first in enumerate((0, table.lower_rows))
    ])  # fmt: skip

    # A fixed signature compiles it now, so that a caller's fastmath cannot reach it.
    @numba.njit("float64(float64)", fastmath=False, nogil=True)
    def quantile(u: float) -> float:
        if not 0 <= u <= 1:
            raise ValueError("u is NaN or outside [0, 1]. Check its source.")
        half, v = int(u > 0.5), min(abs(u), 1 - u)
        cell = int(v * (2 * _CELLS))
        low, high = guide[half, cell], guide[half, cell + 1]
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if rows[middle, START] <= v else (low, middle - 1)
        start, scale, c0, c1, c2, c3, c4, c5 = rows[low]
        t = (v - start) * scale
        if scale < 0:
            t = (COARSEN - t) - COARSEN
        rise = t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5))))
        return (c0 + np.trunc(rise)) + offset if scale < 0 else c0 + rise

    return quantile
