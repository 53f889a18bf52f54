"""The immutable table of a family. surface_reference.py gives its layout."""

import functools
import hashlib
import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from .backends import backend, make_kernel, make_surface_kernel
from .rows import Floats, Mode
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

# The most rows of 8 numbers that a family may have: 128 MB, of which it holds two copies.
MAX_SURFACE_ROWS = 2**21
MAX_STRIPS = 2**14
# The relative error of a family's tails.
TAIL_RESOLUTION = 1e-3


@dataclass(frozen=True, eq=False)
class Surface:
    """A quantile function of u and of a parameter, from the first strip's start to `end`."""

    score_rows: Floats  # an ordinary table of the normal law
    lower_score_rows: int
    cells: Floats
    strips: Floats
    curves: Floats
    link: int
    end: float
    u_resolution: float
    tail_limits: tuple[float, float]
    backend: str = field(init=False)
    kernel: Any = field(init=False, repr=False)

    def __post_init__(self) -> None:
        for name in ("score_rows", "cells", "strips", "curves"):
            array = np.asarray(getattr(self, name), dtype=np.float64)
            vars(self)[name] = np.frombuffer(array.tobytes()).reshape(array.shape)
        name, line = backend(), (-np.inf, np.inf)
        scores = make_kernel(name, self.score_rows, self.lower_score_rows, line, (0.0, 0.0))
        parts = self.cells, self.strips, self.curves, self.link, self.end, self.tail_limits
        vars(self).update(backend=name, kernel=make_surface_kernel(name, scores, *parts))

    def fields(self) -> dict[str, Any]:
        """Return the arguments that make this table again."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}

    def __reduce__(self) -> tuple[Any, ...]:
        return Surface, tuple(self.fields().values())

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        values = (np.asarray(value).tobytes() for value in self.fields().values())
        return "hinv family", hashlib.sha256(b"".join(values)).hexdigest()

    @property
    def parameter_range(self) -> tuple[float, float]:
        """The least and the greatest parameter."""
        return float(self.strips[0, START]), self.end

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

    def quantiles(self, side: int, v: Floats, theta: float) -> Floats:
        """Return ppf(v) for the lower half, or isf(v) for the upper one, with no warning."""
        x = np.array(v, dtype=np.float64)
        self.kernel.map(x, np.array([theta]), x, Mode.ISF if side else Mode.PPF)
        return x
