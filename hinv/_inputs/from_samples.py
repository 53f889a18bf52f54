"""The laws that stand for a sample: its steps, lines between its values, or a kernel estimate."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from .._errors import InversionError
from .._laws.base import Law, overlap
from .._laws.counts.weights import Weighted, refuse_too_many, with_cumulative
from .._laws.piecewise import Cells, Piecewise
from .._laws.request import Request
from .._numerics.arguments import Columns
from .._numerics.floats import WHOLE_LINE, Floats, Window, last_u
from .libraries.kde import kernels_law

# Mirror images further than this many bandwidths from the support add nothing in float64.
_MIRROR_REACH = 40.0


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


def bandwidth(sample: Sample) -> float:
    """Return Scott's width, as `scipy.stats.gaussian_kde` has it."""
    total = sample.weights.sum()
    shares = sample.weights / total
    effective = total**2 / sample.squares
    if sample.values.size < 2 or not effective > 1:
        raise InversionError(
            f'`data` has only the value {sample.values[0]}, so "kde" has no width to go by. '
            'Use method="steps".'
        )
    spread = sample.values - shares @ sample.values
    unit = np.abs(spread).max()
    variance = shares @ (spread / unit) ** 2 / (1 - 1 / effective)
    return float(unit * math.sqrt(variance) * effective**-0.2)


def smoothed_law(
    sample: Sample, width: float, support: Window, window: Window, request: Request
) -> Law:
    """Return a sum of normals, each folded back into the support at its ends."""
    low, high = support
    reach = _MIRROR_REACH * width
    centres = [sample.values]
    weights = [sample.weights]
    for wall, step in ((low, low - high), (high, high - low)):
        x, w = sample.values, sample.weights
        while math.isfinite(wall) and x.size:  # the images in two mirrors go on without end
            x = wall + (wall - x)
            near = (x > low - reach) & (x < high + reach)
            x = x[near]
            w = w[near]
            wall = wall + step
            centres.append(x)
            weights.append(w)
    inside = overlap(support, window)
    return kernels_law(np.concatenate(centres), np.concatenate(weights), width, inside, request)


def is_ecdf(dist: Any) -> bool:
    """Recognise the result of `scipy.stats.ecdf`, or its `cdf` or `sf` part."""
    return "scipy.stats" in sys.modules and all(
        hasattr(getattr(dist, "cdf", dist), name) for name in ("quantiles", "probabilities")
    )


def ecdf_law(dist: Any, window: Window, _: Request) -> Law:
    """Return the steps of an empirical CDF, or of a Kaplan-Meier estimate."""
    curve = getattr(dist, "cdf", dist)
    x = np.array(curve.quantiles, np.float64)
    cumulative = np.array(curve.probabilities, np.float64)
    if curve.evaluate(-np.inf):
        cumulative = 1 - cumulative
    if not (x.size and np.isfinite(x).all()):
        raise InversionError("This ecdf has no steps, or has some at infinity. Check its sample.")
    # Those who outlive a censored sample are an atom at its last time.
    cumulative[-1] = 1
    return with_cumulative(Weighted(x, np.diff(cumulative, prepend=0), window), cumulative)
