"""The table of a mixture of normal laws, or of one Student law, in several dimensions."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ..._many.tables.family_table import frozen_copy
from ..._numerics.accuracy import DEEPEST
from ..._numerics.floats import Floats
from ..._tables.kernels.backends import backend
from ..._tables.table import MIXTURE, Arrays, Table, require
from ..scores import LEAST_DF, MOST_DF

# Student's scores are kept to this size, so that a product of a few does not overflow.
_LARGEST_SCORE = 1e100


@dataclass(frozen=True, eq=False)
class Mixture(Table, versions=(MIXTURE,)):
    """Each component is its mean plus a lower triangular root times independent scores."""

    shares: Floats  # positive, with a sum of 1
    means: Floats
    roots: Floats  # one for each component, or one for all
    df: float = math.inf  # if it is finite, there is one component, and that is Student's

    order = 0
    u_resolution = 1e-10
    tail_resolution = 1e-6
    has_atoms = False

    def __post_init__(self) -> None:
        arrays = {name: frozen_copy(getattr(self, name)) for name in ("shares", "means", "roots")}
        limit = max(DEEPEST, _LARGEST_SCORE**-self.df)
        vars(self).update(arrays, backend=backend(), tail_limits=(limit, limit))

    @classmethod
    def of(cls, shares: Floats, means: Floats, roots: Floats, df: float = math.inf) -> Self:
        """Return the mixture of those components that have a share."""
        kept = shares > 0
        return cls(shares[kept], means[kept], roots[kept] if len(roots) > 1 else roots, df)

    @property
    def width(self) -> int:
        """The number of variables."""
        return self.means.shape[1]

    @property
    def scales(self) -> Floats:
        """The standard deviation of each variable given those before it, with a row a root."""
        return self.roots.diagonal(axis1=1, axis2=2)

    @property
    def size(self) -> tuple[int, int]:
        """The number of components, and of bytes."""
        return self.shares.size, self.shares.nbytes + self.means.nbytes + self.roots.nbytes

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        shares, means, roots = arrays["shares"], arrays["means"], arrays["roots"]
        count, d = means.shape
        df = float(arrays["df"])
        require(
            means=means.size > 0 and np.isfinite(means).all(),
            shares=shares.size == count and (shares > 0).all() and abs(shares.sum() - 1) < 1e-9,
            roots=roots.shape in ((1, d, d), (count, d, d)) and np.isfinite(roots).all(),
            df=df == math.inf or (count == 1 and LEAST_DF <= df <= MOST_DF),
        )
        table = cls(shares, means, roots, df)
        require(roots=(table.scales > 0).all() and not np.triu(roots, 1).any())
        return table

    def of_columns(self, order: Sequence[int]) -> "Mixture":
        """Return the law of these variables, in this order."""
        # A root found from the old one loses half as many digits as one from the covariance.
        upper: Any = np.linalg.qr(self.roots[:, order].swapaxes(1, 2), mode="r")
        roots = upper.swapaxes(1, 2) * np.sign(upper.diagonal(axis1=1, axis2=2))[:, None]
        return replace(self, means=self.means[:, order], roots=roots)

    def given(self, x: Floats) -> "Mixture | None":
        """Return the law of the later variables given the first, or None if floats cannot."""
        count = x.size
        leading = self.roots[:, :count, :count]
        z = np.linalg.solve(leading, (x - self.means[:, :count])[..., None])
        squares = (z**2).sum(axis=(1, 2))
        if not np.isfinite(squares).any():
            return None

        means = self.means[:, count:] + (self.roots[:, count:, :count] @ z)[..., 0]
        roots = self.roots[:, count:, count:]
        if self.df < math.inf:
            widening = math.sqrt((self.df + squares.item()) / (self.df + count))
            return Mixture(self.shares, means, roots * widening, self.df + count)

        logs = np.log(self.shares) - squares / 2 - np.log(self.scales[:, :count]).sum(axis=1)
        weights = np.exp(logs - np.nanmax(logs))
        return Mixture.of(weights / np.nansum(weights), means, roots)

    def __repr__(self) -> str:
        kind = f"mixture of {self.shares.size} normal laws"
        if self.shares.size == 1:
            kind = "normal law" if self.df == math.inf else f"Student law of {self.df:g} degrees"
        return f"<{kind} in {self.width} variables>"
