"""Run a table's kernel on the user's points or on a stream, and speak for its flags."""

import functools
import warnings
from typing import Any

import numpy as np

from . import _arrays, _blocks
from ._errors import TailWarning
from ._laws.law import SIDE_NAMES
from ._streams import pcg64
from ._streams.sources import RandomSource, Shape, fill_uniform
from ._table.reference import Flag, Floats, Mode
from ._table.table import Table


def evaluate(
    table: Table, points: Any, mode: int, out: Floats | None, workers: int, dtype: Any = None
) -> Any:
    """Map points of any kind, and turn the kernel's flags into errors and warnings."""
    workers, dtype = (
        _arrays.as_workers(workers),
        _arrays.as_dtype(dtype, lambda: table.integer_range),
    )
    if type(points) is not np.ndarray and _arrays.is_lazy(points):
        job = functools.partial(evaluate, table, mode=mode, out=None, workers=workers, dtype=dtype)
        return _arrays.map_lazily(job, points, out, dtype)
    u = _arrays.as_real("q" if mode == Mode.ISF else "u", points)
    x = _arrays.result(u.shape, out, dtype)
    if mode == Mode.DRAW and (dtype.kind != "f" or (out is not None and np.may_share_memory(u, x))):
        _arrays.refuse_outside_unit(u)  # before u is overwritten, or NaN is cast
    u = _arrays.apart_from(x, u)
    flags = _blocks.fill(
        x,
        lambda part, at: table.kernel.map(_blocks.read(u, at, part.size), part, mode),
        workers,
        _blocks.UNINTERRUPTED if _blocks.suits_kernel(u) else _blocks.BUFFERED,
    )
    if flags & Flag.INVALID and mode == Mode.DRAW:
        _arrays.refuse_outside_unit(u)
    for side, flag in enumerate((Flag.LOWER_TAIL, Flag.UPPER_TAIL)) if flags else ():
        if flags & flag:
            warnings.warn(
                f"A point lies beyond the {SIDE_NAMES[side]} tail's table, which is accurate down "
                f"to a probability of {table.tail_limits[side]:.2g}, and then goes flat short of "
                "the law's end. Its quantile is only within `u_resolution`. Build the generator "
                "with a smaller `tail_limit`.",
                TailWarning,
                stacklevel=3,
            )
    return _arrays.deliver(x, out)


def draw(
    table: Table, source: RandomSource, shape: Shape, out: Floats | None, workers: int, dtype: Any
) -> Floats:
    """Map the source's next uniforms, one for each variate, in C order."""
    workers = _arrays.as_workers(workers)
    x = _arrays.result(shape, out, _arrays.as_dtype(dtype, lambda: table.integer_range))

    def in_turn(part: Floats, _: int) -> int:
        fill_uniform(source, part)
        return table.kernel.map(part, part, Mode.DRAW)

    if job := pcg64.reserve(table, source, x.size):
        _blocks.fill(x, job, workers, _blocks.UNINTERRUPTED)
    else:
        _blocks.fill(x, in_turn, 1, _blocks.BUFFERED)
    return x if out is None else out
