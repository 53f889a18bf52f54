"""Points that each have their own parameters of a family."""

from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np

from .._streams.points import Points
from .._table.family_table import FamilyTable
from .._table.rows import Floats
from . import arrays, blocks
from .evaluator import Evaluator


class ByParameter(Evaluator):
    """Runs a family's kernel."""

    table: FamilyTable

    def __init__(self, table: FamilyTable) -> None:
        super().__init__(table)
        self.names = ("theta",) if len(table.ranges) == 1 else ("theta[0]", "theta[1]")

    def check(self, *more: np.ndarray) -> None:
        """Refuse a parameter that is NaN or out of range."""
        for name, theta, (low, high) in zip(self.names, more, self.table.ranges, strict=True):
            if theta.size and not (float(theta.min()) >= low and float(theta.max()) <= high):
                exact = theta.astype(np.float64)
                index, place = arrays.place_of(name, ~((exact >= low) & (exact <= high)))
                refuse_parameter((low, high), place, float(exact[index]))

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map each point under its own parameters."""

        def transform(u: Floats, part: Floats, at: int) -> int:
            theta = (blocks.read_or_one(each, at, u.size) for each in more)
            return self.table.kernel.map(u, *theta, part, mode)

        return blocks.run(x, points, transform, workers)


def each_parameter(table: FamilyTable, theta: Any, name: str = "`theta`") -> Sequence[Any]:
    """Return the one parameter, or the two of a pair."""
    if len(table.ranges) == 1:
        return (theta,)
    if isinstance(theta, (tuple, list)) and len(theta) == 2:
        return theta
    if np.shape(theta)[:1] != (2,):
        raise ValueError(
            f"This family has two parameters, so {name} must be a pair (a, b), not something of "
            f"shape {np.shape(theta)}. If a and b are the columns of an array, transpose it."
        )
    return theta[0], theta[1]


def refuse_parameter(ends: tuple[float, float], place: str, value: float) -> NoReturn:
    """Refuse a parameter that is NaN or out of range."""
    remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
    raise ValueError(f"{place} is {value!r}, outside the family's range of {ends}. {remedy}")
