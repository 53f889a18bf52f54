"""The table of a smooth family with one parameter. surface_reference.py gives its layout."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import EMPTY, Floats
from .._numerics.normal_scores import tail_of
from .family_table import NEEDED_CURVES, FittedTable, curves_are_sound
from .kernels.backends import Kernel, bind, make_surface_kernel, run
from .kernels.elementary import paired
from .kernels.rows import COLUMNS, mass_between
from .kernels.surface_reference import (
    COUNT,
    CURVE_TERMS,
    CURVES,
    FAR_SCORE,
    FIRST_ROW,
    GUESS_ROWS,
    INVERSE_WIDTH,
    LOWER_SCALE,
    MIDDLE,
    ORIGIN,
    START,
    TERMS,
    UPPER_SCALE,
    Link,
    scores_in_strips,
)
from .many_laws import Moments, Parameters, step_at
from .scored import NODES_AT_ONCE, ScoredLaws
from .table import FAMILY, Arrays, require


@dataclass(frozen=True, eq=False)
class Surface(FittedTable):
    """Strips under one link, from the first one's start to `end`. Pickles fix the fields' order."""

    score_rows: Floats
    lower_score_rows: int
    cells: Floats
    strips: Floats
    curves: Floats
    link: int
    end: float
    u_resolution: float
    tail_limits: tuple[float, float]

    version = FAMILY

    @staticmethod
    def _own_fields(arrays: Arrays) -> tuple[Any, ...]:
        own = arrays["strips"], arrays["curves"], int(arrays["link"]), float(arrays["end"])
        check_leaf(Leaf(arrays["cells"], *own))
        return own

    def _kernel_and_laws(self, scores: Kernel) -> tuple[Any, Any]:
        leaf = Leaf(self.cells, self.strips, self.curves, self.link, self.end)
        kernel = make_surface_kernel(self.backend, scores, *leaf, self.tail_limits)
        return kernel, laws_of(leaf, kernel, scores, self)

    @functools.cached_property
    def has_atoms(self) -> bool:
        return has_atoms(self.strips)

    @property
    def borders(self) -> list[Floats]:
        """Those of the strips."""
        return [np.append(self.strips[:, START], self.end)]

    @property
    def cell_count(self) -> int:
        """The number of polynomials."""
        return int(self.strips[:, COUNT].sum())

    @property
    def flat_from(self) -> float:
        """The largest tail probability at which the cells of a continuous family end."""
        if self.link == Link.INTEGERS:
            return 0.0
        lower = self.strips[:, MIDDLE]
        count = self.strips[:, COUNT]
        scores = np.array([lower, count - lower]) / self.strips[:, [LOWER_SCALE, UPPER_SCALE]].T
        return math.erfc(scores.min() / math.sqrt(2)) / 2

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        if self.link != Link.INTEGERS:
            return None
        # A strip of one value has its upper bound twice.
        origins = self.strips[:, ORIGIN]
        counts = self.strips[:, COUNT]
        last = (
            self.cells[(self.strips[:, FIRST_ROW] + GUESS_ROWS + counts - 2).astype(np.intp), 0]
            < FAR_SCORE
        )
        return int(origins.min()) + 1, int((origins + counts - 2 + last).max())


class Leaf(NamedTuple):
    """The arguments of a surface's kernel."""

    cells: Floats
    strips: Floats
    curves: Floats
    link: int
    end: float


def check_leaf(leaf: Leaf) -> None:
    cells, strips, curves, link, end = leaf
    require(
        strips=strips.shape[1] == COLUMNS and len(strips) and np.isfinite(strips).all(),
        curves=curves.shape == (len(strips), CURVES, 2 + CURVE_TERMS),
        link=link in NEEDED_CURVES,
        end=math.isfinite(end),
    )
    require(
        strips=_strips_tile(strips, end, len(cells), link == Link.INTEGERS),
        curves=curves_are_sound(curves, link),
    )


def _strips_tile(strips: np.ndarray, end: float, rows: int, integers: bool) -> bool:
    """Say whether the strips follow each other, both in the parameter and in the cells."""
    widths = np.diff(strips[:, START], append=end)
    counts = strips[:, COUNT]
    borders = np.append(0, np.cumsum(counts + GUESS_ROWS if integers else TERMS * counts))
    whole = strips[:, [COUNT, ORIGIN]] % 1 == 0
    return bool(
        ((widths > 0) & (np.abs(widths * strips[:, INVERSE_WIDTH] - 1) < 1e-9)).all()
        and whole.all()
        and (counts >= (3 if integers else 1)).all()
        and np.array_equal(borders, np.append(strips[:, FIRST_ROW], rows))
    )


def has_atoms(strips: Floats) -> bool:
    """Say whether a strip has steps or one atom, which take no scales of the score."""
    return not strips[:, LOWER_SCALE].all()


class _InStrips(ScoredLaws):
    def __init__(self, leaf: Leaf, kernel: Any, scores: Kernel, table: FittedTable) -> None:
        super().__init__(scores, leaf.strips[:, COUNT:ORIGIN], table.accuracy)
        self._leaf = leaf
        self._kernel = kernel
        self._backend = table.backend
        self._numbers = leaf.link, int(leaf.curves[..., 2:].any())

    @functools.cached_property
    def _edges(self) -> Floats:
        if self._leaf.link == Link.INTEGERS:
            return EMPTY
        return paired(self._leaf.cells.T, np.array(-0.5)).reshape(-1, TERMS)

    def _to_scores(self, x: Floats, theta: Parameters, slope: Floats) -> None:
        cells, strips, curves, *_ = self._leaf
        arrays = cells, self._edges, strips, curves, theta[0], x, slope
        run(self._backend, scores_in_strips, self._numbers, *arrays)

    def _bound_to_scores(self) -> Callable[..., Any]:
        cells, strips, curves, *_ = self._leaf
        arrays = cells, self._edges, strips, curves, None, None, np.empty(0)
        return bind(self._backend, scores_in_strips, self._numbers, *arrays)

    def _map(self, u: Floats, theta: Parameters, mode: int) -> Floats:
        self._kernel.map(u, theta[0], x := np.empty(u.size), mode)
        return x


class _OnIntegers(_InStrips):
    def density(self, x: Floats, theta: Parameters) -> Floats:
        return np.zeros(x.size)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return step_at(self, x, theta)

    def moments(self, theta: Parameters) -> Floats:
        """Sum over the steps, strip by strip. The tails beyond them are too light to count."""
        cells, strips, *_ = self._leaf
        found = np.zeros((len(Moments._fields), theta[0].size))
        numbers = strips[1:, START].searchsorted(theta[0], side="right")
        for number in np.unique(numbers).tolist():
            strip = strips[number]
            first = int(strip[FIRST_ROW]) + GUESS_ROWS
            count = int(strip[COUNT])
            steps = cells[first : first + count].T[:, None]
            values = np.arange(1.0, count)
            places = np.flatnonzero(numbers == number)
            for at in np.array_split(places, 1 + places.size * count // NODES_AT_ONCE):
                s = (theta[0][at, None] - strip[START]) * strip[INVERSE_WIDTH] - 0.5
                z = paired(steps, s)
                p = np.copysign(tail_of(z), z)
                masses = mass_between(p[:, :-1], p[:, 1:])
                mean = (masses * values).sum(axis=1)
                found[0, at] = strip[ORIGIN] + mean
                found[1, at] = (masses * (values - mean[:, None]) ** 2).sum(axis=1)
        return found


def laws_of(leaf: Leaf, kernel: Any, scores: Kernel, table: FittedTable) -> ScoredLaws:
    """Return the way back of a leaf."""
    return (_OnIntegers if leaf.link == Link.INTEGERS else _InStrips)(leaf, kernel, scores, table)
