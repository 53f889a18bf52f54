"""A family as a column of a joint law."""

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from .._adapters.adapt import name_of
from .._frozen import Frozen
from .._table.rows import Floats


class Conditional(Frozen):
    """A column of a `Joint`, from `Family.given`."""

    __slots__ = ("family", "parameter")
    family: Any
    parameter: Callable[[Floats], ArrayLike]

    def __init__(self, family: Any, parameter: Callable[[Floats], ArrayLike]) -> None:
        self._set(family=family, parameter=parameter)

    @property
    def tail_limits(self) -> tuple[float, float]:
        """Those of the family."""
        return self.family.tail_limits

    def __reduce__(self) -> tuple[Any, ...]:
        return self.family.given, (self.parameter,)

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        from dask.base import normalize_token

        return self.family.__dask_tokenize__(), normalize_token(self.parameter)

    def __repr__(self) -> str:
        return f"{self.family!r}.given({name_of(self.parameter)})"
