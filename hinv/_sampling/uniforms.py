"""Random streams, and the form in which a kernel reads them."""

import contextlib
import copy
import functools
import hashlib
import math
import operator
import os
import pickle
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._tables.kernels.sources import Pcg64, is_generator, is_source, uniforms

RandomSource = np.random.Generator | np.random.RandomState
Shape = tuple[int, ...]

_GENERATOR = np.random.Generator
_WORD = 2**64
# Under this many variates, moving the generator's state costs more than the kernel saves.
_LEAST_COUNT = 4096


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
        self._source: Any = as_source(random_state) if self._seeded else None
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
            return random_state if type(random_state) is _GENERATOR else as_source(random_state)
        if not (self._seeded or self._owner == os.getpid()):
            self._source = np.random.default_rng()
            self._owner = os.getpid()
        return self._source


def as_shape(size: Any) -> Shape:
    """Return the shape for a `size` argument. None means one value."""
    if size is None:
        return ()
    if type(size) is int and size >= 0:
        return (size,)
    try:
        shape = tuple(map(operator.index, size if np.iterable(size) else (size,)))
    except TypeError:
        raise TypeError(f"`size` must be an integer or a tuple of them, not {size!r}.") from None
    if shape and min(shape) < 0:
        raise ValueError(f"`size` must not be negative, but is {size!r}.")
    return shape


def move_past(bits: Any, count: int) -> dict[str, Any]:
    """Move a PCG64 or a PCG64DXSM past `count` uniforms, and return the state that it had."""
    with bits.lock:
        before = bits.state
        # `advance` alone would also drop a buffered half word, which `random` leaves alone.
        bits.state = before | {"state": bits.advance(count).state["state"]}
    return before


def _reserved(bits: Any, count: int) -> Pcg64:
    start = move_past(bits, count)["state"]
    return Pcg64(*divmod(start["state"], _WORD), *divmod(start["inc"], _WORD))


@functools.cache
def _makes_numpys_stream(backend: str) -> bool:
    """Compare with this NumPy once, so that a change there costs speed and never the stream."""
    if backend == "numpy":
        return False
    ours = np.random.default_rng(0)
    theirs = np.random.default_rng(0)
    skip, count = 11, 67
    u = uniforms(backend, _reserved(ours.bit_generator, skip + count), skip, np.empty(count))
    return (
        np.array_equal(u, theirs.random(skip + count)[skip:]) and ours.random() == theirs.random()
    )


def random_points(backend: str, stream: Any, shape: Shape) -> Any:
    """Return the stream's next uniforms: a source for a kernel, or else an array."""
    count = math.prod(shape)
    if not is_generator(stream):  # a subclass may have a `random` of its own
        u = np.asarray(stream.random(count), np.float64).reshape(shape)
        if count and not (u.min() >= 0 and u.max() <= 1):
            raise ValueError(f"{type(stream).__name__}.random gave a value outside [0, 1].")
        return u
    bits = getattr(stream, "bit_generator", None)
    if count >= _LEAST_COUNT and type(bits) is np.random.PCG64 and _makes_numpys_stream(backend):
        return _reserved(bits, count)
    return stream


@contextlib.contextmanager
def refundable_points(backend: str, stream: Any, shape: Shape) -> Iterator[Any]:
    """Yield the same, and put the stream back if they are refused."""
    bits = stream._bit_generator
    before = bits.state
    points = random_points(backend, stream, shape)
    after = bits.state if isinstance(points, Pcg64) else None
    try:
        yield points
    except ValueError:
        if after is None or after == bits.state:  # or another thread has drawn since
            bits.state = before
        raise


def as_array(backend: str, points: Any, shape: Shape, at: int = 0) -> np.ndarray:
    """Return the values of a source from a place on. An array stays as it is."""
    return uniforms(backend, points, at, np.empty(shape)) if is_source(points) else points
