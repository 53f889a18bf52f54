"""The laws that stand for a sample: its steps, or lines between its values."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._errors import InversionError
from .._laws.base import Law
from .._laws.counts.weights import Weighted, with_cumulative
from .._laws.piecewise import Cells, Piecewise
from .._laws.request import Request
from .._numerics.arguments import Columns
from .._numerics.floats import ROUNDING, WHOLE_LINE, Floats, Window
from .arguments import refuse_too_many

# NumPy's probability for a count lies within this many floats of count / n.
_NUMPY_ROUNDINGS = 2


class Sample(NamedTuple):
    """The distinct values in order, with the number and the total weight of each."""

    values: Floats
    counts: Floats
    weights: Floats
    squares: float  # the sum of the squared weights
    cumulative: Floats | None  # with weights, the CDF at each value as NumPy's quantile rounds it


def read_sample(data: Any, weights: Any, support: Window, *, listed: bool) -> Sample:
    """Check and sort the data. `listed` says that each distinct value will take an interval."""
    if listed:
        refuse_too_many("data", data)
    given = {"data": data} if weights is None else {"data": data, "weights": weights}
    table = Columns(given, least=1, counted="values")
    x = table.exact("data")
    if support != WHOLE_LINE:
        table.refuse("data", (x < support[0]) | (x > support[1]), f"it is outside {support}")
    if weights is None:
        x.sort()
    else:
        w = table.weights("weights")
        order = x.argsort(kind="stable")
        order = order[w[order] > 0]
        x = x[order]
        w = w[order]
    is_new = x[1:] != x[:-1]
    if np.count_nonzero(is_new) == is_new.size:
        borders = np.arange(x.size + 1)
        values = x + 0.0
    else:
        borders = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
        values = x[borders[:-1]] + 0.0
    counts = np.subtract(borders[1:], borders[:-1], dtype=np.float64)
    if weights is None:
        return Sample(values, counts, counts, x.size, None)
    sums = w.cumsum()
    cumulative = sums[borders[1:] - 1] / sums[-1]
    return Sample(values, counts, np.add.reduceat(w, borders[:-1]), float(w @ w), cumulative)


def steps_law(sample: Sample, window: Window, _: Request) -> Law:
    """Return the empirical law."""
    cumulative = sample.cumulative
    if cumulative is None:
        cumulative = last_u(sample.counts.cumsum(), int(sample.squares))
    return with_cumulative(Weighted(sample.values, sample.weights, window), cumulative)


def lines_law(sample: Sample, window: Window, request: Request) -> Law:
    """Return the law whose quantiles join the sorted values by lines. A tie is an atom."""
    x = sample.values
    each = sample.weights / sample.counts
    if x.size == 1:
        return steps_law(sample, window, request)
    if math.isinf(x.item(-1) - x.item(0)) and np.isinf(gaps := np.diff(x)).any():
        low, high = x[gaps.argmax() :][:2]
        raise InversionError(
            f"`data` has the neighbouring values {low:g} and {high:g}, whose distance overflows. "
            "Divide the data by 2, and double the variates."
        )
    cells = x[:-1], x[1:], (each[:-1] + each[1:]) / 2
    if (tied := (sample.counts > 1).nonzero()[0]).size:
        atoms = x[tied], x[tied], (sample.weights - each)[tied]
        return Piecewise(
            Cells(*(np.insert(a, tied, b) for a, b in zip(cells, atoms, strict=True))), window
        )
    return Piecewise(Cells(*cells), window)


def last_u(count: np.ndarray, n: int | np.ndarray) -> Floats:
    """NumPy takes a sample's value number ceil(n u), so its step lies where that product rounds."""
    u = count / n
    u[n * u > count] *= 1 - 2 * _NUMPY_ROUNDINGS * ROUNDING
    for _ in range(2 * _NUMPY_ROUNDINGS + 1):
        u.view(np.int64)[...] += n * (u.view(np.int64) + 1).view(np.float64) <= count
    return u
