"""Take a block of points through a copula and the marginals, while it is in the cache."""

from collections.abc import Sequence

import numpy as np

from .._evaluate.arrays import as_real
from .._evaluate.parameters import each_parameter, refuse_parameter
from .._family.conditional import Conditional
from .._generator import NumericalInverse
from .._table.reference import ReferenceKernel
from .._table.rows import Flag, Floats, Mode
from .copula import Copula
from .scores import normal_probabilities

Marginal = NumericalInverse | Conditional

# A normal score beyond this has no probability that a float holds.
_LARGEST_SCORE = 1e3


class Pipeline:
    """The transforms of a joint law. Each fills x, which may be its input, and returns flags."""

    def __init__(self, marginals: Sequence[Marginal], copula: Copula | None) -> None:
        self._marginals, self._copula, self._d = marginals, copula, len(marginals)
        tables = [m.family._surface if isinstance(m, Conditional) else m._table for m in marginals]
        self._kernels, self.backend = tuple(table.kernel for table in tables), tables[0].backend
        self.is_chain = any(isinstance(marginal, Conditional) for marginal in marginals)
        self.is_independent = copula is None and not self.is_chain
        alike = not self.is_chain and len(set(map(type, self._kernels))) == 1
        self._map_columns = (self._kernels[0] if alike else ReferenceKernel).map_columns

    def of_uniforms(self, u: Floats, x: Floats, at: int = 0) -> int:
        """Map points of the cube."""
        if self.is_independent:
            return self._map_columns(self._kernels, u, x, Mode.DRAW)
        columns = self._columns(u)
        if np.count_nonzero((columns >= 0) & (columns <= 1)) < columns.size:
            return Flag.INVALID
        if self._copula is None:
            return self._in_order(columns, Mode.DRAW, x, at)
        with np.errstate(all="ignore"):
            coupled = self._copula._condition(columns, Mode.DRAW, self.backend)
        first = columns[0]  # no copula changes it
        coupled[0] = np.copysign(np.minimum(first, 1 - first), -(0.5 - first))
        return self._of_signed(coupled, x, at)

    def of_scores(self, z: Floats, x: Floats, at: int = 0) -> int:
        """Map independent normal scores."""
        columns = self._columns(z).clip(-_LARGEST_SCORE, _LARGEST_SCORE)
        if self._copula is None:
            return self._of_signed(normal_probabilities(self.backend, columns), x, at)
        first = normal_probabilities(self.backend, columns[0].copy())
        with np.errstate(all="ignore"):
            coupled = self._copula._condition_scores(columns, self.backend)
        coupled[0] = first
        return self._of_signed(coupled, x, at)

    def _columns(self, points: Floats) -> Floats:
        return points.reshape(-1, self._d).T.copy()

    def _of_signed(self, columns: Floats, x: Floats, at: int) -> int:
        if self.is_chain:
            return self._in_order(columns, Mode.SIGNED, x, at)
        return self._map_columns(self._kernels, columns, x, Mode.SIGNED)

    def _in_order(self, columns: Floats, mode: int, x: Floats, at: int) -> int:
        """Map column after column, since a parameter may depend on those before it."""
        flags, seen = 0, columns.T.view()
        seen.flags.writeable = False
        for k, (marginal, column) in enumerate(zip(self._marginals, columns, strict=True)):
            if isinstance(marginal, Conditional):
                flags |= _map_conditional(marginal, seen[:, :k], column, mode, at // self._d)
            else:
                flags |= marginal._table.kernel.map(column, column, mode)
            x[k :: self._d] = column
        return flags


def _map_conditional(
    marginal: Conditional, earlier: Floats, column: Floats, mode: int, first: int
) -> int:
    table, name = marginal.family._surface, f"parameter of marginals[{earlier.shape[1]}]"
    given = each_parameter(table, marginal.parameter(earlier), f"the {name}")
    theta = [_for_each_row(as_real(f"the {name}", each), earlier) for each in given]
    flags = table.kernel.map(column, *theta, column, mode)
    for values, (low, high) in (
        zip(theta, table.ranges, strict=True) if flags & Flag.REFUSED else ()
    ):
        for row in np.flatnonzero(~((values >= low) & (values <= high)))[:1].tolist():
            refuse_parameter((low, high), f"The {name} at point {first + row}", float(values[row]))
    return flags


def _for_each_row(theta: np.ndarray, earlier: Floats) -> Floats:
    n, k = earlier.shape
    if theta.shape not in ((), (n,), (n, 1)):
        raise ValueError(
            f"The function of marginals[{k}] returned shape {theta.shape} for earlier columns of "
            f"shape {earlier.shape}. It must return one parameter for each row."
        )
    return np.broadcast_to(theta.reshape(-1), n).astype(np.float64, order="C")
