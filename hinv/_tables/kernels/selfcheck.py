"""Compare the compiled kernel with the reference, so that a bad build is never used."""

import functools
from typing import Any

import numpy as np

from ..._numerics.accuracy import Accuracy
from ..._numerics.floats import WHOLE_LINE, Floats
from .compiled import extension
from .loops import Facts
from .rows import COLUMNS, CONSTANT, INVERSE_WIDTH, NEAR, START, Ask, Mode, for_a_kernel
from .spline_reference import SplineReference
from .tail_reference import FIRST, PIECE_COLUMNS

# Rows in each half, and points. Enough to fill several vectors of the widest path, and for any
# other order of rounding to show. More would slow the import.
_ROWS = 8
_POINTS = 70
_EARNS_A_GUIDE = 4096
_SPECIAL_POINTS = (0.0, 1.0, 0.5, 1e-300, -1.0, np.inf, np.nan)
_FACTS = Facts(Accuracy(), flat_below=(1e-9, 1e-9), offset=0.25)


def results_of(kernel: Any, facts: Facts) -> list[bytes]:
    """Return what a kernel gives for some points, both ways and in windows."""
    u = np.concatenate([_SPECIAL_POINTS, _irregular(_POINTS)])
    shares = _irregular(u.size)[::-1] ** 4
    theta = [low + shares * min(high - low, 300) for low, high in facts.ranges]
    if facts.is_whole:
        theta[0] = np.floor(theta[0])
    x = kernel.run(Mode.DRAW, shares, *theta)
    found = [kernel.run(mode, u, *theta) for mode in (Mode.PPF, Mode.ISF)]
    found += [kernel.run(ask, x, *theta) for ask in (Ask.CDF, Ask.PDF)]
    found += [kernel.run(Mode.DRAW, u, *theta, x, np.inf)]
    return [np.where(np.isnan(each), np.nan, each + 0.0).tobytes() for each in found]


def gives_reference_bits(path: str) -> bool:
    """Say whether a path agrees with the reference on each kind of row that has its own code."""
    packed = _FACTS.packed()
    kernels = [extension.Kernel("spline", path, packed, *each) for each in _examples()]
    by_bisection = [results_of(kernel, _FACTS) for kernel in kernels]
    for kernel in kernels:
        kernel.run(Mode.PPF, np.full(_EARNS_A_GUIDE, 0.3))
    return by_bisection == [results_of(kernel, _FACTS) for kernel in kernels] == _expected()


@functools.cache
def _expected() -> list[Any]:
    return [results_of(SplineReference(_FACTS, *each), _FACTS) for each in _examples()]


def _irregular(count: int) -> Floats:
    """Return numbers in (0, 1) that use all their bits."""
    return np.sin(np.arange(1.0, count + 1)) ** 2


def _examples() -> list[tuple[Any, ...]]:
    """Return the arguments of tables with rows that round, atoms, roots and far tails."""
    rows = _irregular(2 * _ROWS * COLUMNS).reshape(-1, COLUMNS)
    rank = np.tile(np.arange(_ROWS), 2)
    rows[:, START] = rank / (2 * _ROWS - 0.5)
    rows[:, INVERSE_WIDTH] = _ROWS
    rows[:, CONSTANT] = rank - _ROWS
    rows[:, CONSTANT:] *= np.repeat([[64.0], [-64]], _ROWS, axis=0)
    rounding, atoms = rows.copy(), rows.copy()
    rounding[::2, INVERSE_WIDTH] *= -1
    atoms[:, INVERSE_WIDTH] = atoms[:, CONSTANT + 1 :] = 0
    roots = rows.copy()
    roots[:, NEAR:] = [[near, 0, 0, np.inf] for near in _irregular(len(rows))]
    no_tails = np.zeros(5), np.empty((0, PIECE_COLUMNS))
    tables = [(each, *no_tails) for each in (rounding, atoms, roots)]
    rows[[0, _ROWS], START] = 0.03
    # In each half a piece that bends, and then a power.
    pieces = np.tile(
        [[0.03, 0, 600, 0.3, 0.01, 1e-3, 0, 1e-5, 0], [1e-3, 0, 2e3, 0.1, *[0] * 5]], (2, 1)
    )
    pieces[:2, FIRST] *= -1
    tables.append((rows, np.array([2.0, 2, 0, 0, 0]), pieces))
    return [
        (None, (_ROWS,), for_a_kernel(own), np.array(WHOLE_LINE), *tails) for own, *tails in tables
    ]
