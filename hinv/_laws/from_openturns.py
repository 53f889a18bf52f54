"""A one-dimensional OpenTURNS distribution."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._errors import InversionError
from .floats import Floats
from .from_weights import weights_law
from .functions import law_from_functions
from .law import Law, Request, Window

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
    if dist.isDiscrete():
        values = np.array(dist.getSupport()).ravel()
        return weights_law(values, np.array(dist.getProbabilities()), window)

    def on_columns(method: Callable[[Any], Any]) -> Callable[[Floats], Floats]:
        return lambda x: np.array(method(np.reshape(x, (-1, 1)))).ravel()

    functions = {name: on_columns(getattr(dist, method)) for name, method in _METHODS.items()}
    breakpoints = np.array(dist.getSingularities(), dtype=np.float64)
    return law_from_functions(functions, (low, high), window, request, breakpoints=breakpoints)
