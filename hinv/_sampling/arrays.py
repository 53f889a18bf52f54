"""Check the arrays that users pass, and make those that they get back."""

import functools
import numbers
import os
from collections.abc import Callable
from typing import Any

import numpy as np

from .._numerics.arguments import place_of
from .._numerics.floats import Floats
from .._numerics.foreign import (
    has_masks,
    is_lazy,
    nan_for_masks,
    refuse_units,
    refuse_unpaired,
    with_masks,
)
from .uniforms import Shape

FLOAT64 = np.dtype(np.float64)
_PLAIN = {float, int, np.float64, np.ndarray}


def is_special(array: Any) -> bool:
    """Say whether an array is lazy or masked, and so must give a result of its own kind."""
    return type(array) not in _PLAIN and (has_masks(array) or is_lazy(array))


def as_real(name: str, values: Any) -> np.ndarray:
    """Return an array of real numbers in its own type and layout, with no copy if it is one."""
    if type(values) not in _PLAIN:
        refuse_units(name, values)
        values = nan_for_masks(values)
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
    refuse_if_too_wide(kind, ends)
    return kind


def refuse_if_too_wide(kind: np.dtype, values: Any) -> None:
    """Refuse an integer type that cannot hold all of these values."""
    low, high = int(np.min(values)), int(np.max(values))
    if low < np.iinfo(kind).min or high > np.iinfo(kind).max:
        raise ValueError(
            f"`dtype` is {kind}, which cannot hold this law's values from {low:.6g} to "
            f"{high:.6g}. Take a wider type or a float, or build the generator with a `domain`."
        )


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


def apart_from(x: np.ndarray, points: Any) -> np.ndarray:
    """Return the points, copied if filling x could overwrite some that are still to be read."""
    if points is x or not isinstance(points, np.ndarray) or not np.may_share_memory(points, x):
        return points
    same = all(
        points.__array_interface__[key] == x.__array_interface__[key]
        for key in ("data", "shape", "strides", "typestr")
    )
    return points if same else points.copy()


def broadcast(named: dict[str, Any]) -> list[np.ndarray]:
    """Return real arrays of one shape, as views."""
    refuse_unpaired(named)
    arrays = list(map(as_real, named, named.values()))
    if all(array.shape == arrays[0].shape for array in arrays):
        return arrays
    try:
        return list(np.broadcast_arrays(*arrays))
    except ValueError:
        shapes = ", ".join(f"`{name}` {a.shape}" for name, a in zip(named, arrays, strict=True))
        raise ValueError(f"These shapes do not broadcast: {shapes}.") from None


def refuse_wider(name: str, shape: Shape, size: Shape) -> None:
    """Refuse an argument that does not broadcast to the size of a sample."""
    if len(shape) > len(size) or any(
        a not in (1, b) for a, b in zip(shape[::-1], size[::-1], strict=False)
    ):
        raise ValueError(f"`{name}` has shape {shape}, which does not fit a size of {size}.")


def refuse_outside_unit(u: np.ndarray, name: str = "u") -> None:
    """Name the first point that is NaN or outside [0, 1], if there is one."""
    if not u.size or (u.min() >= 0 and u.max() <= 1):
        return
    index, place = place_of(name, ~((u >= 0) & (u <= 1)))
    raise ValueError(f"{place} is {u[index]}, but points must lie in [0, 1]. Check their source.")


def map_special(
    job: Callable[..., Any], arrays: list[Any], out: Any, dtype: np.dtype = FLOAT64
) -> Any:
    """Apply a job that takes arrays entry by entry, keeping them lazy or keeping their masks."""
    refuse_unpaired({f"argument {k}": array for k, array in enumerate(arrays, 1)})
    arrays = list(map(with_masks, arrays))
    if any(map(is_lazy, arrays)):
        return map_lazily(job, arrays, out, dtype)
    data = broadcast({f"array {i}": np.ma.getdata(array) for i, array in enumerate(arrays)})
    mask = np.zeros(data[0].shape, dtype=bool)
    for array in arrays:
        mask |= np.ma.getmask(array)
    return fill_unmasked(job, data, mask, out, dtype)


def fill_unmasked(
    job: Callable[..., Any], data: list[np.ndarray], mask: np.ndarray, out: Any, dtype: np.dtype
) -> Any:
    """Return the job's result under the mask. It is asked with sound entries in masked places."""
    x = result(mask.shape, out, dtype)
    if not mask.all():  # copies of an unmasked entry keep each index in an error true
        sound = np.unravel_index(mask.argmin(), mask.shape)
        x[...] = job(*(np.where(mask, array[sound], array) for array in data))
    x[mask] = np.nan if dtype.kind == "f" else 0
    if isinstance(out, np.ma.MaskedArray):
        out.mask = mask
        return out
    return np.ma.MaskedArray(x, mask)


def map_lazily(job: Callable[..., Any], arrays: Any, out: Any, dtype: np.dtype = FLOAT64) -> Any:
    """Return a Dask array that applies the job to each block of arrays that broadcast."""
    import dask.array

    if out is not None:
        raise ValueError("`out` cannot be used with a Dask array, whose result is lazy.")
    arrays = [a if is_special(a) else as_real("domain or parameter", a) for a in arrays]
    operands: list[Any] = []
    ndim = max(array.ndim for array in arrays)
    for array in arrays:
        as_real("u", np.empty(0, array.dtype))
        operands += [dask.array.asanyarray(array), tuple(range(ndim - array.ndim, ndim))]
    return dask.array.blockwise(
        functools.partial(as_block, job), tuple(range(ndim)), *operands,
        dtype=dtype, meta=np.empty((0,) * ndim, dtype),
    )  # fmt: skip


def as_block(job: Callable[..., Any], *blocks: Any) -> np.ndarray:
    """Return the job's result as an array, which a lazy block of no axes must still be."""
    return np.asanyarray(job(*blocks))
