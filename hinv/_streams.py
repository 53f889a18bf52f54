"""Random streams and QMC engines: where uniforms come from."""

import numbers
import operator
import os
from typing import Any

import numpy as np

from ._table.reference import Floats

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

    def __reduce__(self) -> tuple[Any, ...]:
        return DefaultStream, (self._source if self._seeded else None,)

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


def fill_uniform(source: RandomSource, out: Floats) -> None:
    """Fill a flat array with the source's next uniforms."""
    if isinstance(source, np.random.Generator):
        source.random(out=out)
    else:
        out[:] = source.random_sample(out.size)


def qmc_points(count: int, d: Any, engine: Any, stream: DefaultStream, random_state: Any) -> Floats:
    """Return (count, d) points from the engine, or from a freshly scrambled Sobol sequence."""
    if d is not None and (isinstance(d, bool) or not isinstance(d, numbers.Integral) or d < 1):
        raise ValueError(f"`d` must be a positive integer, not {d!r}.")
    if engine is None:
        engine = scrambled("sobol", 1 if d is None else int(d), stream.unless(random_state))
    elif not (hasattr(engine, "random") and hasattr(engine, "d")):
        raise TypeError(
            f"`qmc_engine` must be a scipy.stats.qmc.QMCEngine, not a {type(engine).__name__}. "
            "For another library's points, call the generator on them."
        )
    elif d is not None and d != engine.d:
        raise ValueError(f"`qmc_engine` has dimension {engine.d}, but d={d} is needed.")
    elif random_state is not None:
        raise ValueError("`random_state` cannot reseed `qmc_engine`. Seed the engine itself.")
    return np.array(engine.random(count), dtype=np.float64, order="C", copy=None)


def scrambled(kind: str, d: int, source: RandomSource) -> Any:
    """Return a scrambled "sobol" or "halton" engine, which depends only on the source's state."""
    from scipy.stats import qmc

    # SciPy would spawn from the source's seed, and so ignore how far the source has been used.
    rng = np.random.default_rng(np.frombuffer(source.bytes(32), dtype="<u4"))
    # With SciPy's usual 30 bits, points would fall on the borders of strata, and tails would end
    # at 1e-9. 52 bits still convert to floats exactly.
    return qmc.Sobol(d, bits=52, rng=rng) if kind == "sobol" else qmc.Halton(d, rng=rng)
