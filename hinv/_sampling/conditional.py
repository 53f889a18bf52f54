"""A family or a batch as a column of a joint law."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._frozen import Frozen
from .._inputs.adapt import name_of
from .._numerics.floats import Floats
from .._tables.kernels.rows import Flag
from .arrays import as_real
from .parameters import ByParameter


class Conditional(Frozen):
    """A column of a `Joint`, from `Family.given` or `Batch.given`."""

    __slots__ = ("_by", "family", "parameter")
    family: Any
    parameter: Callable[[Floats], ArrayLike]
    _by: ByParameter

    def __init__(
        self, family: Any, by: ByParameter, parameter: Callable[[Floats], ArrayLike]
    ) -> None:
        if not callable(parameter):
            raise TypeError(
                f"`given` needs a function of the earlier columns, not {parameter!r:.80}."
            )
        self._set(family=family, _by=by, parameter=parameter)

    @property
    def tail_limits(self) -> tuple[float, float]:
        """Those of the family."""
        return self.family.tail_limits

    def _fill(self, earlier: Floats, column: Floats, mode: int, first: int, number: int) -> int:
        """Map the column in place. Errors count points from `first`, and name this marginal."""
        by = self._by
        n = len(earlier)
        name = f"{by.noun} of marginals[{number}]"
        values = []
        for each in by.each(self.parameter(earlier), f"the {name}"):
            if (theta := as_real(f"the {name}", each)).shape not in ((), (n,), (n, 1)):
                raise ValueError(
                    f"The function of marginals[{number}] returned shape {theta.shape} for earlier "
                    f"columns of shape {earlier.shape}. It must return one {by.noun} for each row."
                )
            values.append(np.broadcast_to(theta.reshape(-1), n).astype(np.float64, order="C"))
        flags: int = by.table.kernel.map(column, *values, column, mode)
        for which, theta in enumerate(values) if flags & Flag.REFUSED else ():
            for row in np.flatnonzero(by.wrong(which, theta))[:1].tolist():
                by.refuse(which, f"The {name} at point {first + row}", float(theta[row]))
        return flags

    def __reduce__(self) -> tuple[Any, ...]:
        return self.family.given, (self.parameter,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return self.family.__dask_tokenize__(), normalize_token(self.parameter)

    def __repr__(self) -> str:
        return f"{self.family!r}.given({name_of(self.parameter)})"
