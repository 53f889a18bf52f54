"""Take a block of points through a copula and the marginals, while it is in the cache."""

from collections.abc import Sequence

import numpy as np

from .._generator import NumericalInverse
from .._table.reference import ReferenceKernel
from .._table.rows import Flag, Floats, Mode
from .copula import Copula
from .scores import normal_probabilities

# A normal score beyond this has no probability that a float holds.
_LARGEST_SCORE = 1e3


class Pipeline:
    """The transforms of a joint law. Each fills x, which may be its input, and returns flags."""

    def __init__(self, marginals: Sequence[NumericalInverse], copula: Copula | None) -> None:
        self._copula, self._d = copula, len(marginals)
        self._kernels = tuple(marginal._table.kernel for marginal in marginals)
        self.backend = marginals[0]._table.backend
        self.is_independent = copula is None
        alike = len(set(map(type, self._kernels))) == 1
        self._map_columns = (self._kernels[0] if alike else ReferenceKernel).map_columns

    def of_uniforms(self, u: Floats, x: Floats, _: int = 0) -> int:
        """Map points of the cube."""
        if self._copula is None:
            return self._map_columns(self._kernels, u, x, Mode.DRAW)
        columns = self._columns(u)
        if np.count_nonzero((columns >= 0) & (columns <= 1)) < columns.size:
            return Flag.INVALID
        with np.errstate(all="ignore"):
            coupled = self._copula._condition(columns, Mode.DRAW, self.backend)
        first = columns[0]  # no copula changes it
        coupled[0] = np.copysign(np.minimum(first, 1 - first), -(0.5 - first))
        return self._map_columns(self._kernels, coupled, x, Mode.SIGNED)

    def of_scores(self, z: Floats, x: Floats, _: int = 0) -> int:
        """Map independent normal scores."""
        columns = self._columns(z).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        if self._copula is None:
            coupled = normal_probabilities(self.backend, columns)
        else:
            first = normal_probabilities(self.backend, columns[0].copy())
            with np.errstate(all="ignore"):
                coupled = self._copula._condition_scores(columns, self.backend)
            coupled[0] = first
        return self._map_columns(self._kernels, coupled, x, Mode.SIGNED)

    def _columns(self, points: Floats) -> Floats:
        return points.reshape(-1, self._d).T.copy()
