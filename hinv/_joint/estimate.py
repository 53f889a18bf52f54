"""The mean of a function by randomised quasi-Monte Carlo, with its standard error."""

import math
import numbers
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from .._numerics.floats import SMALLEST_NORMAL, Floats, all_inside
from .._sampling.arrays import as_real, deliver
from .._sampling.qmc import qmc_count, quasi_points
from .._sampling.uniforms import DefaultStream, RandomSource, Shape
from .._tables.kernels.sources import is_source, uniforms
from .pipeline import Pipeline

# The points that the function gets at once, and the values that they may hold.
_BLOCK = 2**14
_MOST_VALUES = 2**20


class Estimate(NamedTuple):
    """The result of `Joint.estimate`. Each field is a float, or has the shape of one result.

    Attributes
    ----------
    value : float or ndarray
        The mean over all replicates.
    standard_error : float or ndarray
        The standard deviation of the replicates' means, over the root of their number.
    """

    value: Any
    standard_error: Any


Estimate.__module__ = "hinv"


def estimated(
    joint: Any, function: Callable[[Floats], Any], size: Any, replicates: Any, stream: RandomSource
) -> Estimate:
    """Return the estimate from so many scrambles of `size` Sobol points."""
    if not callable(function):
        raise TypeError(f"`function` must be a function of (n, d) points, not {function!r:.80}.")
    for name, count, least in (("size", size, 1), ("replicates", replicates, 2)):
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or count < least:
            raise ValueError(f"`{name}` must be an integer of {least} or more, not {count!r}.")

    means: list[Floats] = []
    shape = None
    for _ in range(replicates):
        mean: Any = 0.0
        for u in _blocks(joint._table, int(size), stream):
            values = _values(function, joint, u, shape)
            shape = values.shape[1:]
            mean = mean + (values / size).sum(axis=0)
        means.append(mean)

    # In a unit of their own size, since the square of a likelihood often underflows.
    unit = np.abs(means).max(axis=0).clip(SMALLEST_NORMAL)
    deviation = unit * np.std(means / unit, axis=0, ddof=1)
    found = np.sum(np.divide(means, replicates), axis=0), deviation / math.sqrt(replicates)
    return Estimate(*(deliver(np.asarray(each), None) for each in found))


def _blocks(pipeline: Pipeline, size: int, stream: RandomSource) -> Iterator[Floats]:
    """Yield the points of one scramble. The user's own copula gets them all at once."""
    d = pipeline.width
    count = qmc_count((size,), d, None)
    source = quasi_points(pipeline.backend, (size, d), count, None, DefaultStream(), stream)
    step = size if pipeline.needs_all_points else max(min(_BLOCK, _MOST_VALUES // d), 1)
    for at in range(0, size, step):
        if is_source(source):
            yield uniforms(pipeline.backend, source, at * d, np.empty((min(step, size - at), d)))
        else:
            yield source[at : at + step]


def _values(
    function: Callable[[Floats], Any], joint: Any, u: Floats, shape: Shape | None
) -> Floats:
    """Return the function's values, which have this shape for each point if that is known."""
    values = as_real("function(x)", function(joint(u))).astype(np.float64, copy=False)
    if values.shape[:1] != u.shape[:1] or shape not in (None, values.shape[1:]):
        raise ValueError(
            f"`function` returned shape {values.shape} for points of shape {u.shape}. It must "
            "return one value or one row for each point, and as many each time. Use "
            "np.column_stack for several values."
        )
    if not all_inside(values):
        index = np.unravel_index(np.isfinite(values).argmin(), values.shape)
        point = joint(u)[index[0]]  # the function may have changed its own copy
        raise ValueError(
            f"`function` is {values[index]} at the point {point.tolist()}, so its mean is not "
            "known. Fix it there, or keep the law to where it holds."
        )
    return values
