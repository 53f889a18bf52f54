"""A weighted sum of independent variables."""

import functools
import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._numerics.accuracy import MOST_COMPUTED_SHARE
from ..._numerics.floats import WHOLE_LINE, Floats, Indices, Window
from ..._numerics.legendre import Complex
from ..base import Law
from ..counts.weights import Weighted
from ..densities.interpolate import Tolerance
from ..derived.censoring import with_atom
from ..derived.component import Component
from ..request import Request
from . import fourier
from .convolution import ZERO, convolve, power, total
from .measure import Measure, measure_of, tolerance_for

# Up to this many convolutions are done directly, which keeps the tails. More take over a second.
FEW_CONVOLUTIONS = 12


class Term(NamedTuple):
    """A law, the weight of each of its copies, and the index of the first in the user's list."""

    component: Component
    weights: Floats
    place: int


class _Copies(NamedTuple):
    """A measure, its distinct weights, and how often each stands."""

    measure: Measure
    weights: Floats
    counts: Indices


def sum_law(terms: Sequence[Term], request: Request) -> Law:
    """Add up the discrete terms exactly, and the others by the quickest route that serves."""
    for term in terms:
        if term.component.at_infinity and term.weights.min() < 0:
            raise InversionError(
                f"The component at index {term.place} has mass at inf and a negative weight, and "
                "a law can have no mass at -inf. Change the signs of all the weights."
            )
    log_finite = sum(term.weights.size * np.log1p(-term.component.at_infinity) for term in terms)
    return given_finite(functools.partial(_finite_sum, terms, request), log_finite, request)


def given_finite(make: Callable[[], Law], log_finite: float, request: Request) -> Law:
    """Add the mass at infinity to the law that a sum has if all its terms are finite."""
    if not (share := math.exp(log_finite)):
        return Weighted(np.array([math.inf]), np.ones(1))
    return (
        with_atom(make(), math.inf, share, -math.expm1(log_finite), request)
        if log_finite
        else make()
    )


def most_exact(routes: Iterable[Callable[[], Measure | None]], request: Request) -> Measure | None:
    """Return the first result that leaves room for a table, or else the best."""
    results = []
    for route in routes:
        if found := route():
            results.append(found)
            if found.error <= MOST_COMPUTED_SHARE / 2 * request.u_resolution:
                break
    return min(results, key=lambda each: each.error, default=None)


def _finite_sum(terms: Sequence[Term], request: Request) -> Law:
    tolerance = tolerance_for(request, 2 * max(sum(term.weights.size for term in terms), 1))
    groups = [
        _Copies(
            measure_of(term.component, tolerance, request),
            *np.unique(term.weights, return_counts=True),
        )
        for term in terms
    ]
    smooth = [group for group in groups if group.measure.panels]
    discrete = _directly([group for group in groups if not group.measure.panels], tolerance)
    ways = [_last_apart, _together] if smooth and request.cross_check else [_together]
    routes = (functools.partial(way, discrete, smooth, tolerance, request) for way in ways)
    return (most_exact(routes, request) or ZERO).law(_support(terms), request)


def _last_apart(
    start: Measure, smooth: list[_Copies], tolerance: Tolerance, request: Request
) -> Measure:
    """For a cross-check, take one term out and integrate it directly."""
    measure, weights, counts = smooth[-1]
    start = convolve(measure.scaled(float(weights[-1])), start, tolerance)
    counts = counts - (np.arange(counts.size) == counts.size - 1)
    others = [_Copies(measure, weights[counts > 0], counts[counts > 0])] * bool(counts.any())
    return _together(start, smooth[:-1] + others, tolerance, request)


def _together(
    start: Measure, smooth: list[_Copies], tolerance: Tolerance, request: Request
) -> Measure:
    routes: list[Callable[[], Measure | None]] = [
        functools.partial(_directly, smooth, tolerance),
        functools.partial(_by_fourier, smooth, request),
    ]
    counts = [int(count) for group in smooth for count in group.counts]
    steps = sum(n.bit_length() + n.bit_count() - 1 for n in counts) - 1
    if steps > FEW_CONVOLUTIONS and not request.needs_tails:
        routes.reverse()
    return convolve(start, most_exact(routes, request) or ZERO, tolerance)


def _support(terms: Sequence[Term]) -> Window:
    ends = [np.sort(np.outer(term.weights, term.component.law.support)) for term in terms]
    low, high = np.concatenate([np.zeros((1, 2)), *ends]).T
    return math.fsum(low), math.fsum(high)


def _directly(groups: Sequence[_Copies], tolerance: Tolerance) -> Measure:
    powers = [
        power(measure, int(count), tolerance).scaled(weight)
        for measure, weights, counts in groups
        for weight, count in zip(weights.tolist(), counts.tolist(), strict=True)
    ]
    return total(powers, tolerance)


def _by_fourier(groups: Sequence[_Copies], request: Request) -> Measure | None:
    """Return nothing if the sum is not smooth enough to show where its function ends."""
    if not groups or max(group.measure.atoms.values.size for group in groups) > fourier.MOST_ATOMS:
        return None
    scale = max(
        fourier.spread(measure) * float(np.abs(weights).max()) for measure, weights, _ in groups
    )
    log_grid = fourier.LOG_GRID / scale

    def over_copies(function: Callable[[Measure, Floats], Complex | Floats], t: Floats) -> Complex:
        each = (
            counts @ function(measure, np.outer(weights, t).ravel()).reshape(weights.size, -1)
            for measure, weights, counts in groups
        )
        return np.exp(sum(each))

    def cf(t: Floats) -> Complex:
        return over_copies(
            lambda measure, s: fourier.log1p(fourier.less_one(measure, s, measure.median)), t
        )

    ceiling = over_copies(
        lambda measure, s: np.log(fourier.ceiling(measure, np.abs(s))), log_grid
    ).real
    if math.isinf(end := fourier.first_under(log_grid, ceiling, fourier.NEGLIGIBLE)):
        return None
    width = fourier.half_width(lambda t: np.abs(cf(t)), 0.5, end)
    if (count := end / (4 * width)) * sum(
        group.weights.size for group in groups
    ) > 4 * fourier.MOST_SAMPLES:
        return None
    terms = [
        (measure.scaled(w), n)
        for measure, weights, counts in groups
        for w, n in zip(weights.tolist(), counts.tolist(), strict=True)
    ]
    centre = sum(
        Fraction(measure.median) * Fraction(w) * int(n)
        for measure, weights, counts in groups
        for w, n in zip(weights.tolist(), counts, strict=True)
    )
    shift = float(centre), float(centre - Fraction(float(centre)))
    t = 4 * width * np.arange(1, count + 2)
    return fourier.from_product(cf, 1.0, width, t, terms, shift, WHOLE_LINE, request)
