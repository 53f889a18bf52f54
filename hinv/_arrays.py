"""Bring arrays of any layout to the kernel, on one thread or several."""

import functools
import numbers
import os
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from ._errors import TailWarning
from ._laws.law import SIDE_NAMES
from ._memory import new_result
from ._streams import pcg64
from ._streams.sources import RandomSource, Shape, fill_uniform
from ._table.backends import Kernel
from ._table.reference import Flag, Floats, Mode
from ._table.table import Table

# Uniforms drawn at once. They are mapped while they are still in the second-level cache.
_DRAW_CHUNK = 16384
# Variates drawn in one call of the kernel, which Ctrl-C cannot interrupt.
_BETWEEN_SIGNALS = 2**24
# A thread must get this many points to be worth its start.
_POINTS_PER_THREAD = 2**17
# Memory, not arithmetic, limits the kernel long before this many threads.
_MOST_THREADS = 128

_FLOAT64 = np.dtype(np.float64)


def is_lazy(array: Any) -> bool:
    """Recognise a Dask array without importing Dask."""
    return hasattr(array, "__dask_graph__") and hasattr(array, "map_blocks")


def as_real(name: str, values: Any) -> np.ndarray:
    """Return an array of real numbers in its own type and layout, with no copy if it is one."""
    array = np.asarray(values)
    if array.dtype.kind == "O" and all(isinstance(item, numbers.Real) for item in array.flat):
        return array.astype(np.float64)
    if array.dtype.kind not in "fiub":
        raise TypeError(f"`{name}` must hold real numbers, but has dtype {array.dtype}.")
    return array


def as_workers(workers: Any) -> int:
    """Return the number of threads. -1 means one for each processor."""
    if type(workers) is int or isinstance(workers, np.integer):
        if workers == -1:
            return os.cpu_count() or 1
        if workers >= 1:
            return int(workers)
    raise ValueError(f"`workers` must be a positive integer or -1, not {workers!r}.")


def check_out(out: Any, shape: Shape) -> None:
    """Refuse an `out` that cannot take the result exactly."""
    if not isinstance(out, np.ndarray) or out.dtype.kind != "f" or out.dtype.itemsize != 8:
        found = f"dtype {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"`out` must be a NumPy array of float64, not {found}.")
    if out.shape != shape:
        raise ValueError(f"`out` has shape {out.shape}, but the result has shape {shape}.")
    if not out.flags.writeable:
        raise ValueError("`out` is read-only. Pass a writeable array.")


def _suits_kernel(array: np.ndarray) -> bool:
    flags = array.flags
    return array.dtype == _FLOAT64 and flags.c_contiguous and flags.aligned


def unwrap(x: Floats) -> Any:
    """Return a float for a 0-d array, and any other array as it is."""
    return x if x.ndim else float(x)


def refuse_outside_unit(u: np.ndarray, name: str = "u") -> None:
    """Name the first point that is NaN or outside [0, 1], if there is one."""
    if not u.size or (u.min() >= 0 and u.max() <= 1):
        return
    index = np.unravel_index(((u >= 0) & (u <= 1)).argmin(), u.shape)
    place = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise ValueError(f"{place} is {u[index]}, but points must lie in [0, 1]. Check their source.")


def evaluate(table: Table, points: Any, mode: int, out: Floats | None, workers: int) -> Any:
    """Map points of any kind, and turn the kernel's flags into errors and warnings."""
    workers = as_workers(workers)
    if type(points) is not np.ndarray and is_lazy(points):
        job = functools.partial(evaluate, table, mode=mode, out=None, workers=workers)
        return map_lazily(job, points, out)
    u = as_real("q" if mode == Mode.ISF else "u", points)
    if out is not None:
        check_out(out, u.shape)
        if mode == Mode.DRAW and np.may_share_memory(u, out):  # refuse before u is overwritten
            refuse_outside_unit(u)
    x, flags = _map_points(table.kernel, u, mode, out, workers)
    if flags & Flag.INVALID and mode == Mode.DRAW:
        refuse_outside_unit(u)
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
    return x if out is not None else unwrap(x)


def map_lazily(job: Callable[[Any], Any], points: Any, out: Floats | None) -> Any:
    """Return a Dask array that applies the job to each block."""
    if out is not None:
        raise ValueError("`out` cannot be used with a Dask array, whose result is lazy.")
    as_real("u", np.empty(0, points.dtype))
    meta = np.empty((0,) * points.ndim)
    return points.map_blocks(job, dtype=np.float64, meta=meta)


def _map_points(
    kernel: Kernel, u: np.ndarray, mode: int, out: Floats | None, workers: int
) -> tuple[Floats, int]:
    """Map the points into `out` or a new array. Return it, and the flags raised."""
    x = _workspace(out, u.shape)
    shifted = out is not None and u is not out and np.may_share_memory(u, x)
    if shifted or not _suits_kernel(u):
        # NumPy copes with overlap, and the kernel then works in place.
        np.copyto(x, u, casting="unsafe")
        u = x
    if workers == 1:
        flags = kernel.map(u, x, mode)
    else:
        flat_u, flat_x = u.reshape(-1), x.reshape(-1)
        flags = _in_parts(x.size, workers, lambda at: kernel.map(flat_u[at], flat_x[at], mode))
    return _deliver(x, out), flags


def draw(
    table: Table, source: RandomSource, shape: Shape, out: Floats | None, workers: int
) -> Floats:
    """Map the source's next uniforms, one for each variate, in C order."""
    workers = as_workers(workers)
    if out is not None:
        check_out(out, shape)
    x = _workspace(out, shape)
    flat = x.reshape(-1)
    if fill := pcg64.reserve(table, source, flat.size):

        def fill_part(part: slice) -> int:
            for at in range(part.start, part.stop, _BETWEEN_SIGNALS):
                fill(flat[at : min(at + _BETWEEN_SIGNALS, part.stop)], at)
            return 0

        _in_parts(flat.size, workers, fill_part)
    elif workers == 1:
        for at in range(0, flat.size, _DRAW_CHUNK):
            chunk = flat[at : at + _DRAW_CHUNK]
            fill_uniform(source, chunk)
            table.kernel.map(chunk, chunk, Mode.DRAW)
    else:
        for at in range(0, flat.size, _DRAW_CHUNK):
            fill_uniform(source, flat[at : at + _DRAW_CHUNK])
        _map_points(table.kernel, flat, Mode.DRAW, flat, workers)
    return _deliver(x, out)


def _workspace(out: Floats | None, shape: Shape) -> Floats:
    return np.asarray(out) if out is not None and _suits_kernel(out) else new_result(shape)


def _deliver(x: Floats, out: Floats | None) -> Floats:
    if out is None:
        return x
    if not _suits_kernel(out):
        out[...] = x
    return out


def _in_parts(size: int, workers: int, job: Callable[[slice], int]) -> int:
    """Run the job on consecutive slices, this thread taking the first. Join the flags."""
    count = min(workers, size // _POINTS_PER_THREAD, _MOST_THREADS)
    if count <= 1:
        return job(slice(0, size))
    parts = [slice(size * i // count, size * (i + 1) // count) for i in range(count)]
    with ThreadPoolExecutor(count - 1) as pool:
        others = pool.map(job, parts[1:])
        flags = job(parts[0])
        for more in others:
            flags |= more
    return flags
