"""The two built-in families of counts. counts_reference.py gives the method."""

from __future__ import annotations

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._numerics.floats import Floats, Mask
from .family_table import FamilyTable, frozen_copy, score_kernel, scores_of
from .kernels.backends import Kernel, backend, bind, run
from .kernels.counts_reference import DEEPEST, MOST_TRIALS, ask_counts, exists, map_counts
from .kernels.rows import MODES, Ask
from .many_laws import Moments, Parameters
from .table import COUNTS, Arrays, require


@dataclass(frozen=True, eq=False)
class Counts(FamilyTable):
    """The binomial or the negative binomial laws. A table of normal scores starts each search."""

    score_rows: Floats
    lower_score_rows: int
    is_negative: int

    version = COUNTS
    order = 0
    u_resolution = 1e-10
    tail_limits = (DEEPEST, DEEPEST)
    has_atoms = True

    def __post_init__(self) -> None:
        vars(self).update(score_rows=frozen_copy(self.score_rows), backend=backend())
        vars(self)["kernel"] = _CountKernel(self.backend, score_kernel(self), self.is_negative)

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

    def exist(self, theta: Parameters) -> Mask:
        """Say which pairs of parameters are served."""
        with np.errstate(all="ignore"):
            return exists(self.is_negative, *(np.asarray(each, np.float64) for each in theta))

    def _ask(self, x: Floats, theta: Parameters, ask: int) -> Floats:
        found = x.copy()
        run(self.backend, ask_counts, (self.is_negative, ask), *theta, found)
        return found

    @functools.cached_property
    def _tail_at(self) -> Callable[..., Any]:
        return bind(self.backend, ask_counts, (self.is_negative, Ask.SIGNED), None, None, None)

    def tail_float(self, x: float, theta: list[float]) -> float:
        return self._tail_at(*theta, x)

    def signed_tail(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.SIGNED)

    def density(self, x: Floats, theta: Parameters) -> Floats:
        return np.zeros(x.size)

    def masses(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.PMF)

    def log_masses(self, x: Floats, theta: Parameters) -> Floats:
        return self._ask(x, theta, Ask.LOG_PMF)

    def flat_below(self, theta: Parameters) -> Any:
        return 0.0, 0.0

    def moments(self, theta: Parameters) -> Moments:
        """Return those of each law, which are exact."""
        size, p = theta
        mean = size * (1 - p) / p if self.is_negative else size * p
        variance = mean / p if self.is_negative else mean * (1 - p)
        return Moments(mean, variance, *np.zeros((3, p.size)))


class _CountKernel:
    def __init__(self, name: str, scores: Kernel, is_negative: int) -> None:
        self._backend = name
        self._scores = scores
        self._is_negative = is_negative
        self._at_one_point = [bind(name, map_counts, (is_negative, m), *[None] * 5) for m in MODES]

    def map(self, u: Floats, *rest: Any) -> int:
        *theta, x, mode = rest
        self._scores.map(u, z := np.empty(u.size), mode)
        return run(self._backend, map_counts, (self._is_negative, mode), *theta, u, z, x)

    def map_float(self, u: object, size: object, p: object, mode: int) -> float | None:
        return self._at_one_point[mode](size, p, u, self._scores.map_float(u, mode), 0.0)
