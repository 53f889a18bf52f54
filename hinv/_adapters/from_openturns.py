"""A one-dimensional OpenTURNS distribution."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from .._errors import InversionError
from .._laws.floats import Floats
from .._laws.law import Function, Law, Request, Window, overlap
from .from_weights import weights_law
from .functions import law_from_functions
from .steps import step_law

_METHODS = {
    "cdf": "computeCDF",
    "sf": "computeComplementaryCDF",
    "pdf": "computePDF",
    "logpdf": "computeLogPDF",
}


def is_openturns(dist: Any) -> bool:
    """Recognise the distribution by its methods."""
    return hasattr(dist, "computeCDF") and hasattr(dist, "getRange")


def openturns_law(dist: Any, window: Window, request: Request) -> Law:
    """Adapt the distribution. `computeDDF` is left out: many laws only approximate it."""
    if dist.getDimension() != 1:
        raise InversionError(
            f"This OpenTURNS law has {dist.getDimension()} dimensions, and hinv inverts one. "
            "Pass dist.getMarginal(i), or join the marginals with hinv.Joint."
        )
    bounds = dist.getRange()
    # The range is numerical. Only the ends that it flags as finite belong to the support.
    low = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -math.inf
    high = bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else math.inf
    functions = {name: _on_columns(getattr(dist, method)) for name, method in _METHODS.items()}
    if dist.isDiscrete():
        values = np.unique(np.array(dist.getSupport()))
        return _discrete(values, functions["cdf"], functions["sf"], (low, high), window)
    if not dist.isContinuous():  # it has atoms too, and refuses to give a density
        del functions["pdf"], functions["logpdf"]
    breakpoints = np.array(dist.getSingularities() if dist.isContinuous() else [], dtype=float)
    return law_from_functions(functions, (low, high), window, request, breakpoints=breakpoints)


def _on_columns(method: Callable[[Any], Any]) -> Function:
    return lambda x: np.array(method(np.reshape(x, (-1, 1)))).ravel()


def _discrete(values: Floats, cdf: Function, sf: Function, support: Window, window: Window) -> Law:
    """Take the levels from the CDF, which also shows the tails that the list leaves out."""
    points = np.append(values[0] - max(0.5, 1e-9 * abs(values[0])), values)
    below, above = np.maximum.accumulate(cdf(points)), np.minimum.accumulate(sf(points))
    if window[0] > values[0] or window[1] < values[-1]:
        return weights_law(
            values, np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), window
        )
    left_out = float(below[0]), float(above[-1])
    below[-1], above[-1] = 1, 0
    low = support[0] if left_out[0] else float(values[0])
    return replace(
        step_law(values, below[1:], above[1:], overlap((low, support[1]), window)), noise=left_out
    )
