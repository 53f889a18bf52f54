"""Check the arrays that users pass, and make those that they get back."""

import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from ._streams.sources import Shape
from ._table.reference import Floats

FLOAT64 = np.dtype(np.float64)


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


def as_dtype(dtype: Any, integers: Callable[[], tuple[int, int] | None]) -> np.dtype:
    """Return the type of a result. `integers` gives the range of its values, if all are whole."""
    try:
        kind: Any = FLOAT64 if dtype is None else np.dtype(dtype)
    except TypeError:
        kind = np.dtype(object)
    if kind.kind not in "fiu":
        raise TypeError(f"`dtype` must be a float or an integer type, not {dtype!r}.")
    if kind.kind == "f":
        return kind
    if (ends := integers()) is None:
        raise ValueError(
            f"`dtype` is {kind}, but not all of this law's values are integers. Leave `dtype` out, "
            "and round the variates as you need."
        )
    if ends[0] < np.iinfo(kind).min or ends[1] > np.iinfo(kind).max:
        raise ValueError(
            f"`dtype` is {kind}, which cannot hold this law's values from {ends[0]:.6g} to "
            f"{ends[1]:.6g}. Take a wider type or a float, or build the generator with a `domain`."
        )
    return kind


def result(shape: Shape, out: Any, dtype: np.dtype = FLOAT64) -> np.ndarray:
    """Return a new array, or `out` if it can take the result exactly."""
    if out is None:
        return np.empty(shape, dtype)
    if not isinstance(out, np.ndarray) or out.dtype.str[1:] != dtype.str[1:]:
        found = f"dtype {out.dtype}" if isinstance(out, np.ndarray) else type(out).__name__
        raise TypeError(f"`out` must be a NumPy array of {dtype}, not {found}.")
    if out.shape != shape:
        raise ValueError(f"`out` has shape {out.shape}, but the result has shape {shape}.")
    if not out.flags.writeable:
        raise ValueError("`out` is read-only. Pass a writeable array.")
    return np.asarray(out)


def deliver(x: np.ndarray, out: Floats | None) -> Any:
    """Return `out` if there is one, a number for a 0-d array, and else the array."""
    if out is not None:
        return out
    if x.ndim:
        return x
    return float(x) if x.dtype == FLOAT64 else x[()]


def apart_from(x: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the points, copied if filling x could overwrite some that are still to be read."""
    if points is x or not np.may_share_memory(points, x):
        return points
    same = all(
        points.__array_interface__[key] == x.__array_interface__[key]
        for key in ("data", "shape", "strides", "typestr")
    )
    return points if same else points.copy()


def refuse_outside_unit(u: np.ndarray, name: str = "u") -> None:
    """Name the first point that is NaN or outside [0, 1], if there is one."""
    if not u.size or (u.min() >= 0 and u.max() <= 1):
        return
    index = np.unravel_index(((u >= 0) & (u <= 1)).argmin(), u.shape)
    place = f"{name}[{', '.join(map(str, index))}]" if index else name
    raise ValueError(f"{place} is {u[index]}, but points must lie in [0, 1]. Check their source.")


def map_lazily(
    job: Callable[[Any], Any], points: Any, out: Floats | None, dtype: np.dtype = FLOAT64
) -> Any:
    """Return a Dask array that applies the job to each block."""
    if out is not None:
        raise ValueError("`out` cannot be used with a Dask array, whose result is lazy.")
    as_real("u", np.empty(0, points.dtype))
    return points.map_blocks(job, dtype=dtype, meta=np.empty((0,) * points.ndim, dtype))
