"""Quasi-random points."""

import numbers
import warnings
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._numerics.floats import Floats
from . import sobol
from .uniforms import BLOCK, DefaultStream, Points, RandomSource


def qmc_dimension(d: Any, engine: Any, random_state: Any) -> int:
    """Check the arguments of a `qrvs`, and return the dimension of its points."""
    if d is not None and (isinstance(d, bool) or not isinstance(d, numbers.Integral) or d < 1):
        raise ValueError(f"`d` must be a positive integer, not {d!r}.")
    if engine is None:
        return 1 if d is None else int(d)
    if not (hasattr(engine, "random") and hasattr(engine, "d")):
        raise TypeError(
            f"`qmc_engine` must be a scipy.stats.qmc.QMCEngine, not {type(engine).__name__}. "
            "For another library's points, call the generator on them."
        )
    if d is not None and d != engine.d:
        raise ValueError(f"`qmc_engine` has dimension {engine.d}, but d={d} is needed.")
    if random_state is not None:
        raise ValueError("`random_state` cannot reseed `qmc_engine`. Seed the engine itself.")
    return int(engine.d)


def engine_points(engine: Any, count: int) -> Floats:
    """Return an engine's next points. They come at once, as a Latin hypercube's must."""
    return np.array(engine.random(count), dtype=np.float64, order="C", copy=None)


def sobol_points(
    backend: str, count: int, d: int, stream: DefaultStream, random_state: Any
) -> Points:
    """Return a freshly scrambled Sobol sequence."""
    if count & (count - 1):
        message = f"Sobol points are balanced only for a power of two, not {count}."
        warnings.warn(message, UserWarning, stacklevel=4)
    source = stream.unless(random_state)
    if not sobol.matches_scipy(backend):
        return _in_turn(scrambled("sobol", d, source), d)
    return Points.made_by(sobol.sequence(backend, d, count, _seed_from(source)))


def _in_turn(engine: Any, d: int) -> Points:
    def take(buffer: Floats, at: int) -> Floats:
        if not at:  # a first draw of one point keeps the engine from warning of balance
            buffer[:d] = engine.random(1)
        rest = buffer[d * (not at) :]
        rest[:] = engine.random(rest.size // d).reshape(-1)
        return buffer

    return Points(take, any_order=False, block=d * max(BLOCK // d, 1))


def scrambled(kind: str, d: int, source: RandomSource) -> Any:
    """Return a scrambled "sobol" or "halton" engine, which depends only on the source's state."""
    from scipy.stats import qmc

    rng = np.random.default_rng(_seed_from(source))
    return qmc.Sobol(d, bits=sobol.BITS, rng=rng) if kind == "sobol" else qmc.Halton(d, rng=rng)


def _seed_from(source: RandomSource) -> NDArray[np.uint32]:
    """SciPy would spawn from the source's seed, and so ignore how far the source has been used."""
    return np.frombuffer(source.bytes(32), dtype="<u4")
