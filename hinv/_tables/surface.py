"""The table of a smooth family with one parameter. surface_reference.py gives its layout."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import Floats
from .family_table import NEEDED_CURVES, FamilyTable, curves_are_sound
from .kernels.backends import Kernel, make_surface_kernel
from .kernels.rows import COLUMNS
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
)
from .table import FAMILY, Arrays, require


@dataclass(frozen=True, eq=False)
class Surface(FamilyTable):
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

    def _make_kernel(self, scores: Kernel) -> Any:
        parts = self.cells, self.strips, self.curves, self.link, self.end, self.tail_limits
        return make_surface_kernel(self.backend, scores, *parts)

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
        lower, count = self.strips[:, MIDDLE], self.strips[:, COUNT]
        scores = np.array([lower, count - lower]) / self.strips[:, [LOWER_SCALE, UPPER_SCALE]].T
        return math.erfc(scores.min() / math.sqrt(2)) / 2

    @functools.cached_property
    def integer_range(self) -> tuple[int, int] | None:
        """The least and the greatest variate, if all variates are integers."""
        if self.link != Link.INTEGERS:
            return None
        # A strip of one value has its upper bound twice.
        origins, counts = self.strips[:, ORIGIN], self.strips[:, COUNT]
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
