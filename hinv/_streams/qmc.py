"""Quasi-random points."""

import numbers
from typing import Any

import numpy as np

from .._table.reference import Floats
from .sources import DefaultStream, RandomSource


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
