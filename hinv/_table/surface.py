"""The table of a smooth family with one parameter. surface_reference.py gives its layout."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .backends import Kernel, make_surface_kernel
from .family_table import FamilyTable
from .rows import Floats
from .surface_reference import (
    COUNT,
    FAR_SCORE,
    FIRST_ROW,
    GUESS_ROWS,
    LOWER_SCALE,
    MIDDLE,
    ORIGIN,
    START,
    UPPER_SCALE,
    Link,
)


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
