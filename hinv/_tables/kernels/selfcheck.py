"""Compare a compiled path with the reference when it loads, so that a bad build is never used."""

import functools
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._numerics.floats import Floats
from .batch_reference import (
    accumulate,
    ask_tabulated,
    guide_of,
    map_splines,
    map_tabulated,
    solve_mixture,
)
from .convolution_reference import PANEL_TERMS, POINTS, SHARES, convolve_trees
from .counts_reference import ask_counts, map_counts
from .forward import Slots, ask_splines
from .reference import ReferenceKernel, mix
from .rows import COLUMNS, CONSTANT, INVERSE_WIDTH, START, Ask, Mode
from .series_reference import evaluate_pieces
from .surface_reference import Link, ReferenceSurface, scores_in_strips
from .tiles_reference import CELL_TERMS, FIRST_CELL, TILE_COLUMNS, map_tiles, scores_in_tiles

# Rows in each half, and ordinary points. Enough to fill several vectors of the widest path, and
# for any other order of rounding to show. More would slow the import.
_ROWS = 8
_POINTS = 120
_SPECIAL_POINTS = (0.0, 1.0, 0.5, 1e-300, 1e-12, -1.0, np.inf, np.nan)
_ACCURACY = (1e-12, 1e-3, 1e-16, 1e-16)


def gives_reference_bits(module: Any, path: str) -> bool:
    """Say whether this path of the compiled module agrees with the reference to the bit."""
    found = _results(
        lambda *table: module.Kernel(*table, path),
        lambda *z: module.mix(*z, path),
        module.SurfaceKernel,
        lambda routine, *arguments: module.run(routine.__name__, path, *arguments),
    )
    return found == _expected()


@functools.cache
def _expected() -> list[Any]:
    with np.errstate(all="ignore"):
        return _results(ReferenceKernel, mix, ReferenceSurface, operator.call)


def _irregular(count: int) -> Floats:
    """Return numbers in (0, 1) that use all their bits."""
    return np.sin(np.arange(1.0, count + 1)) ** 2


def _tables() -> list[Floats]:
    """Return rows of each kind that has code of its own: curves, some that round, and atoms."""
    rows = _irregular(2 * _ROWS * COLUMNS).reshape(-1, COLUMNS)
    rank = np.tile(np.arange(_ROWS), 2)
    rows[:, START] = rank / (2 * _ROWS - 0.5)
    rows[:, INVERSE_WIDTH] = _ROWS
    rows[:, CONSTANT] = rank - _ROWS
    rows[:, CONSTANT:] *= np.repeat([[64.0], [-64]], _ROWS, axis=0)
    rounding, atoms = rows.copy(), rows.copy()
    rounding[::2, INVERSE_WIDTH] *= -1
    atoms[:, INVERSE_WIDTH] = atoms[:, CONSTANT + 1 :] = 0
    return [rows, rounding, atoms]


def _results(
    make_kernel: Callable[..., Any],
    mixer: Callable[..., Any],
    make_surface: Callable[..., Any],
    run: Callable[..., Any],
) -> list[Any]:
    u = np.concatenate([_SPECIAL_POINTS, _irregular(_POINTS)])
    found = []
    x = (u - 0.5) * 128 * _ROWS
    result = np.empty(u.size)

    def note(flags: Any) -> None:
        found.append((flags or 0, np.where(np.isnan(result), np.nan, result).tobytes()))

    curved, rounding, _ = tables = _tables()
    for rows in tables:
        kernel = make_kernel(rows, _ROWS, (-np.inf, np.inf), (1e-9, 1e-9), 0.25)
        for mode in (Mode.PPF, Mode.ISF, Mode.DRAW):
            note(kernel.map(u, result, mode))
        note(kernel.map(u - 0.5, result, Mode.SIGNED))
    kernel = make_kernel(rounding, _ROWS, (-np.inf, np.inf), (1e-9, 1e-9), 0.25)
    for ask in (Ask.CDF, Ask.PDF):
        note(kernel.ask(x, result, ask))
    note(kernel.window(u[::-1].copy(), x, x + 300, result, Mode.PPF, _ACCURACY))
    result[:] = _irregular(u.size)
    note(mixer(_irregular(4).reshape(2, 2), 2, result.reshape(2, -1)))
    scores = make_kernel(curved * [1, 1, *[2.0**-7] * 6], _ROWS, (-np.inf, np.inf), (0, 0), 0)
    cells = _irregular(32 * COLUMNS).reshape(-1, COLUMNS)
    curves = np.zeros((2, 4, 18))
    curves[..., :2] = _irregular(16).reshape(2, 4, 2)
    strips = np.array([[0, 2, 0, 3, 1, 0.3, 0.4, 5], [0.5, 2, 8, 3, 2, 0.4, 0.3, 7]])
    for link in (Link.SINH, Link.LOG_LOW, Link.LOGIT, Link.INTEGERS):
        surface = make_surface(scores, cells, strips, curves, link, 1.0, (1e-9, 1e-9))
        note(surface.map(u, u[::-1].copy(), result, Mode.PPF))
    tile = _irregular(TILE_COLUMNS)[None]
    tile[0, FIRST_CELL : FIRST_CELL + 2] = 0, 2
    result[:] = a = _irregular(u.size)
    arrays: Any = _irregular(2 * CELL_TERMS), tile, np.zeros(1), np.zeros(1), np.zeros((1, 1))
    note(run(map_tiles, (Link.SINH,), *arrays, a / 2, a[::-1] / 2, result))
    slope = np.empty(u.size)
    result[:] = u
    note(run(scores_in_tiles, (Link.LOG_LOW,), *arrays, a / 2, a[::-1] / 2, result, slope))
    for link in (Link.SINH, Link.LOGIT, Link.INTEGERS):
        result[:] = 3 * u
        note(run(scores_in_strips, (link, 0), cells, cells, strips, curves, a, result, slope))
    first = np.zeros(1)
    none = np.empty(0)
    grid = np.arange(u.size + 1.0)
    note(run(accumulate, (u.size,), a, a[1:], result, np.empty(2 * u.size)))
    arrays = none, result.copy(), guide_of(result[None]), a, grid[:-1], grid[1:], u
    note(run(map_tabulated, (u.size, 0, Mode.PPF, 1), *arrays, first, result, none))
    note(run(ask_tabulated, (u.size, 0, Ask.SIGNED), *arrays[:-1], 0 * a, result))
    arrays = (
        curved[:, START].copy(),
        curved,
        np.array([0.0, _ROWS, 2 * _ROWS, 0, 0, 1, 0, 0]),
        u,
        first,
    )
    note(run(map_splines, (Mode.PPF,), *arrays, result))
    result[:] = x
    slots = Slots.of(curved[:_ROWS], curved[_ROWS:], 0.0)
    slots.keys.sort()
    note(run(ask_splines, (Ask.CDF,), *slots, curved, arrays[2][None], 0 * a, result))
    arrays = np.array([0, 0.3, 1]), np.array([0.1, 0.2, 0.3, 0.4]), first, 0 * a, a
    result[:] = a[::-1]
    note(run(solve_mixture, (3, 2), *arrays, result, np.empty(u.size)))
    for is_negative in (0, 1):
        laws = np.ceil(300 * a**4) / (1 + 2 * is_negative), a[::-1] / 2 + 0.25
        note(run(map_counts, (is_negative, Mode.PPF), *laws, u, 4 * u - 2, result))
        note(run(ask_counts, (is_negative, Ask.SIGNED), *laws, result))
    result[:] = a
    note(run(evaluate_pieces, (), grid[:3], a[:8], np.rint(a), result))
    # Two leaves, and a root with a rule, which fits inside a leaf of the wider tree.
    nodes = np.array([[0, 0, 0], [0, 1, 1], [0, 0.3, 0.4], [0.3, 1, 0.6]])
    rest = _irregular(2 * POINTS.size).reshape(2, -1), _irregular(4 * PANEL_TERMS).reshape(2, 2, -1)
    result[:] = 5 * a
    note(run(convolve_trees, (), nodes, *rest, nodes * [4, 4, 1], *rest, SHARES, result))
    return found
