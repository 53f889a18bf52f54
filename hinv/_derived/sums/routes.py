"""The choice among the ways to add up terms."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from ..._errors import InversionError
from ..._laws.request import Request
from ..._numerics.accuracy import MOST_COMPUTED_SHARE
from ..atoms import MOST_ATOMS, TooManyValues
from .lattice import SharedLattice
from .measure import Measure
from .random_sum import RandomSum

# Returns a total, or nothing if it does not apply.
Route = Callable[[], Measure | None]

# The share of the resolution at which no other route is tried. A table can still have the rest.
_ENOUGH = 0.9 * MOST_COMPUTED_SHARE
# If more draws fill a longer lattice, one FFT is much quicker than direct sums, which keep tails.
_FEW_DRAWS = 2
_LONG_LATTICE = 2**17
# Terms on too long a lattice are not listed if they can be chosen in this many ways.
_HOPELESS_CHOICES = 1e12
# The errors that the approximations can reach.
_BEST_BY_SCAN = 1e-8
_BEST_BY_ROUNDING = 5e-6
_USUAL_BY_ROUNDING = 1e-5
_TOO_MANY = "terms whose sum has too many distinct values to list"


def most_exact(routes: Iterable[Route], request: Request) -> Measure | None:
    """Return the first result that leaves room for a table, or else the best."""
    results = []
    for route in routes:
        try:
            found = route()
        except TooManyValues:
            continue
        if found:
            results.append(found)
            if found.error <= _ENOUGH * request.u_resolution:
                break
    return min(results, key=lambda each: each.error, default=None)


class Routes(NamedTuple):
    """The ways to one total. A scan is given the error past which it is not worth finishing."""

    exact: Route
    scan: Callable[[float], Measure | None]
    rounding: Route


def added_up(random_sum: RandomSum, routes: Routes, request: Request) -> Measure:
    """Return the total by an exact route. If that has too many values, bound an approximation."""
    best = most_exact(_exact_routes(random_sum, routes.exact, request), request)
    enough = _ENOUGH * request.u_resolution

    def beats(found: Measure | None, error: float) -> bool:
        return bool(found and found.error <= max(error, enough) and not request.cross_check)

    if best and best.error <= max(_BEST_BY_SCAN, enough):
        return best
    by_scan = most_exact([lambda: routes.scan(_USUAL_BY_ROUNDING)], request)
    rounded = None if beats(by_scan, _BEST_BY_ROUNDING) else routes.rounding()
    if not (by_scan or beats(rounded, 4 * _USUAL_BY_ROUNDING)):
        by_scan = most_exact([lambda: routes.scan(math.inf)], request)
    if results := sorted(filter(None, [best, by_scan, rounded]), key=lambda each: each.error):
        chosen = results[1] if request.cross_check and len(results) > 1 else results[0]
        return chosen if best else replace(chosen, source=_TOO_MANY)
    raise InversionError(
        "The sum has too many terms to convolve them or to round them to a lattice, and is not "
        "smooth enough for a Fourier integral. Cut a count's tail off, as a generator with a "
        "`domain` does, or round the terms with Distribution.transform. Either changes the law."
    )


def _exact_routes(random_sum: RandomSum, exact: Route, request: Request) -> Iterator[Route]:
    lattice = SharedLattice.of(random_sum)
    if not lattice:
        yield exact
        return
    routes = [exact, lambda: lattice.exactly(random_sum)]
    log_choices = _log_choices(random_sum)
    if lattice.size > 2 * MOST_ATOMS and log_choices > math.log(_HOPELESS_CHOICES):
        return
    draws = random_sum.count.mean * sum(group.counts.sum() for group in random_sum.groups)
    is_filled = draws > _FEW_DRAWS and log_choices > math.log(lattice.size)
    prefers_fft = is_filled and lattice.size > _LONG_LATTICE and not request.needs_tails
    yield from reversed(routes) if prefers_fft != request.cross_check else routes


def _log_choices(random_sum: RandomSum) -> float:
    """Return the log of the number of ways to choose the values of a typical total."""
    total = 0.0
    for measure, _, counts in random_sum.groups:
        values = 1 / float(measure.atoms.masses @ measure.atoms.masses)  # those that matter
        for n in (counts * random_sum.count.mean).tolist():
            total += math.lgamma(values + n) - math.lgamma(values) - math.lgamma(n + 1)
    return total
