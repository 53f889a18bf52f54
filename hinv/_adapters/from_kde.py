"""SciPy's one-dimensional `gaussian_kde`: a mixture of normals with one width."""

import math
from typing import Any

import numpy as np

from .._density.density import law_from_panels
from .._density.quadrature import integrate
from .._density.sampled import Density
from .._density.scan import NEGLIGIBLE_SHARE, Scan
from .._errors import InversionError
from .._laws.floats import EMPTY, Floats
from .._laws.law import WHOLE_LINE, Law, Request, Window
from .from_methods import support_of
from .functions import Functions, law_from_functions

# Pairs of a point and a kernel in one block, which bounds the memory and keeps it in cache.
_BLOCK = 2**16
# A first panel's width in bandwidths. A sum of normals is smooth enough for one series on it.
_PANEL_WIDTH = 2.0


def is_kde(dist: Any) -> bool:
    """Recognise the estimate by its parts. One that has its own CDF is a law like any other."""
    parts = all(hasattr(dist, name) for name in ("dataset", "weights", "covariance"))
    return parts and not hasattr(dist, "cdf")


def kde_law(kde: Any, window: Window, request: Request) -> Law:
    """Integrate the estimate, summing at each point only the kernels that can reach it."""
    data = np.atleast_2d(np.array(kde.dataset, dtype=np.float64))
    if len(data) != 1:
        raise InversionError(
            f"This gaussian_kde has {len(data)} dimensions, and hinv inverts one. "
            "Pass kde.marginal(i)."
        )
    if own := _own_density(kde):
        return law_from_functions(own, support_of(kde), window, request)
    weights = np.array(kde.weights, dtype=np.float64)
    order = np.argsort(data[0])
    order = order[weights[order] > 0]
    centres, weights = data[0, order], weights[order]
    width = math.sqrt(float(np.ravel(kde.covariance)[0]))

    # A window far from all data is served by the nearest kernels' tails, so they reach further.
    offset = np.abs(centres - centres.clip(*window)).min() / width
    depth = -math.log(NEGLIGIBLE_SHARE * request.finest)
    if window != WHOLE_LINE:
        depth += math.log(weights.max() / weights.min())
    reach = width * math.sqrt(2 * depth + offset**2)

    def density(x: Floats) -> Floats:
        return _sum_of_kernels(x, centres, weights, width, reach * 1.2, offset**2 / 2)

    edges = _first_edges(centres, width, reach, window)
    source = Density(density, False, window, EMPTY)
    seen = Scan(source, source.exact_scale(math.log(width)), edges, EMPTY, EMPTY)
    panels = integrate(seen, request)
    log_mass = math.log(panels.total) - offset**2 / 2
    return law_from_panels(panels, source, log_mass)


def _own_density(kde: Any) -> Functions:
    """Return the density of a subclass that has replaced SciPy's, as by reflecting it."""
    for name in ("pdf", "evaluate", "__call__", "logpdf"):
        method = getattr(kde, name, None)
        if callable(method) and not (getattr(method, "__module__", "") or "").startswith("scipy."):
            return {"logpdf" if name == "logpdf" else "pdf": method}
    return {}


def _first_edges(centres: Floats, width: float, reach: float, window: Window) -> Floats:
    """Return an even grid over the stretches that some kernel reaches."""
    apart = np.flatnonzero(np.diff(centres) > 2 * reach)
    starts = (centres[np.append(0, apart + 1)] - reach).clip(*window)
    ends = (centres[np.append(apart, -1)] + reach).clip(*window)
    grids = [
        np.linspace(start, end, 2 + int((end - start) / (_PANEL_WIDTH * width)))
        for start, end in zip(starts, ends, strict=True)
    ]
    return np.unique(np.concatenate(grids))


def _sum_of_kernels(
    x: Floats, centres: Floats, weights: Floats, width: float, reach: float, boost: float
) -> Floats:
    order = np.argsort(x)
    x, result = x[order], np.empty(x.size)
    first, last = np.searchsorted(centres, x - reach), np.searchsorted(centres, x + reach)
    at = 0
    while at < x.size:
        count = 1  # take neighbouring points together while their kernels fit in one block
        while at + 2 * count <= x.size and (
            2 * count * (last[at + 2 * count - 1] - first[at]) <= _BLOCK
        ):
            count *= 2
        near = slice(first[at], last[at + count - 1])
        z = np.subtract.outer(x[at : at + count], centres[near])
        z /= width * math.sqrt(2)
        z *= z
        np.subtract(boost, z, out=z)
        # Far pairs would underflow, which is slow, and a sum must not depend on its block.
        z[z < boost - (reach / width) ** 2 / 2] = -np.inf
        result[order[at : at + count]] = np.exp(z, out=z) @ weights[near]
        at += count
    return result
