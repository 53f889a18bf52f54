"""Points that each have their own parameter of a family."""

from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from .._streams.points import Points
from .._table.rows import Floats
from .._table.surface import Surface
from . import arrays, blocks
from .evaluator import Evaluator


class ByParameter(Evaluator):
    """Runs a family's kernel."""

    table: Surface
    names = ("theta",)

    def check(self, *more: np.ndarray) -> None:
        """Refuse a parameter that is NaN or out of range."""
        (theta,), (low, high) = more, self.table.parameter_range
        if theta.size and not (float(theta.min()) >= low and float(theta.max()) <= high):
            exact = theta.astype(np.float64)
            index, place = arrays.place_of("theta", ~((exact >= low) & (exact <= high)))
            refuse_parameter(self.table, place, float(exact[index]))

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map each point under its own parameter."""

        def transform(u: Floats, part: Floats, at: int) -> int:
            return self.table.kernel.map(u, blocks.read_or_one(more[0], at, u.size), part, mode)

        return blocks.run(x, points, transform, workers)


def refuse_parameter(surface: Surface, place: str, value: float) -> NoReturn:
    """Refuse a parameter that is NaN or out of range."""
    remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
    raise ValueError(
        f"{place} is {value!r}, outside the family's range of {surface.parameter_range}. {remedy}"
    )
