"""SciPy's one-dimensional `gaussian_kde`: a mixture of normals with one width."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from .._errors import InversionError
from .._inputs.candidates import Candidate, Context, only
from .._inputs.from_methods import support_of
from .._inputs.from_samples import Sample
from .._inputs.functions import Functions, law_from_functions
from .._laws.base import Law, overlap
from .._laws.densities.density import Integrated
from .._laws.densities.panels import DEGREE, NODES
from .._laws.densities.quadrature import integrate
from .._laws.densities.sampled import Density
from .._laws.densities.scan import Scan
from .._laws.request import Request
from .._numerics.accuracy import NEGLIGIBLE_SHARE
from .._numerics.floats import EMPTY, WHOLE_LINE, Floats, Window

# Pairs of a point and a kernel in one block, which bounds the memory and keeps it in cache.
_BLOCK = 2**16
# A first panel's width in bandwidths. A sum of normals is smooth enough for one series on it.
_PANEL_WIDTH = 2.0
# The log of the furthest kernel changes by this much across a bin. More would cost the far tails
# their digits. A bin must also span this many floats, to keep its points apart.
_BIN_REACH = 4.0
_FINE_BIN = 2**20
# Kernels are summed a little past the reach, so that the cut leaves no jump that matters.
_SPARE_REACH = 1.2
# Until the density has fallen by this much in the log, that cut costs it no digits.
_NEAR_THE_DATA = 30.0
# A far tail costs each kernel within this many widths of the outermost. With more, it is left out.
_EDGE = 4.0
_MOST_AT_AN_EDGE = 5000
# Mirror images further than this many bandwidths from the support add nothing in float64.
_MIRROR_REACH = 40.0


def candidates(dist: Any, context: Context) -> Iterable[Candidate]:
    """Adapt a kernel estimate of SciPy's."""
    return only(kde_law, dist)(context)


def kde_law(kde: Any, window: Window, request: Request) -> Law:
    """Adapt the estimate, by its kernels unless a subclass has a density of its own."""
    data = np.atleast_2d(np.array(kde.dataset, dtype=np.float64))
    if len(data) != 1:
        raise InversionError(
            f"This gaussian_kde has {len(data)} dimensions, and a generator inverts one. "
            "Use hinv.Joint([kde]), or pass kde.marginal(i)."
        )
    if own := _own_density(kde):
        return law_from_functions(own, support_of(kde), window, request)
    width = math.sqrt(float(np.ravel(kde.covariance)[0]))
    return kernels_law(data[0], np.array(kde.weights, dtype=np.float64), width, window, request)


def kernels_law(
    centres: Floats, weights: Floats, width: float, window: Window, request: Request
) -> Law:
    """Integrate a sum of normals, adding at each point only the kernels that can reach it."""
    order = np.argsort(centres)
    order = order[weights[order] > 0]
    centres = centres[order]
    weights = weights[order]

    # A window far from all data is served by the nearest kernels' tails, so they reach further.
    offset = np.abs(centres - centres.clip(*window)).min() / width
    depth = -math.log(NEGLIGIBLE_SHARE * request.finest)
    if window != WHOLE_LINE:
        depth += math.log(weights.max() / weights.min())
    reach = width * math.sqrt(2 * depth + offset**2)

    kernels = _condensed(centres, weights, _BIN_REACH * width**2 / reach)

    def density(x: Floats) -> Floats:
        return _sum_of_kernels(x, *kernels, width, reach * _SPARE_REACH, offset**2 / 2)

    edges = _first_edges(centres, width, reach, window)
    source = Density(density, False, window, EMPTY)
    seen = Scan(source, source.exact_scale(math.log(width)), edges, EMPTY, EMPTY)
    panels = integrate(seen, request)
    log_mass = math.log(panels.total) - offset**2 / 2

    def logs_of(x: Floats) -> Floats:
        logs = np.log(density(x)) - offset**2 / 2
        # Far from the data, the kernels that `density` leaves out are all that there is.
        is_far = logs - log_mass < -math.log(width) - _NEAR_THE_DATA
        logs[is_far] = _far_logs(x[is_far] / width, centres / width, np.log(weights))
        return logs - seen.log_scale

    ends = centres.searchsorted([centres[0] + _EDGE * width, centres[-1] - _EDGE * width])
    is_crowded = max(ends[0], centres.size - ends[1]) > _MOST_AT_AN_EDGE
    law = Integrated(panels, Density(logs_of, True, window, EMPTY), log_mass)
    return law.replace(slow_logs=is_crowded)


def _far_logs(z: Floats, centres: Floats, log_weights: Floats) -> Floats:
    """Add up in logs those kernels of width 1 that are not far behind the nearest."""
    after = centres.searchsorted(z).clip(max=centres.size - 1)
    nearest = np.minimum(np.abs(z - centres[after]), np.abs(z - centres[after - 1]))
    reach = np.hypot(nearest, math.sqrt(2 * (_NEAR_THE_DATA + np.ptp(log_weights))))
    first, stop = centres.searchsorted([z - reach, z + reach]) + np.array([[-1], [1]])
    logs = np.empty(z.size)
    order = z.argsort()
    step = 1 + _BLOCK // int((stop - first).max(initial=1))
    gaps = np.flatnonzero(first[order][1:] >= stop[order][:-1]) + 1
    for at in np.split(order, np.union1d(gaps, np.arange(step, z.size, step))) if z.size else ():
        own = np.s_[max(first[at].min(), 0) : stop[at].max()]
        terms = log_weights[own] - (z[at, None] - centres[own]) ** 2 / 2
        top = terms.max(axis=1)
        logs[at] = np.fmax(top + np.log(np.exp(terms - top[:, None]).sum(axis=1)), -np.inf)
    return logs


def _condensed(centres: Floats, weights: Floats, bin_width: float) -> tuple[Floats, Floats]:
    """Replace the kernels of each crowded bin by a few at Chebyshev points that sum to the same.

    A kernel is smooth in its centre, so each is an interpolation between those few.
    """
    bins = np.flatnonzero(np.diff(np.floor((centres - centres[0]) / bin_width), prepend=-1))
    parts: list[Any] = list(
        zip(np.split(centres, bins[1:]), np.split(weights, bins[1:]), strict=True)
    )
    for i in np.flatnonzero(np.diff(bins, append=centres.size) > 2 * NODES.size):
        x, w = parts[i]
        start = parts[i][0][0]
        span = np.ptp(parts[i][0])
        if span > _FINE_BIN * math.ulp(abs(start) + span):
            nodes = start + span * (1 + NODES) / 2
            bases = (chebyshev.chebvander((a - start) / span * 2 - 1, DEGREE) for a in (nodes, x))
            parts[i] = nodes, np.linalg.solve(next(bases).T, w @ next(bases))
    return np.concatenate([x for x, _ in parts]), np.concatenate([w for _, w in parts])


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
