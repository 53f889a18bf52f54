"""The two built-in families of counts. counts_reference.py gives the method."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..._numerics.accuracy import DEEPEST
from ..._numerics.floats import Floats
from ..._tables.kernels.backends import backend
from ..._tables.kernels.loops import Parameters
from ..._tables.spline import spline_kernel
from ..._tables.table import COUNTS, Arrays, require
from ..kernels.counts_reference import MOST_TRIALS, CountsReference
from .family_table import FamilyTable, frozen_copy, scores_of
from .many_laws import Moments


@dataclass(frozen=True, eq=False)
class Counts(FamilyTable, versions=(COUNTS,)):
    """The binomial or the negative binomial laws. A table of normal scores starts each search."""

    score_rows: Floats
    lower_score_rows: int
    is_negative: int

    order = 0
    u_resolution = 1e-10
    tail_limits = (DEEPEST, DEEPEST)
    has_atoms = True

    def __post_init__(self) -> None:
        vars(self).update(score_rows=frozen_copy(self.score_rows), backend=backend())
        vars(self)["is_whole"] = not self.is_negative
        scores = spline_kernel(self.backend, self.score_rows, self.lower_score_rows)
        vars(self)["kernel"] = self._kernel_of(
            CountsReference,
            scores,
            (self.is_negative,),
            flat_below=self.tail_limits,
            has_atoms=True,
        )

    def to_arrays(self) -> dict[str, Any]:
        return {
            "rows": self.score_rows,
            "lower_rows": self.lower_score_rows,
            "shape": self.is_negative,
        }

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        require(shape=int(arrays["shape"]) in (0, 1))
        return cls(*scores_of(arrays), int(arrays["shape"]))

    @property
    def size(self) -> tuple[int, int]:
        """The number of rows of the scores, and of bytes."""
        return len(self.score_rows), self.score_rows.nbytes

    @property
    def borders(self) -> list[Floats]:
        """The ends of the ranges. A negative binomial law has no r of 0, and no p of 0."""
        if self.is_negative:
            return [np.array([5e-324, np.finfo(np.float64).max]), np.array([5e-324, 1])]
        return [np.array([0, MOST_TRIALS]), np.array([0.0, 1])]

    @property
    def integer_range(self) -> tuple[int, int]:
        """Bounds on the variates."""
        return 0, 2**63 - 1 if self.is_negative else int(MOST_TRIALS)

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        size, p = theta
        mean = size * (1 - p) / p if self.is_negative else size * p
        variance = mean / p if self.is_negative else mean * (1 - p)
        return Moments(mean, variance, *np.broadcast_to(0.0, (3, *mean.shape)))
