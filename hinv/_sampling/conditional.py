"""`Conditional`: what the methods named `given` return."""

from typing import Any

from .._frozen import Frozen


class Conditional(Frozen):
    """A column of a `Joint`, from the method `given` of a generator, a family or a batch."""

    __module__ = "hinv"
    __slots__ = ("_part", "family", "parameter")
    family: Any
    parameter: Any
    _part: Any

    def __init__(self, family: Any, by: type, parameter: Any) -> None:
        part = by(family, parameter)
        self._set(_part=part, family=family, parameter=part.parameter)

    @property
    def tail_limits(self) -> tuple[float, float]:
        """Those of the family."""
        return self.family.tail_limits

    def __reduce__(self) -> tuple[Any, ...]:
        return self._part.as_a_call()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self._part.__dask_tokenize__()

    def __repr__(self) -> str:
        return f"{self.family!r}.given({self._part.in_words()})"
