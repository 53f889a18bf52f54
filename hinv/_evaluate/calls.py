"""Run a table's kernel on the user's points or on a stream, and speak for its flags."""

import functools
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import TailWarning
from .._laws.law import SIDE_NAMES
from .._streams.points import BLOCK, Points, random_points
from .._streams.qmc import engine_points, qmc_dimension, sobol_points
from .._streams.sources import DefaultStream, RandomSource, Shape
from .._table.rows import Flag, Floats, Mode
from .._table.surface import Surface
from .._table.table import Table
from . import arrays, blocks

# The default, told by its identity so that True and 1.0 still get their error.
ONE_WORKER = 1


def _is_small(points: Any) -> bool:
    """For such an array, the general way would take longer than the kernel does."""
    is_array = type(points) is np.ndarray and points.ndim > 0
    return is_array and points.size < BLOCK and blocks.suits_kernel(points)


def result_type(table: Table | Surface, dtype: Any) -> np.dtype:
    """Check a `dtype` against the table's values."""
    return arrays.as_dtype(dtype, lambda: table.integer_range)


def evaluate(
    table: Table, points: Any, mode: int, out: Floats | None, workers: int, dtype: Any = None
) -> Any:
    """Map points of any kind, and turn the kernel's flags into errors and warnings."""
    if out is None and dtype is None and workers is ONE_WORKER and _is_small(points):
        x = np.empty(points.shape)
        if not table.kernel.map(points, x, mode):
            return x
    workers, dtype = arrays.as_workers(workers), result_type(table, dtype)
    if type(points) is not np.ndarray and arrays.is_special(points):
        job = functools.partial(evaluate, table, mode=mode, out=None, workers=workers, dtype=dtype)
        return arrays.map_special(job, [points], out, dtype)
    u = arrays.as_real("q" if mode == Mode.ISF else "u", points)
    x = arrays.result(u.shape, out, dtype)

    def run(points: np.ndarray) -> int:
        source = blocks.given(points, at_once=True)
        return blocks.run(x, source, lambda u, x, _: table.kernel.map(u, x, mode), workers)

    if flags := run_checked(run, u, x, mode, is_out=out is not None):
        warn_of_tails(flags, table.tail_limits, "generator")
    return arrays.deliver(x, out)


def run_checked(
    run: Callable[[np.ndarray], int], u: np.ndarray, x: np.ndarray, mode: int, *, is_out: bool
) -> int:
    """Let `run` fill x from the points, and return its flags. A draw refuses any outside [0, 1]."""
    if mode == Mode.DRAW and (x.dtype.kind != "f" or (is_out and np.may_share_memory(u, x))):
        arrays.refuse_outside_unit(u)  # before u is overwritten, or NaN is cast
    flags = run(arrays.apart_from(x, u) if is_out else u)
    if flags & Flag.INVALID and mode == Mode.DRAW:
        arrays.refuse_outside_unit(u)
    return flags


def warn_of_tails(flags: int, limits: tuple[float, float], subject: str, depth: int = 4) -> None:
    """Warn of each tail in which a point lay where the table is flat, `depth` calls up."""
    for side, flag in enumerate((Flag.LOWER_TAIL, Flag.UPPER_TAIL)):
        if flags & flag:
            remedy = f" Build the {subject} with a smaller `tail_limit`." * bool(subject)
            warnings.warn(
                f"A point lies beyond the {SIDE_NAMES[side]} tail's table, which is accurate down "
                f"to a probability of {limits[side]:.2g}, and then goes flat short of the law's "
                f"end. Its quantile is only within `u_resolution`.{remedy}",
                TailWarning,
                stacklevel=depth,
            )


def ask(table: Table, values: Any, question: int) -> Any:
    """Return one of the table's own functions at values of any kind."""
    if type(values) is not np.ndarray and arrays.is_special(values):
        return arrays.map_special(functools.partial(ask, table, question=question), [values], None)
    x = arrays.as_real("x", values)
    result, source = np.empty(x.shape), blocks.given(x, at_once=True)
    blocks.run(result, source, lambda x, result, _: table.kernel.ask(x, result, question), 1)
    return arrays.deliver(result, None)


def _map_drawn(table: Table, points: Points, x: np.ndarray, workers: int) -> None:
    if points.fill:
        job = functools.partial(points.fill, kernel=table.kernel)
        blocks.fill(x, job, workers, blocks.UNINTERRUPTED)
    else:
        blocks.run(x, points, lambda u, x, _: table.kernel.map(u, x, Mode.DRAW), workers)


def draw(
    table: Table, source: RandomSource, shape: Shape, out: Floats | None, workers: int, dtype: Any
) -> Any:
    """Map the source's next uniforms, one for each variate, in C order."""
    workers, x = arrays.as_workers(workers), arrays.result(shape, out, result_type(table, dtype))
    _map_drawn(table, random_points(table.backend, source, x.size), x, workers)
    return x if out is None else out


def draw_quasi(
    table: Table,
    shape: Shape | None,
    sequence: tuple[Any, Any, DefaultStream, Any],
    out: Floats | None,
    workers: int,
    dtype: Any,
) -> Any:
    """Map quasi-random points. `sequence` holds d, the engine, the default stream and the seed."""
    d, engine, stream, random_state = sequence
    d = qmc_dimension(d, engine, random_state)
    if shape is None:
        shape = () if out is None else np.shape(out)[: -1 if d > 1 else None]
    count, shape = math.prod(shape), shape + (d,) * (d > 1)
    if engine is not None:
        points = engine_points(engine, count).reshape(shape)
        return evaluate(table, points, Mode.DRAW, out, workers, dtype)
    workers, x = arrays.as_workers(workers), arrays.result(shape, out, result_type(table, dtype))
    _map_drawn(table, sobol_points(table.backend, count, d, stream, random_state), x, workers)
    return arrays.deliver(x, out)
