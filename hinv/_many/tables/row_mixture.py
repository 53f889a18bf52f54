"""Rows of polynomial pieces of a CDF, whose weighted sums can be inverted."""

from typing import Any, NamedTuple

import numpy as np

from ..._numerics.floats import Floats, Indices
from ..._tables.kernels.backends import run
from ..kernels.cells_reference import running_sums
from ..kernels.mixed_reference import solve_mixture


class RowMixture(NamedTuple):
    """Rows of polynomial pieces of a CDF, as `solve_mixture` takes them."""

    sums: Floats
    powers: Floats

    @classmethod
    def of(cls, powers: Floats) -> "RowMixture":
        """Return the rows whose cells rise by these powers of t."""
        rises = sum(np.moveaxis(powers, -1, 0), np.zeros(powers.shape[:-1]))
        return cls(running_sums(rises), np.ascontiguousarray(powers))

    def solve(
        self, name: str, rows: tuple[Floats, Floats], weights: Floats, u: Floats
    ) -> tuple[Any, Floats]:
        """Return each point's cell and place there. `rows` are the first ones and the offsets."""
        numbers = (self.sums.shape[1], self.powers.shape[2])
        cells = np.empty(u.size)
        t = u.copy()
        arrays = self.sums, self.powers, rows[1], rows[0], weights
        run(name, solve_mixture, numbers, [each.ravel() for each in arrays], t, cells)
        return cells.astype(np.intp), t

    def evaluate(
        self, rows: tuple[Floats, Floats], weights: Floats, cell: Indices, t: Floats
    ) -> tuple[Floats, Floats]:
        """Undo `solve`. Return the CDF, and its slope in t. With no mass they are 1/2 and 0."""
        below, slope, total = np.zeros((3, t.size))
        exponents = np.arange(1, self.powers.shape[2] + 1)
        lowered = np.vander(t, exponents.size, increasing=True)
        for offset, weight in zip(rows[1], weights, strict=True):
            row = (rows[0] + offset).astype(np.intp)
            terms = self.powers[row, cell] * lowered
            below += weight * (self.sums[row, cell] + t * terms.sum(axis=1))
            slope += weight * (terms @ exponents)
            total += weight * self.sums[row, -1]
        has_mass = total > 0
        cdf = np.where(has_mass, below / total, 0.5).clip(0, 1)
        return cdf, np.where(has_mass, slope / total, 0).clip(0)
