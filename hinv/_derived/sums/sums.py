"""A weighted sum of independent variables."""

import functools
import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError
from ..._laws.base import Law
from ..._laws.counts.weights import Weighted
from ..._laws.request import Request
from ..._numerics.floats import Floats, Window
from ..atoms import Atoms
from ..censoring import with_atom
from ..component import Component
from ..interpolate import Tolerance
from .convolution import ZERO, convolve, power, total
from .fourier import by_fourier
from .lattice import by_rounding
from .measure import Measure, measure_of, tolerance_for
from .random_sum import Copies, RandomSum
from .recurrences import despite_recurrences
from .routes import Route, Routes, added_up, most_exact

# Up to this many convolutions are done directly, which keeps the tails. More take over a second.
_FEW_CONVOLUTIONS = 12


class Term(NamedTuple):
    """A law, the weight of each copy, the index of the first in the user's list, and a constant."""

    component: Component
    weights: Floats
    place: int
    shift: Fraction = Fraction(0)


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


def _finite_sum(terms: Sequence[Term], request: Request) -> Law:
    tolerance = tolerance_for(request, 2 * max(sum(term.weights.size for term in terms), 1))
    groups = [
        Copies.of(measure_of(term.component, tolerance, request), term.weights) for term in terms
    ]
    if shift := float(sum(term.shift for term in terms)):
        groups.append(Copies(Measure(Atoms(np.array([shift]), np.ones(1)))))
    return sum_of(groups, tolerance, request).law(_support(terms, shift), request)


def sum_of(groups: Sequence[Copies], tolerance: Tolerance, request: Request) -> Measure:
    """Return the measure of the sum of the groups."""
    if not groups:
        return ZERO
    random_sum = RandomSum(groups)
    smooth = [group for group in groups if group.measure.panels]

    @functools.cache
    def discrete() -> Measure:
        return _directly([group for group in groups if not group.measure.panels], tolerance)

    def taking(way: Callable[..., Measure | None]) -> Measure | None:
        return way(discrete(), smooth, tolerance, request)

    ways = [_last_apart, _together] if smooth and request.cross_check else [_together]
    routes: list[Route] = [functools.partial(taking, way) for way in ways]
    if smooth and len(smooth) < len(groups):  # a smooth term hides any number of atoms
        routes.append(functools.partial(by_fourier, random_sum, request))
        routes.append(functools.partial(_smooth_first, groups, smooth, tolerance, request))
    approaches = Routes(
        functools.partial(most_exact, routes, request),
        functools.partial(despite_recurrences, random_sum, request),
        functools.partial(by_rounding, random_sum, request),
    )
    return added_up(random_sum, approaches, request)


def _smooth_first(
    groups: Sequence[Copies], smooth: list[Copies], tolerance: Tolerance, request: Request
) -> Measure | None:
    """Add the discrete terms one by one, so that their sums are never listed."""
    discrete = [group for group in groups if not group.measure.panels]
    if sum(group.counts.sum() for group in discrete) > _FEW_CONVOLUTIONS:
        return None
    result = _together(ZERO, smooth, tolerance, request)
    for term, copies in (each for group in discrete for each in group.scaled()):
        for _ in range(copies):
            result = result and convolve(result, term, tolerance)
    return result


def _last_apart(
    start: Measure, smooth: list[Copies], tolerance: Tolerance, request: Request
) -> Measure | None:
    """For a cross-check, take one term out and integrate it directly."""
    measure, weights, counts = smooth[-1]
    start = convolve(measure.scaled(float(weights[-1])), start, tolerance)
    counts = np.append(counts[:-1], counts[-1] - 1)
    others = [Copies(measure, weights[counts > 0], counts[counts > 0])] if counts.any() else []
    return _together(start, smooth[:-1] + others, tolerance, request)


def _together(
    start: Measure, smooth: list[Copies], tolerance: Tolerance, request: Request
) -> Measure | None:
    if not smooth:
        return start
    routes: list[Route] = [
        functools.partial(_directly, smooth, tolerance),
        functools.partial(by_fourier, RandomSum(smooth), request),
    ]
    counts = [int(count) for group in smooth for count in group.counts]
    steps = sum(n.bit_length() + n.bit_count() - 1 for n in counts) - 1
    if steps > _FEW_CONVOLUTIONS and not request.needs_tails:
        routes.reverse()
    found = most_exact(routes, request)
    return found and convolve(start, found, tolerance)


def _support(terms: Sequence[Term], shift: float) -> Window:
    ends = [np.sort(np.outer(term.weights, term.component.law.support)) for term in terms]
    low, high = np.concatenate([np.full((1, 2), shift), *ends]).T
    return math.fsum(low), math.fsum(high)


def _directly(groups: Sequence[Copies], tolerance: Tolerance) -> Measure:
    powers = [
        power(measure, int(count), tolerance).scaled(weight)
        for measure, weights, counts in groups
        for weight, count in zip(weights.tolist(), counts.tolist(), strict=True)
    ]
    return total(powers, tolerance)
