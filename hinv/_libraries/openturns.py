"""A one-dimensional OpenTURNS distribution."""

import functools
import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .._derived.computed import Computed
from .._derived.operations import mixture_candidates
from .._errors import InversionError, Refusal, in_percent
from .._inputs.candidates import Candidate, Context, only
from .._inputs.functions import law_from_functions, library_candidates
from .._laws.base import Law, overlap
from .._laws.counts.lattice import Lattice
from .._laws.counts.listed import lattice_law
from .._laws.counts.weights import Listed, Weighted, within
from .._laws.request import Request
from .._numerics.accuracy import LEFT_OUT_SHARE
from .._numerics.floats import Floats, Function, Window
from . import is_openturns

_METHODS = {
    "cdf": "computeCDF",
    "sf": "computeComplementaryCDF",
    "pdf": "computePDF",
    "logpdf": "computeLogPDF",
}
# A law with more parameters than this, or with no more values, is a list and no formula.
_FEW_PARAMETERS = 4


def is_library(dist: Any) -> bool:
    """Say whether it is OpenTURNS's own, and no wrapper of the user's Python."""
    if not (is_openturns(dist) and type(dist).__module__.startswith("openturns")):
        return False
    return "PythonDistribution" not in repr(dist)


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt the distribution. `computeDDF` is left out: many laws only approximate it."""
    if dist.getDimension() != 1:
        raise InversionError(
            f"This OpenTURNS law has {dist.getDimension()} dimensions, and hinv inverts one. "
            "Pass dist.getMarginal(i), or join the marginals with hinv.Joint."
        )
    inner = dist.getImplementation() if hasattr(dist, "getImplementation") else dist
    if (
        type(inner).__name__ == "Mixture" and not dist.isContinuous()
    ):  # each part has its own values
        parts = zip(inner.getDistributionCollection(), inner.getWeights(), strict=True)
        kept, weights = zip(*((part, weight) for part, weight in parts if weight > 0), strict=True)
        return mixture_candidates(dict(enumerate(kept)), np.array(weights), context)
    bounds = dist.getRange()
    # The range is numerical. Only the ends that it flags as finite belong to the support.
    low = bounds.getLowerBound()[0] if bounds.getFiniteLowerBound()[0] else -math.inf
    high = bounds.getUpperBound()[0] if bounds.getFiniteUpperBound()[0] else math.inf
    functions = {name: _on_columns(getattr(dist, method)) for name, method in _METHODS.items()}
    if dist.isDiscrete():
        return only(_discrete_law, dist, functions, (low, high))(context)
    if not dist.isContinuous():  # it has atoms too, and refuses to give a density
        del functions["pdf"], functions["logpdf"]
    breakpoints = np.array(dist.getSingularities() if dist.isContinuous() else [], dtype=float)
    if is_library(dist) and dist.isContinuous():
        return library_candidates(functions, (low, high), context, breakpoints=breakpoints)
    form = functools.partial(law_from_functions, breakpoints=breakpoints)
    return only(form, functions, (low, high))(context)


def _discrete_law(
    dist: Any, functions: dict[str, Function], support: Window, window: Window, request: Request
) -> Law:
    """`isIntegral` is true for Poisson(3) + 0.5 too, so the listed values decide the offset."""
    try:
        values = np.unique(np.array(dist.getSupport()))
    except RuntimeError:  # some laws list no values, such as a maximum, and their CDF shows them
        tails = {name: functions[name] for name in ("cdf", "sf")}
        return law_from_functions(tails, support, window, request)
    built_in = is_library(dist)
    low, high = support
    shift = float(values[0] % 1)
    on_integers = dist.isIntegral() and (np.rint(values - shift) + shift == values).all()
    if not (on_integers and _lists_too_few(dist, high - low, values.size)):
        return _listed(values, functions["cdf"], functions["sf"], support, window, request)
    start = dist.getRange().getLowerBound()[0]
    if built_in and dist.computeCDF(start - 1) == 0 == start:
        low = 0.0  # a count starts at 0, though its range does not flag that end as finite

    def of_k(name: str) -> Function:
        return lambda k: functions[name](k + shift)

    ends = float(np.rint(low - shift)), float(np.rint(high - shift))
    pmf, logpmf, cdf, sf = map(of_k, ("pdf", "logpdf", "cdf", "sf"))
    return lattice_law(
        Lattice(pmf, logpmf, ends, shift, cdf, sf, library=built_in), window, request
    )


def _lists_too_few(dist: Any, span: float, count: int) -> bool:
    """Say whether `getSupport` may have cut the tails of a law on consecutive integers."""
    return math.isinf(span) or (
        dist.getParameter().getSize() <= _FEW_PARAMETERS and count > _FEW_PARAMETERS
    )


def _on_columns(method: Callable[[Any], Any]) -> Function:
    """OpenTURNS would read an array of no rows as one point."""
    return lambda x: np.array(method(np.reshape(x, (-1, 1))) if np.size(x) else []).ravel()


def _listed(
    values: Floats, cdf: Function, sf: Function, support: Window, window: Window, request: Request
) -> Law:
    """Take the probabilities from the CDF, which also shows the tails that the list leaves out."""
    points = np.append(values[0] - max(0.5, 1e-9 * abs(values[0])), values)
    below, above = np.maximum.accumulate(cdf(points)), np.minimum.accumulate(sf(points))
    left_out = float(below[0]), float(above[-1])
    if window[0] > values[0] or window[1] < values[-1]:
        masses = np.where(below[1:] < 0.5, np.diff(below), -np.diff(above))
        law = Weighted(values, masses, window)
        inside = within(values, masses, window)[1].sum()
        lower, upper = np.array(left_out) * [window[0] < values[0], window[1] > values[-1]] / inside
        if (lost := max(lower, upper)) > LEFT_OUT_SHARE * request.u_resolution:
            raise Refusal(
                f"OpenTURNS lists this law's values only from {values[0]:.6g} to {values[-1]:.6g}, "
                f"which leaves out {in_percent(lost)} of the mass on {window}.",
                attainable=lost / LEFT_OUT_SHARE,
            )
        return Computed(law, noise=(lower, upper), direct=True)
    below[0] = above[-1] = 0
    below[-1] = above[0] = 1
    low = support[0] if left_out[0] else float(values[0])
    ends = overlap((low, support[1]), window)
    return Listed(values, below, above, support=ends, noise=left_out)
