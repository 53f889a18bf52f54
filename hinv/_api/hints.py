"""The types that the public overloads share."""

from typing import Any, SupportsIndex, TypedDict

from numpy.typing import ArrayLike, DTypeLike, NDArray

Size = SupportsIndex | tuple[SupportsIndex, ...]
Domain = tuple[ArrayLike, ArrayLike]


class Filling(TypedDict, total=False):
    """How a result is filled."""

    out: NDArray[Any] | None
    workers: int


class Typed(Filling, total=False):
    """The same, with a type for the result."""

    dtype: DTypeLike | None


class Windowed(Filling, total=False):
    """The same, with a window for each point."""

    domain: Domain | None


class TypedWindowed(Typed, Windowed, total=False):
    """All of these."""


class OneWindow(TypedDict, total=False):
    """What leaves a result one float."""

    domain: tuple[float, float] | None
    workers: int
