"""Read a sample from each row, with no loop over the rows unless they come as a list."""

from collections.abc import Iterable
from typing import Any, NoReturn

import numpy as np

from .._derived.distribution import Distribution
from .._errors import InversionError
from .._numerics.arguments import as_numbers
from .._numerics.floats import Floats, Indices
from .._numerics.foreign import is_lazy
from .._tables.limits import MAX_WEIGHTS
from .tables.batch_table import CellShape
from .tables.samples import Samples


def of_samples(rows: Any, method: Any) -> Samples:
    """Return the table of the user's samples."""
    if not (isinstance(method, str) and method in ("steps", "linear")):
        raise InversionError(
            f'`method` must be "steps" or "linear", not {method!r}. For kernel estimates, pass a '
            "list of laws from Distribution.from_samples to Batch."
        )
    is_matrix = len(getattr(rows, "shape", ())) > 1 or is_lazy(rows)
    data, values, lengths = _of_a_matrix(rows) if is_matrix else _of_a_list(rows)
    if not lengths.all():
        raise InversionError(
            f"Row {lengths.argmin()} of `rows` is empty or all masked, and so has no law. Leave "
            "out such rows, or give each one value that stands for none, and mask its results."
        )
    firsts = lengths.cumsum() - lengths
    _sort_each(values, firsts, lengths)
    least, greatest = values[firsts], values[firsts + lengths - 1]  # NaN sorts last
    with np.errstate(all="ignore"):
        is_doubtful = ~np.isfinite(greatest - least)
    for row in np.flatnonzero(is_doubtful | (np.maximum(-least, greatest) >= 2**53)).tolist():
        if is_doubtful[row] or data[row].dtype.kind in "iu":
            _check(data[row], row, method)
    values += 0.0  # which turns -0.0 into 0.0
    if method == "steps":
        return Samples(int(CellShape.ATOMS), values, lengths)
    single = firsts[lengths == 1]  # each becomes a cell of no width
    values = np.insert(values, single, values[single]) if single.size else values
    return Samples(int(CellShape.FLAT), values, np.maximum(lengths, 2))


def _sort_each(values: Floats, firsts: Indices, lengths: Indices) -> None:
    """Sort in place. Samples of one length are sorted together, as a matrix."""
    if lengths.min() == lengths.max():
        values.reshape(len(lengths), -1).sort(axis=1)
        return
    order = lengths.argsort()
    for rows in np.split(order, np.flatnonzero(np.diff(lengths[order])) + 1):
        places = firsts[rows, None] + np.arange(lengths[rows[0]])
        values[places] = np.sort(values[places], axis=1)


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


def _of_a_matrix(rows: Any) -> tuple[Any, Floats, Indices]:
    """Return the rows, a copy of their values that are not masked, and the number in each."""
    _refuse_if_too_many(np.prod(rows.shape, dtype=np.float64))
    matrix = as_numbers("rows", rows)
    if matrix.ndim != 2 or not len(matrix):
        _refuse_shape(matrix.shape)
    values = np.array(np.ma.compressed(matrix), np.float64)
    return matrix, values, np.ma.count(matrix, axis=1)


def _of_a_list(rows: Any) -> tuple[Any, Floats, Indices]:
    if not isinstance(rows, Iterable):
        raise TypeError(f"`rows` must be a matrix or a list of samples, not {type(rows).__name__}.")
    given = list(rows)
    if not given or np.isscalar(given[0]):
        _refuse_shape((len(given),))
    each = [as_numbers(f"rows[{k}]", row) for k, row in enumerate(given)]
    _refuse_if_too_many(sum(row.size for row in each))
    for k, row in enumerate(each):
        if row.ndim > 1:
            _check(row, k, "steps")
    kept = [row.compressed() if np.ma.isMaskedArray(row) else row.ravel() for row in each]
    return each, np.concatenate(kept, dtype=np.float64), np.array([row.size for row in kept])


def _refuse_shape(shape: tuple[int, ...]) -> NoReturn:
    raise InversionError(
        f"`rows` has shape {shape}, but must be a matrix or a list with one sample in each row. "
        "For one sample, use Distribution.from_samples."
    )


def _refuse_if_too_many(size: float) -> None:
    if size > MAX_WEIGHTS:
        raise InversionError(
            f"`rows` holds {size:,.0f} values, and a batch can hold {MAX_WEIGHTS:,}. Split the "
            "rows among several batches."
        )
