"""Random streams, and the shapes of what is drawn from them."""

import copy
import operator
import os
from typing import Any

import numpy as np

RandomSource = np.random.Generator | np.random.RandomState
Shape = tuple[int, ...]


def as_source(random_state: Any) -> RandomSource:
    """Return the generator that a seed stands for. A generator is used as it is, not copied."""
    if isinstance(random_state, (np.random.Generator, np.random.RandomState)):
        return random_state
    try:
        return np.random.default_rng(random_state)
    except (TypeError, ValueError) as error:
        raise type(error)(
            "`random_state` must be None, a non-negative integer, a SeedSequence, a Generator or "
            f"a RandomState, not {random_state!r}."
        ) from None


class DefaultStream:
    """The stream that a sampler uses when a call names none.

    A seeded stream is copied with its state. An unseeded one starts afresh in each copy and in
    each forked process, so that workers never repeat each other.
    """

    __slots__ = ("_owner", "_seeded", "_source")

    def __init__(self, random_state: Any = None) -> None:
        self._seeded = random_state is not None
        self._source = as_source(random_state) if self._seeded else None
        self._owner = 0

    @property
    def seed(self) -> RandomSource | None:
        """The `random_state` that a copy of this stream starts from."""
        return self._source if self._seeded else None

    def copied(self, memo: dict[int, Any] | None) -> "DefaultStream":
        """Return the stream of a shallow copy, which shares its state, or of a deep one."""
        return DefaultStream(self.seed if memo is None else copy.deepcopy(self.seed, memo))

    def unless(self, random_state: Any) -> RandomSource:
        """Return the source for `random_state`, or this stream if that is None."""
        if random_state is not None:
            return as_source(random_state)
        if self._source is None or not (self._seeded or self._owner == os.getpid()):
            self._source, self._owner = np.random.default_rng(), os.getpid()
        return self._source


def as_shape(size: Any) -> Shape:
    """Return the shape for a `size` argument. None means one value."""
    if size is None:
        return ()
    try:
        shape = tuple(map(operator.index, size if np.iterable(size) else (size,)))
    except TypeError:
        raise TypeError(f"`size` must be an integer or a tuple of them, not {size!r}.") from None
    if shape and min(shape) < 0:
        raise ValueError(f"`size` must not be negative, but is {size!r}.")
    return shape
