"""Read a sample from each row, with no loop over the rows unless they are ragged."""

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from .._errors import InversionError
from .._numerics.arguments import as_numbers, is_lazy
from .._numerics.floats import Floats, Indices
from .._tables.batch_table import MAX_WEIGHTS, CellShape, Tabulated
from .distribution import Distribution
from .from_samples import last_u


def of_samples(rows: Any, method: Any) -> Tabulated:
    """Return the table of the user's samples."""
    if not (isinstance(method, str) and method in ("steps", "linear")):
        raise InversionError(
            f'`method` must be "steps" or "linear", not {method!r}. For kernel estimates, pass a '
            "list of laws from Distribution.from_samples to Batch."
        )
    data = _as_matrix(rows)
    counts = np.full(len(data), data.shape[1]) - np.ma.count_masked(data, axis=1)
    if not counts.all():
        raise InversionError(
            f"Row {counts.argmin()} of `rows` is empty or all masked, and so has no law. Leave out "
            "such rows, or give each one value that stands for none, and mask its results."
        )
    x = np.array(np.ma.getdata(data), np.float64, order="C")
    if np.ma.is_masked(data):
        x[np.ma.getmask(data)] = np.nan
    x.sort(axis=1)  # which puts NaN last
    greatest = x[np.arange(len(x)), counts - 1]
    with np.errstate(all="ignore"):
        is_bad = ~(np.isfinite(x[:, 0]) & np.isfinite(greatest))
        is_too_large = np.isinf(greatest - x[:, 0])
    if data.dtype.kind in "iu":
        is_too_large |= np.maximum(-x[:, 0], greatest) >= 2**53
    for row in np.flatnonzero(is_bad | is_too_large).tolist():
        _check(data[row], row, method)
    x = np.fmin(x[:, : counts.max()], greatest[:, None]) + 0.0  # the rest repeats the last value
    if method == "steps":
        return Tabulated(int(CellShape.ATOMS), x, _weights_of_steps(counts))
    x = np.repeat(x, 2, axis=1) if x.shape[1] == 1 else x
    is_used = np.arange(x.shape[1] - 1) < np.maximum(counts - 1, 1)[:, None]
    return Tabulated(int(CellShape.FLAT), x, is_used.astype(np.float64))


def _check(values: np.ndarray, row: int, method: Any) -> None:
    """Let the form for one sample say what is wrong."""
    try:
        Distribution.from_samples(values, method=method)
    except InversionError as error:
        raise InversionError(f"In row {row}: {error}") from None
    with np.errstate(over="ignore"):
        gaps = np.diff(np.sort(np.ma.compressed(values).astype(np.float64)))
    if method == "linear" and np.isinf(gaps).any():
        raise InversionError(
            f"In row {row}: the distance between two values overflows. Divide the data by 2, and "
            "double the variates."
        )


def _weights_of_steps(counts: Indices) -> Floats:
    """Return weights whose sums are exactly the probabilities at which NumPy's quantile steps."""
    sizes, back = np.unique(counts, return_inverse=True)
    weights = np.zeros((sizes.size, sizes[-1]))
    for own, size in zip(weights, sizes.tolist(), strict=True):
        own[:size] = np.diff(last_u(np.arange(1, size), size), prepend=0, append=1)
    return weights[back]


def _as_matrix(rows: Any) -> np.ndarray:
    """Return the rows as one array, in which the ends of short ones are masked."""
    if getattr(rows, "ndim", 1) > 1 or is_lazy(rows):
        _refuse_if_too_many(np.prod(rows.shape, dtype=np.float64))
        matrix = as_numbers("rows", rows)
        return matrix if matrix.ndim == 2 and len(matrix) else _refuse_shape(matrix.shape)
    if not isinstance(rows, Iterable):
        raise TypeError(f"`rows` must be a matrix or a list of samples, not {type(rows).__name__}.")
    given = list(rows)
    if not given or np.isscalar(given[0]):
        _refuse_shape((len(given),))
    each = [as_numbers(f"rows[{k}]", row) for k, row in enumerate(given)]
    longest = max(row.size for row in each)
    _refuse_if_too_many(len(each) * longest)
    values = np.zeros((len(each), longest))
    mask = np.ones(values.shape, bool)
    for k, row in enumerate(each):
        is_large = row.dtype.kind in "iu" and (np.abs(row.astype(np.float64)) >= 2**53).any()
        if row.ndim > 1 or is_large:  # in the matrix, such a row would hide its fault
            _check(row, k, "steps")
        values[k, : row.size] = np.ma.getdata(row).ravel()
        mask[k, : row.size] = np.ma.getmaskarray(row).ravel()
    return np.ma.MaskedArray(values, mask)


def _refuse_shape(shape: tuple[int, ...]) -> NoReturn:
    raise InversionError(
        f"`rows` has shape {shape}, but must be a matrix or a list with one sample in each row. "
        "For one sample, use Distribution.from_samples."
    )


def _refuse_if_too_many(size: float) -> None:
    """Each value has a weight beside it."""
    if 2 * size > MAX_WEIGHTS:
        raise InversionError(
            f"`rows`, each filled up to the longest, holds {size:,.0f} values, and a batch can "
            f"hold {MAX_WEIGHTS // 2:,}. Split the rows among several batches, by their lengths."
        )
