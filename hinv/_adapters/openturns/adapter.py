"""A one-dimensional OpenTURNS distribution."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._discrete.lattice import Lattice
from ..._discrete.listed import lattice_law
from ..._discrete.steps import step_law, within
from ..._discrete.weights import weights_law
from ..._errors import InversionError, Refusal
from ..._laws.floats import Floats
from ..._laws.law import Function, Law, Request, Window, overlap
from ..functions import law_from_functions, library_law

_METHODS = {
    "cdf": "computeCDF",
    "sf": "computeComplementaryCDF",
    "pdf": "computePDF",
    "logpdf": "computeLogPDF",
}
# A law with more parameters than this, or with no more values, is a list and no formula.
_FEW_PARAMETERS = 4
# The mass that a list may leave out, as a share of the resolution.
_LEFT_OUT_SHARE = 0.1


def is_openturns(dist: Any) -> bool:
    """Recognise the distribution by its methods."""
    return hasattr(dist, "computeCDF") and hasattr(dist, "getRange")


def is_built_in_openturns(dist: Any) -> bool:
    """Say whether it is OpenTURNS's own, and no wrapper of the user's Python."""
    if not (is_openturns(dist) and type(dist).__module__.startswith("openturns")):
        return False
    return "PythonDistribution" not in repr(dist)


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
    built_in = is_built_in_openturns(dist)
    if dist.isDiscrete() and dist.isIntegral() and _lists_too_few(dist, high - low):
        if (
            built_in
            and dist.computeCDF(bounds.getLowerBound()[0] - 1) == 0 == bounds.getLowerBound()[0]
        ):
            low = 0.0  # a count starts at 0, though its range does not flag that end as finite
        pmf, cdf, sf = (functions[name] for name in ("pdf", "cdf", "sf"))
        lattice = Lattice(pmf, functions["logpdf"], (low, high), 0.0, cdf, sf, library=built_in)
        return lattice_law(lattice, window, request)
    if dist.isDiscrete():
        values = np.unique(np.array(dist.getSupport()))
        return _discrete(values, functions["cdf"], functions["sf"], (low, high), window, request)
    if not dist.isContinuous():  # it has atoms too, and refuses to give a density
        del functions["pdf"], functions["logpdf"]
    breakpoints = np.array(dist.getSingularities() if dist.isContinuous() else [], dtype=float)
    build = library_law if built_in and dist.isContinuous() else law_from_functions
    return build(functions, (low, high), window, request, breakpoints=breakpoints)


def _lists_too_few(dist: Any, span: float) -> bool:
    """Say whether `getSupport` may have cut the tails of a law on consecutive integers."""
    return math.isinf(span) or (
        dist.getParameter().getSize() <= _FEW_PARAMETERS
        and dist.getSupport().getSize() > _FEW_PARAMETERS
    )


def _on_columns(method: Callable[[Any], Any]) -> Function:
    return lambda x: np.array(method(np.reshape(x, (-1, 1)))).ravel()


def _discrete(
    values: Floats, cdf: Function, sf: Function, support: Window, window: Window, request: Request
) -> Law:
    """Take the levels from the CDF, which also shows the tails that the list leaves out."""
    points = np.append(values[0] - max(0.5, 1e-9 * abs(values[0])), values)
    below, above = np.maximum.accumulate(cdf(points)), np.minimum.accumulate(sf(points))
    left_out = float(below[0]), float(above[-1])
    if window[0] > values[0] or window[1] < values[-1]:
        masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        law, inside = weights_law(values, masses, window), within(values, masses, window)[1].sum()
        lower, upper = np.array(left_out) * [window[0] < values[0], window[1] > values[-1]] / inside
        if (lost := max(lower, upper)) > _LEFT_OUT_SHARE * request.u_resolution:
            raise Refusal(
                f"OpenTURNS lists this law's values only from {values[0]:.6g} to {values[-1]:.6g}, "
                f"which leaves out a share of {lost:.1e} of the mass on {window}.",
                attainable=lost / _LEFT_OUT_SHARE,
            )
        return replace(law, noise=(lower, upper))
    below[-1], above[-1] = 1, 0
    low = support[0] if left_out[0] else float(values[0])
    return replace(
        step_law(values, below[1:], above[1:], overlap((low, support[1]), window)), noise=left_out
    )
