"""Lazy, reproducible samples as Dask arrays. Dask is imported only when these are called."""

import copy
import functools
import math
import numbers
from typing import Any

import numpy as np

from ._api.generator import NumericalInverse
from ._joint.joint import Joint
from ._numerics.floats import Floats
from ._sampling.uniforms import Shape, as_shape, as_source, move_past

__all__ = ["qrvs", "rvs"]

# A jump along the stream costs about as much as this many uniforms, so shorter gaps are drawn.
_SHORTEST_JUMP = 1024
# Uniforms held at once while the gaps between a block's runs are drawn and dropped.
_BATCH = 2**18


def rvs(gen: NumericalInverse | Joint, size: Any, *, seed: Any, chunks: Any = "auto") -> Any:
    """Return ``gen.rvs(size, seed)`` as a Dask array, equal to the bit whatever the chunks.

    Each chunk jumps straight to its own place in the random stream.

    Parameters
    ----------
    gen : NumericalInverse or Joint
    size : int or tuple of int
    seed : None, int, SeedSequence or Generator
        A Generator must run on PCG64 or PCG64DXSM, and is moved past the sample. None draws one
        fresh seed now, so that the array still has the same values each time it is computed.
    chunks : int, tuple or str
        As for any Dask array of shape `size`.

    Returns
    -------
    dask.array.Array
    """
    array, tokenize = _dask()
    shape = as_shape(size)
    point = _point_shape(gen)
    source: Any = as_source(seed)
    stream = source.bit_generator if type(source).random is np.random.Generator.random else None
    if not isinstance(stream, (np.random.PCG64, np.random.PCG64DXSM)):
        raise ValueError(
            "`seed` must be an int, a SeedSequence or a plain Generator on PCG64, not "
            f"{seed!r}: each chunk has to jump to its place in the stream."
        )
    # To Dask's automatic chunks, a point of a joint law is one wide number.
    wide = np.dtype((np.void, 8 * math.prod(point)))
    blocks = array.core.normalize_chunks(chunks, shape, dtype=wide) + tuple((d,) for d in point)
    start: Any = type(stream)(0)
    start.state = move_past(stream, math.prod(shape + point))
    job = functools.partial(_random_block, gen, start, shape + point)
    name = f"hinv-rvs-{tokenize(gen._table, start.state, blocks)}"
    meta = np.empty((0,) * len(blocks))
    return array.map_blocks(job, name=name, chunks=blocks, dtype=np.float64, meta=meta)


def qrvs(gen: NumericalInverse | Joint, size: Any, *, replicates: int, seed: Any) -> Any:
    """Return independently scrambled Sobol samples along the first axis, one a task.

    Parameters
    ----------
    gen : NumericalInverse or Joint
    size : int or tuple of int
        The shape of each replicate, as for ``gen.qrvs``.
    replicates : int
        The number of scrambles. Their spread gives a standard error.
    seed : None, int, SeedSequence, Generator or RandomState

    Returns
    -------
    dask.array.Array, shape (replicates, size), with a last axis of d for a `Joint`
    """
    array, tokenize = _dask()
    shape = as_shape(size)
    point = _point_shape(gen)
    if (
        isinstance(replicates, bool)
        or not isinstance(replicates, numbers.Integral)
        or replicates < 1
    ):
        raise ValueError(f"`replicates` must be a positive integer, not {replicates!r}.")
    entropy = int.from_bytes(as_source(seed).bytes(16), "little")
    blocks = ((1,) * replicates, *((length,) for length in shape + point))
    job = functools.partial(_scrambled_block, gen, entropy, shape)
    name = f"hinv-qrvs-{tokenize(gen._table, entropy, blocks)}"
    meta = np.empty((0,) * len(blocks))
    return array.map_blocks(job, name=name, chunks=blocks, dtype=np.float64, meta=meta)


def _dask() -> tuple[Any, Any]:
    try:
        import dask.array
        from dask.base import tokenize
    except ImportError as error:
        raise ImportError(
            "hinv.dask needs Dask, which is hinv's extra `dask` (hinv[dask]). "
            'Install it with: pip install "dask[array,distributed]"'
        ) from error
    return dask.array, tokenize


def _point_shape(gen: Any) -> Shape:
    if not isinstance(gen, (NumericalInverse, Joint)):
        raise TypeError(f"`gen` must be a NumericalInverse or a Joint, not {type(gen).__name__}.")
    return (gen._table.width,) if isinstance(gen, Joint) else ()


def _random_block(gen: Any, start: Any, shape: Shape, block_info: Any = None) -> Floats:
    spans = [(int(low), int(high)) for low, high in block_info[None]["array-location"]]
    u = np.empty([high - low for low, high in spans])
    rng = np.random.Generator(copy.deepcopy(start))
    if not shape:
        u[()] = rng.random()
    elif u.size:
        _fill(u, rng, start.state, 0, shape, spans)
    return gen(u, out=u) if isinstance(gen, Joint) else np.asarray(gen(u))


def _fill(
    u: Floats, rng: Any, state: Any, offset: int, shape: Shape, spans: list[tuple[int, int]]
) -> None:
    """Fill u with the uniforms at `spans` of an array whose first is number `offset`."""
    low, high = spans[0]
    stride = math.prod(shape[1:])
    if stride - u[0].size > _SHORTEST_JUMP:
        for index in range(low, high):
            _fill(u[index - low], rng, state, offset + index * stride, shape[1:], spans[1:])
        return
    rng.bit_generator.state = state
    rng.bit_generator.advance(offset + low * stride)
    if stride == u[0].size:
        rng.random(out=u)
        return
    wanted = (slice(None), *(slice(*span) for span in spans[1:]))
    for at in range(0, len(u), rows := max(1, _BATCH // stride)):
        part = u[at : at + rows]
        part[...] = rng.random((len(part), *shape[1:]))[wanted]


def _scrambled_block(gen: Any, entropy: int, shape: Shape, block_id: Any = None) -> Floats:
    seed = np.random.SeedSequence(entropy, spawn_key=(int(block_id[0]),))
    return np.asarray(gen.qrvs(shape, random_state=seed))[None]
