"""Quasi-random points: from an engine, or SciPy's Sobol points to the bit, by the kernel."""

import functools
import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import log_failure, warn
from .._numerics.floats import Floats
from .._tables.kernels.sources import Sobol, uniforms
from .uniforms import DefaultStream, RandomSource, Shape

# With SciPy's usual 30 bits, points would fall on the borders of strata, and tails would end at
# 1e-9. 52 bits still convert to floats exactly.
BITS = 52
# SciPy has direction numbers for so many.
_MOST_DIMENSIONS = 21201
# The kernel's loop wants points of about this many values.
_ROW = 128
# Dimensions that are scrambled at once, which bounds the memory of their bit matrices.
_DIMENSIONS = 64
_ONE = np.float64(1).view(np.uint64)
# Bit matrices act on a number's digits from the top, and have ones on the diagonal.
_DIAGONAL = np.uint64(1) << np.arange(BITS, dtype=np.uint64)[::-1]
_UNDER_DIAGONAL = np.bitwise_or.accumulate(_DIAGONAL) ^ _DIAGONAL

Words = NDArray[np.uint64]


def sequence(d: int, count: int, seed: NDArray[np.uint32]) -> Sobol:
    """Return the first `count` points of ``qmc.Sobol(d, bits=52, rng=default_rng(seed))``."""
    bits = np.random.PCG64(np.random.SeedSequence(seed, spawn_key=(0,)))  # SciPy spawns once
    folds = max(_ROW // d, 1).bit_length() - 1
    plain = _direction_numbers(d)[:, : max((count + 1).bit_length(), folds) + 1]
    shift = _packed(_coin_flips(bits, d * BITS).reshape(d, BITS)[:, ::-1]) | _ONE
    parts = [_scrambled(plain[at : at + _DIMENSIONS], bits) for at in range(0, d, _DIMENSIONS)]
    directions = np.concatenate(parts).T
    # In few dimensions, 2^folds points count as one long one. A Gray code is its own mirror
    # image with one more bit, and that bit flips again with each step to the next long point.
    points = shift[None]
    for digit in range(folds):
        points = np.concatenate([points, points[::-1] ^ directions[digit]])
    if folds:
        directions = np.tile(directions[folds:] ^ directions[folds - 1], len(points))
    numbers = np.ascontiguousarray(np.vstack([points.ravel(), directions])).view(np.float64)
    return Sobol(numbers, points.size)


@functools.lru_cache(maxsize=1)
def _direction_numbers(d: int) -> Words:
    """Making an engine takes as long as 10^5 variates, and replicates all ask for one d."""
    from scipy.stats import qmc

    return qmc.Sobol(d, scramble=False, bits=BITS, rng=0)._sv


def _coin_flips(bits: np.random.BitGenerator, count: int) -> NDArray[np.bool_]:
    """NumPy's `integers(2)` takes the top bit of each half word, the low half first."""
    return bits.random_raw(count // 2).astype("<u8", copy=False).view("<i4") < 0


def _packed(flips: NDArray[np.bool_]) -> Words:
    """Return the numbers whose digits, from the top, run along the last axis."""
    padded = np.zeros((*flips.shape[:-1], 64), dtype=bool)
    padded[..., 64 - BITS :] = flips
    return np.packbits(padded.reshape(-1)).view(">u8").astype(np.uint64).reshape(flips.shape[:-1])


def _scrambled(directions: Words, bits: np.random.BitGenerator) -> Words:
    """Multiply each dimension's numbers by a random lower triangle of bits."""
    flips = _coin_flips(bits, len(directions) * BITS**2).reshape(-1, BITS, BITS)
    matrix = _packed(flips) & _UNDER_DIAGONAL | _DIAGONAL
    return _packed(np.bitwise_count(directions[:, :, None] & matrix[:, None]) & 1)


@functools.cache
def matches_scipy(backend: str) -> bool:
    """Compare with this SciPy once, so that a change there costs speed and never the points."""
    from scipy.stats import qmc

    seed = np.arange(8, dtype=np.uint32)
    u = np.empty((64, 3))
    try:
        uniforms(backend, sequence(3, 64, seed), 0, u)
    except Exception:  # SciPy no longer shows its direction numbers
        log_failure("Reading SciPy's Sobol numbers")
        return False
    return np.array_equal(u, qmc.Sobol(3, bits=BITS, rng=np.random.default_rng(seed)).random(64))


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


def qmc_count(size: Shape, d: int, engine: Any) -> int:
    """Return the number of points. Each later axis of `size` has coordinates.

    Neighbours in one sequence are far from independent: in Sobol's, every fourth has one sign.
    """
    columns = math.prod(size[1:])
    if engine is not None and columns > 1:
        raise ValueError(
            f"`size` is {size}, so each of its {size[0]} points needs {columns * d} coordinates, "
            f"and `qmc_engine` has {d}. Draw size={size[0]} from an engine of dimension "
            f"{columns * d} and reshape the result, or leave the engine out."
        )
    if engine is None and columns * d > _MOST_DIMENSIONS:
        raise ValueError(
            f"Sobol points have {_MOST_DIMENSIONS} dimensions at most, and {columns * d} are "
            "needed. Pass a `qmc_engine` such as scipy.stats.qmc.LatinHypercube, or use `rvs`."
        )
    return math.prod(size[:1]) if columns else 0


def engine_points(engine: Any, count: int) -> Floats:
    """Return an engine's next points. They come at once, as a Latin hypercube's must."""
    return np.array(engine.random(count), dtype=np.float64, order="C", copy=None)


def quasi_points(
    backend: str, shape: Shape, count: int, engine: Any, stream: DefaultStream, random_state: Any
) -> Any:
    """Return `count` points in this shape: an engine's, or a freshly scrambled Sobol source."""
    if engine is None:
        if count & (count - 1):
            warn(UserWarning(f"Sobol points are balanced only for a power of two, not {count}."))
        d = max(math.prod(shape) // max(count, 1), 1)
        if matches_scipy(backend):
            return sequence(d, count, _seed_from(stream.unless(random_state)))
        engine = scrambled("sobol", d, stream.unless(random_state))
        # A first draw of one point keeps it from warning of balance again.
        first = engine.random(min(count, 1))
        return np.vstack([first, engine.random(count - len(first))]).reshape(shape)
    return engine_points(engine, count).reshape(shape)


def scrambled(kind: str, d: int, source: RandomSource) -> Any:
    """Return a scrambled "sobol" or "halton" engine, which depends only on the source's state."""
    from scipy.stats import qmc

    rng = np.random.default_rng(_seed_from(source))
    return qmc.Sobol(d, bits=BITS, rng=rng) if kind == "sobol" else qmc.Halton(d, rng=rng)


def _seed_from(source: RandomSource) -> NDArray[np.uint32]:
    """SciPy would spawn from the source's seed, and so ignore how far the source has been used."""
    return np.frombuffer(source.bytes(32), dtype="<u4")
