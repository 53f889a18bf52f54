"""Points that each have their own parameters of a family, or their own index in a batch."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._frozen import Frozen
from .._inputs.adapt import name_of
from .._numerics.arguments import place_of
from .._numerics.floats import Floats
from .._tables.kernels.rows import Flag
from . import arrays, blocks
from .arrays import as_real
from .evaluator import Evaluator
from .uniforms import Points, RandomSource, as_shape

# Points whose CDF is found at once. More take memory, and fewer repeat the work for each law.
_CDF_BLOCK = 2**18


class ByParameter(Evaluator):
    """Runs a family's kernel."""

    noun = "parameter"

    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.names = ("theta",) if len(table.ranges) == 1 else ("theta[0]", "theta[1]")

    def each(self, theta: Any, name: str = "`theta`") -> Sequence[Any]:
        """Return the one parameter, or the two of a pair."""
        if len(self.names) == 1:
            return (theta,)
        if isinstance(theta, (tuple, list)) and len(theta) == 2:
            return theta
        if np.shape(theta)[:1] != (2,):
            raise ValueError(
                f"This family has two parameters, so {name} must be a pair (a, b), not something "
                f"of shape {np.shape(theta)}. If a and b are the columns of an array, transpose it."
            )
        return theta[0], theta[1]

    def check(self, *more: np.ndarray) -> None:
        """Refuse a parameter that is NaN or out of range."""
        for which, theta in enumerate(more):
            if theta.size and not self._are_sound(which, theta):
                index, place = place_of(self.names[which], self.wrong(which, theta))
                self.refuse(which, place, float(theta[index]))

    def _are_sound(self, which: int, theta: np.ndarray) -> bool:
        low, high = self.table.ranges[which]
        return bool(float(theta.min()) >= low and float(theta.max()) <= high)

    def wrong(self, which: int, theta: np.ndarray) -> np.ndarray:
        """Say which values the table does not serve."""
        low, high = self.table.ranges[which]
        exact = theta.astype(np.float64)
        return ~((exact >= low) & (exact <= high))

    def refuse(self, which: int, place: str, value: float) -> NoReturn:
        """Name such a value."""
        remedy = "Check its source." if np.isnan(value) else "Build the family on a wider range."
        ends = self.table.ranges[which]
        raise ValueError(f"{place} is {value!r}, outside the family's range of {ends}. {remedy}")

    def fill(
        self, x: np.ndarray, points: Points, more: Sequence[np.ndarray], mode: int, workers: int
    ) -> int:
        """Map each point under its own parameters."""

        def transform(u: Floats, part: Floats, at: int) -> int:
            theta = (blocks.read_or_one(each, at, u.size) for each in more)
            return self.table.kernel.map(u, *theta, part, mode)

        return blocks.run(x, points, transform, workers)

    def sample(self, source: RandomSource, theta: Any, size: Any, out: Any, **options: Any) -> Any:
        """Draw in the shape of `size`, or else of `out`, or else of the parameters."""
        each = self.each(theta)
        shapes = map(np.shape, each if out is None else [out])
        shape = np.broadcast_shapes(*shapes) if size is None else as_shape(size)
        return self.draw(source, shape, *each, out=out, **options)


class ByIndex(ByParameter):
    """Runs a batch's kernel. An index is a parameter that must be whole."""

    noun = "index"

    def __init__(self, table: Any) -> None:
        super().__init__(table)
        self.names = ("index",)

    def _are_sound(self, which: int, theta: np.ndarray) -> bool:
        if theta.dtype.kind == "b":
            raise TypeError(
                "`index` is boolean. To pick laws by a mask, pass np.flatnonzero(mask), and to "
                "choose between two, mask.astype(int)."
            )
        is_whole = theta.dtype.kind != "f" or bool((theta == np.floor(theta)).all())
        return is_whole and super()._are_sound(which, theta)

    def wrong(self, which: int, theta: np.ndarray) -> np.ndarray:
        """Say which values name no law."""
        return super().wrong(which, theta) | (theta != np.floor(theta))

    def refuse(self, which: int, place: str, value: float) -> NoReturn:
        """Name such a value."""
        raise ValueError(
            f"{place} is {value:.17g}, but an index must be a whole number from 0 to "
            f"{len(self.table) - 1}. Check its source."
        )

    def cdf(self, values: Any, index: Any) -> Any:
        """Return the CDF of each indexed law, at values of any kind."""
        if arrays.is_special(values) or arrays.is_special(index):
            return arrays.map_special(self.cdf, [values, index], None)
        x, laws = arrays.broadcast({"x": values, "index": self._checked([index])[0]})

        def job(part: Floats, at: int) -> int:
            own = blocks.read(laws, at, part.size).astype(np.intp)
            part[:] = self.table.cdf(blocks.read(x, at, part.size), own)
            return 0

        blocks.fill(result := np.empty(x.shape), job, 1, _CDF_BLOCK)
        return arrays.deliver(result, None)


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
