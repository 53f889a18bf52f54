"""The sum of a random number of claims. Its law is a polynomial in the law of one claim."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._errors import InversionError, in_percent
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LOWER, UPPER
from ..atoms import Atoms, refuse_three_of
from ..component import Component
from ..interpolate import Tolerance
from .convolution import ZERO, convolve, power
from .fourier import NEGLIGIBLE, by_fourier
from .lattice import by_rounding
from .measure import Measure, measure_of, mixed, tolerance_for
from .random_sum import Copies, Count, RandomSum
from .recurrences import despite_recurrences
from .routes import Route, Routes, added_up, most_exact
from .sums import given_finite

# Counts under the first of these that works are convolved directly. Sums of more claims are smooth
# enough for the Fourier route.
_DIRECT_COUNTS = (1, 9, 16, 36, 64, 144)
# The most counts that are convolved directly, for claims with a density and for discrete ones.
_MOST_DIRECT = {True: 2500, False: 2**20}
# Where the atoms are too many to list, sums of few claims are listed up to so many values.
_FEW_VALUES = 2**16


def _read_count(component: Component, request: Request) -> tuple[Count, float]:
    """Return the masses of a law on 0, 1, 2, ... and the mass left out, or refuse another law."""
    (values, masses), unlisted = component.all_atoms(request)
    wrong = (values < 0) | (values % 1 != 0)
    fault = f"it has the value {values[wrong][masses[wrong].argmax()]:.17g}" if wrong.any() else ""
    if component.at_infinity:
        fault = "it has mass at inf"
    elif (rest := 1 - masses.sum() - unlisted.sum()) > component.request.u_resolution * 8:
        fault = f"{in_percent(rest)} of its mass is continuous"
    if fault:
        raise InversionError(
            f"The count must be a law on 0, 1, 2, ..., but {fault}. The count comes first, and the "
            "severity second. To round a law, use Distribution.transform, which changes it."
        )
    kept = values < values[0] + _MOST_DIRECT[False] * 4
    dense = np.bincount((values[kept] - values[0]).astype(np.intp), masses[kept])
    return Count(int(values[0]), dense.astype(float)), float(unlisted.sum() + masses[~kept].sum())


def compound_law(
    number: Component, severity_of: Callable[[float], Component], request: Request
) -> Law:
    """Return the law of the sum of so many claims. A claim's law is made for their mean number."""
    count, left_out = _read_count(number, request)
    severity = severity_of(max(count.mean, 1))
    log_finite = 0.0
    if endless := severity.at_infinity:
        logs = np.where(count.values > 0, count.values * np.log1p(-endless), 0)
        lost = -float(count.masses @ np.expm1(logs))
        masses = count.masses * np.exp(logs)
        log_finite = float(np.log1p(-lost) if lost < 0.5 else np.log(masses.sum()))
        count = count._replace(masses=masses / masses.sum())
    finite = functools.partial(_finite_law, count, number, left_out, severity, request)
    return given_finite(finite, log_finite, request)


def _finite_law(
    count: Count, own: Component, left_out: float, severity: Component, request: Request
) -> Law:
    tolerance = tolerance_for(request, 2 * max(count.mean, 4))
    if count.values[-1] == 0 or severity.at_infinity == 1:
        return ZERO.law((0.0, 0.0), request)
    claim = measure_of(severity, tolerance, request)
    ways = [_first_apart, _total] if request.cross_check and claim.panels else [_total]
    routes = [functools.partial(way, count, claim, tolerance, request) for way in ways]
    approaches = Routes(
        functools.partial(most_exact, routes, request),
        functools.partial(_despite_recurrences, count, claim, tolerance, request),
        functools.partial(_by_rounding, count, claim, request),
    )
    result = added_up(RandomSum([Copies(claim)], count), approaches, request)
    noise = np.array([own.noise(LOWER), own.noise(UPPER) + left_out])
    result = replace(
        result,
        error=result.error + own.law.error + left_out,
        noise=result.noise + (noise if severity.law.support[LOWER] >= 0 else noise.sum()),
    )
    with np.errstate(invalid="ignore"):
        corners = np.outer(own.law.support, severity.law.support)
    corners = np.where(np.isnan(corners), 0, corners)  # no claims, or claims of 0
    return result.law((float(corners.min()), float(corners.max())), request)


def _first_apart(
    count: Count, claim: Measure, tolerance: Tolerance, request: Request
) -> Measure | None:
    """For a cross-check, take the first claim out and integrate it directly."""
    some = count.between(1, math.inf)
    none = count.between(0, 1).masses.sum()
    others = _total(some._replace(first=some.first - 1), claim, tolerance, request)
    if not others:
        return None
    parts = [ZERO, convolve(claim, others, tolerance)]
    return mixed(parts, np.array([[none, 1.0]]), tolerance)[0]


def _total(count: Count, claim: Measure, tolerance: Tolerance, request: Request) -> Measure | None:
    routes: list[Route] = [
        functools.partial(_in_two_parts, count, claim, tolerance, request),
        functools.partial(_directly, count, claim, tolerance),
    ]
    if not claim.panels or request.needs_tails:
        routes.reverse()
    return most_exact(routes, request)


def _directly(count: Count, claim: Measure, tolerance: Tolerance) -> Measure | None:
    """Evaluate the polynomial with about twice the root of its degree in convolutions.

    As in the method of Paterson and Stockmeyer, blocks of terms are mixtures of the first powers.
    The blocks are then joined in pairs, as in Estrin's scheme.
    """
    first, masses = count.trimmed(min(tolerance.floor))
    if not masses.size:
        return Measure()
    if masses.size > _MOST_DIRECT[bool(claim.panels)]:
        return None
    if first + masses.size > 3:
        refuse_three_of(claim.atoms)
    size = math.ceil(math.sqrt(masses.size))
    powers = [ZERO, claim]
    highest = size if masses.size > size else size - 1  # one block needs no step
    while len(powers) <= highest:
        powers.append(convolve(powers[len(powers) // 2], powers[(len(powers) + 1) // 2], tolerance))
    blocks = mixed(
        powers[:size], np.pad(masses, (0, -masses.size % size)).reshape(-1, size), tolerance
    )
    step = powers[-1]
    while len(blocks) > 1:
        pairs = zip(blocks[::2], blocks[1::2], strict=False)
        joined = [
            mixed([low, convolve(high, step, tolerance)], np.ones((1, 2)), tolerance)[0]
            for low, high in pairs
        ]
        blocks = joined + blocks[2 * len(joined) :]
        step = convolve(step, step, tolerance) if len(blocks) > 1 else step
    result = convolve(blocks[0], power(claim, first, tolerance), tolerance)
    dropped = 2 * min(tolerance.floor) if masses.size < count.masses.size else 0
    return replace(result, noise=result.noise + dropped)


def _in_two_parts(
    count: Count, claim: Measure, tolerance: Tolerance, request: Request
) -> Measure | None:
    """Convolve the small counts directly, and take the Fourier route for the others."""
    if not claim.panels:
        return None
    count, claim = _without_zero_claims(count, claim)
    for least in _DIRECT_COUNTS:
        many = count.between(least, math.inf).trimmed(NEGLIGIBLE / 16)
        if many.mass <= NEGLIGIBLE:
            return None
        # Few claims are cheap to convolve directly, and keep more of their tails.
        has_few = many.first < _DIRECT_COUNTS[1]
        if smooth := by_fourier(RandomSum([Copies(claim)], many), request, only_if_quick=has_few):
            return _with_few(smooth, count.between(0, least), claim, tolerance)
    return None


def _despite_recurrences(
    count: Count, claim: Measure, tolerance: Tolerance, request: Request, most_error: float
) -> Measure | None:
    """List the sums of few claims, and take the others as continuous."""
    count, claim = _without_zero_claims(count, claim)
    values = claim.atoms.values.size
    least = 2
    while least < _DIRECT_COUNTS[1] and math.comb(values + least - 1, least) <= _FEW_VALUES:
        least += 1
    many = count.between(least, math.inf).trimmed(NEGLIGIBLE / 16)
    if many.mass <= NEGLIGIBLE:
        return None
    smooth = despite_recurrences(RandomSum([Copies(claim)], many), request, most_error)
    return smooth and _with_few(smooth, count.between(0, least), claim, tolerance)


def _by_rounding(count: Count, claim: Measure, request: Request) -> Measure | None:
    count, claim = _without_zero_claims(count, claim)
    return by_rounding(RandomSum([Copies(claim)], count.trimmed(NEGLIGIBLE)), request)


def _with_few(smooth: Measure, count: Count, claim: Measure, tolerance: Tolerance) -> Measure:
    """Their tails need not go further than those of a Fourier integral."""
    tolerance = tolerance._replace(floor=(NEGLIGIBLE, NEGLIGIBLE))
    few = _directly(count, claim, tolerance)
    assert few
    return mixed([few, smooth], np.ones((1, 2)), tolerance)[0]


def _without_zero_claims(count: Count, claim: Measure) -> tuple[Count, Measure]:
    """Count only the claims that are not 0, so that few of those are convolved directly."""
    is_zero = claim.atoms.values == 0
    if not is_zero.any():
        return count, claim
    zero = float(claim.atoms.masses[is_zero][0])
    atoms = Atoms(claim.atoms.values[~is_zero], claim.atoms.masses[~is_zero])
    rest = atoms.mass + claim.weight
    thinned = _thinned(count, rest, zero)
    return count._replace(
        first=int(thinned.values[0]),
        masses=np.bincount(
            (thinned.values - thinned.values[0]).astype(np.intp), thinned.masses
        ).astype(float),
    ), replace(
        claim,
        atoms=Atoms(atoms.values, atoms.masses / rest),
        weight=claim.weight / rest,
        error=claim.error / rest,
        noise=claim.noise / rest,
        fit_errors=(claim.fit_errors[0] / rest, claim.fit_errors[1]),
    )


def _thinned(count: Count, kept: float, lost: float) -> Atoms:
    """The count of the claims that are kept is a compound law too, of claims that are 0 or 1."""
    coin = Measure(Atoms(np.array([0.0, 1.0]), np.array([lost, kept])))
    floor = 1e-6 * NEGLIGIBLE
    result = _directly(count, coin, Tolerance(0.0, 0.0, (floor, floor), 0.0))
    if not result:
        raise InversionError(
            f"The count takes {count.masses.size} values, and may take {_MOST_DIRECT[False]} if "
            "a claim can be 0. Cut its tail off, as a generator with a `domain` does, which "
            "changes the law."
        )
    return result.atoms
