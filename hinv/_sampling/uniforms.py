"""Random streams, and the one shape that every source of points takes for a result's loops."""

import copy
import functools
import hashlib
import operator
import os
import pickle
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import Floats
from .._tables.kernels.backends import bare_kernel

RandomSource = np.random.Generator | np.random.RandomState
Shape = tuple[int, ...]

_WORD = 2**64
# Under this many variates, moving the generator's state costs more than the kernel saves.
_LEAST_COUNT = 8192

# Fills an array from a given place in a stream: with uniforms, or with a kernel's variates.
Filler = Callable[..., int]

# The values to take at once, which stay in the second-level cache.
BLOCK = 2**14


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

    def token(self) -> bytes:
        """Return what Dask may merge tasks by: the state, which no two unseeded streams share."""
        return hashlib.sha256(pickle.dumps(self.unless(None))).digest()

    def copied(self, memo: dict[int, Any] | None) -> "DefaultStream":
        """Return the stream of a shallow copy, which shares its state, or of a deep one."""
        return DefaultStream(self.seed if memo is None else copy.deepcopy(self.seed, memo))

    def unless(self, random_state: Any) -> RandomSource:
        """Return the source for `random_state`, or this stream if that is None."""
        if random_state is not None:
            return as_source(random_state)
        if self._source is None or not (self._seeded or self._owner == os.getpid()):
            self._source = np.random.default_rng()
            self._owner = os.getpid()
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


def reserve(backend: str, source: Any, count: int) -> Filler | None:
    """Move the source past `count` uniforms, or return None if the kernel cannot make them."""
    if count < _LEAST_COUNT or type(source) is not np.random.Generator:
        return None
    if type(source.bit_generator) is not np.random.PCG64 or not (plain := _checked_kernel(backend)):
        return None
    return _take(plain, source.bit_generator, count)


def move_past(bits: Any, count: int) -> dict[str, Any]:
    """Move a PCG64 or a PCG64DXSM past `count` uniforms, and return the state that it had."""
    with bits.lock:
        before = bits.state
        # `advance` alone would also drop a buffered half word, which `random` leaves alone.
        bits.state = before | {"state": bits.advance(count).state["state"]}
    return before


def _take(plain: Any, bits: Any, count: int) -> Filler:
    start = move_past(bits, count)["state"]
    words = divmod(start["state"], _WORD), divmod(start["inc"], _WORD)

    def fill(x: Floats, skip: int, kernel: Any = None) -> int:
        return (kernel or plain).draw_pcg64(x, *words, skip, kernel is not None)

    return fill


@functools.cache
def _checked_kernel(backend: str) -> Any:
    """Compare with this NumPy once, so that a change there costs speed and never the stream."""
    kernel = bare_kernel(backend)
    if not hasattr(kernel, "draw_pcg64"):
        return None
    ours = np.random.default_rng(0)
    theirs = np.random.default_rng(0)
    x = np.empty(67)
    skip = 11
    _take(kernel, ours.bit_generator, skip + x.size)(x, skip)
    same = np.array_equal(x, theirs.random(skip + x.size)[skip:])
    return kernel if same and ours.random() == theirs.random() else None


class Points(NamedTuple):
    """`take(buffer, at)` returns as many values as the buffer holds, in it or elsewhere."""

    take: Callable[[Floats, int], Floats]
    any_order: bool  # if not, they must be taken one block after the other
    block: int = BLOCK
    fill: Filler | None = None  # makes them inside a kernel's own loop

    @classmethod
    def made_by(cls, fill: Filler) -> "Points":
        """Return the points that the kernel makes."""

        def take(buffer: Floats, at: int) -> Floats:
            fill(buffer, at)
            return buffer

        return cls(take, any_order=True, fill=fill)


def random_points(backend: str, source: RandomSource, count: int) -> Points:
    """Return the source's next `count` uniforms."""
    if reserved := reserve(backend, source, count):
        return Points.made_by(reserved)

    def take(buffer: Floats, at: int) -> Floats:
        if type(source) is np.random.Generator:
            return source.random(out=buffer)
        buffer[:] = source.random(buffer.size)  # a subclass's own `random` need not know `out`
        if not (buffer.min() >= 0 and buffer.max() <= 1):
            raise ValueError(f"{type(source).__name__}.random gave a value outside [0, 1].")
        return buffer

    return Points(take, any_order=False)
