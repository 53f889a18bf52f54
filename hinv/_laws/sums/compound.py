"""The sum of a random number of claims. Its law is a polynomial in the law of one claim."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError, in_percent
from ..._numerics.floats import LOWER, UPPER, Floats
from ..._numerics.legendre import Complex
from ..base import Law
from ..counts.atoms import Atoms
from ..densities.interpolate import Tolerance
from ..derived.component import Component
from ..request import Request
from . import fourier
from .convolution import ZERO, convolve, power
from .measure import Measure, measure_of, mixed, tolerance_for
from .sums import given_finite, most_exact

# Counts under the first of these that works are convolved directly. Sums of more claims are smooth
# enough for the Fourier route.
_DIRECT_COUNTS = (1, 9, 16, 36, 64, 144)
# The most counts that are convolved directly, for claims with a density and for discrete ones.
_MOST_DIRECT = {True: 2500, False: 2**20}
# Counts within this factor share one grid in the search for peaks.
_COUNT_RATIO = 8


class Count(NamedTuple):
    """The masses of `first`, `first` + 1, ..., and the count's own errors."""

    first: int
    masses: Floats
    component: Component
    left_out: float

    @property
    def values(self) -> Floats:
        """The count that each mass belongs to."""
        return np.arange(self.first, self.first + self.masses.size, dtype=float)

    @property
    def mean(self) -> float:
        """The mean of these values, weighted by their masses."""
        return float(self.values @ self.masses)

    def between(self, low: float, high: float) -> "Count":
        """Return the masses from `low` up to, but not including, `high`."""
        kept = (self.values >= low) & (self.values < high)
        return self._replace(first=int(max(self.first, low)), masses=self.masses[kept])


def read_count(component: Component, request: Request) -> Count:
    """Return the masses of a law on 0, 1, 2, ..., or refuse another law."""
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
    return Count(
        int(values[0]), dense.astype(float), component, float(unlisted.sum() + masses[~kept].sum())
    )


def compound_law(count: Count, severity: Component, request: Request) -> Law:
    """Return the law of the sum of so many claims."""
    log_finite = 0.0
    if endless := severity.at_infinity:
        logs = np.where(count.values > 0, count.values * np.log1p(-endless), 0)
        lost = -float(count.masses @ np.expm1(logs))
        masses = count.masses * np.exp(logs)
        log_finite = float(np.log1p(-lost) if lost < 0.5 else np.log(masses.sum()))
        count = count._replace(masses=masses / masses.sum())
    return given_finite(
        functools.partial(_finite_law, count, severity, request), log_finite, request
    )


def _finite_law(count: Count, severity: Component, request: Request) -> Law:
    tolerance = tolerance_for(request, 2 * max(count.mean, 4))
    own = count.component
    if count.values[-1] == 0 or severity.at_infinity == 1:
        return ZERO.law((0.0, 0.0), request)
    claim = measure_of(severity, tolerance, request)
    ways = [_first_apart, _total] if request.cross_check and claim.panels else [_total]
    routes = (functools.partial(way, count, claim, tolerance, request) for way in ways)
    result = most_exact(routes, request) or ZERO
    noise = np.array([own.noise(LOWER), own.noise(UPPER) + count.left_out])
    result = replace(
        result,
        error=result.error + own.law.error + count.left_out,
        noise=result.noise + (noise if severity.law.support[LOWER] >= 0 else noise.sum()),
    )
    with np.errstate(invalid="ignore"):
        corners = np.outer(own.law.support, severity.law.support)
    corners = np.where(np.isnan(corners), 0, corners)  # no claims, or claims of 0
    return result.law((float(corners.min()), float(corners.max())), request)


def _first_apart(count: Count, claim: Measure, tolerance: Tolerance, request: Request) -> Measure:
    """For a cross-check, take the first claim out and integrate it directly."""
    some = count.between(1, math.inf)
    none = count.between(0, 1).masses.sum()
    others = _total(some._replace(first=some.first - 1), claim, tolerance, request)
    parts = [ZERO, convolve(claim, others, tolerance)]
    return mixed(parts, np.array([[none, 1.0]]), tolerance)[0]


def _total(count: Count, claim: Measure, tolerance: Tolerance, request: Request) -> Measure:
    routes = [
        functools.partial(_in_two_parts, count, claim, tolerance, request),
        functools.partial(_directly, count, claim, tolerance),
    ]
    if not claim.panels or request.needs_tails:
        routes.reverse()

    def too_many() -> Measure:
        raise InversionError(
            f"The count takes about {count.masses.size} values, and sums of that many claims are "
            "not smooth enough for a Fourier integral. Up to "
            f"{_MOST_DIRECT[bool(claim.panels)]} values can be convolved directly. Cut the count's "
            "tail off, as a generator with a `domain` does, which changes the law."
        )

    return most_exact(routes, request) or too_many()


def _directly(count: Count, claim: Measure, tolerance: Tolerance) -> Measure | None:
    """Evaluate the polynomial with about twice the root of its degree in convolutions.

    As in the method of Paterson and Stockmeyer, blocks of terms are mixtures of the first powers.
    The blocks are then joined in pairs, as in Estrin's scheme.
    """
    tails = count.masses.cumsum(), count.masses[::-1].cumsum()[::-1]
    kept = np.flatnonzero(np.minimum(*tails) > min(tolerance.floor))
    if not kept.size:
        return Measure()
    masses = count.masses[kept[0] : kept[-1] + 1]
    if masses.size > _MOST_DIRECT[bool(claim.panels)]:
        return None
    size = math.ceil(math.sqrt(masses.size))
    powers = [ZERO, claim]
    while len(powers) <= size - (masses.size <= size):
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
    result = convolve(blocks[0], power(claim, count.first + int(kept[0]), tolerance), tolerance)
    return replace(
        result, noise=result.noise + 2 * min(tolerance.floor) * (kept.size < count.masses.size)
    )


def _in_two_parts(
    count: Count, claim: Measure, tolerance: Tolerance, request: Request
) -> Measure | None:
    """Convolve the small counts directly, and take the Fourier route for the others."""
    if not claim.panels or claim.atoms.values.size > fourier.MOST_ATOMS:
        return None
    count, claim = _without_zero_claims(count, claim)
    tolerance = tolerance._replace(floor=(fourier.NEGLIGIBLE, fourier.NEGLIGIBLE))
    log_grid = fourier.LOG_GRID / fourier.spread(claim)
    log_ceiling = np.log(fourier.ceiling(claim, log_grid)).astype(complex)
    for least in _DIRECT_COUNTS:
        many = count.between(least, math.inf)
        if (mass := float(many.masses.sum())) <= fourier.NEGLIGIBLE:
            return None
        if (t := _samples(many, claim, log_grid, log_ceiling)) is None:
            continue

        def cf(t: Floats, many: Count = many) -> Complex:
            return _generating(many, fourier.log1p(fourier.less_one(claim, t)))

        width = fourier.half_width(lambda t: np.abs(cf(t)), mass / 2, t[0] * 64)
        edges = np.concatenate([claim.panels.edges, claim.atoms.values]) if claim.panels else t
        support = (0.0 if edges.min() >= 0 else -math.inf, 0.0 if edges.max() <= 0 else math.inf)
        smooth = fourier.from_product(
            cf, mass, width, t, [(claim, many.mean)], (0.0, 0.0), support, request
        )
        few = _directly(count.between(0, least), claim, tolerance)
        assert few
        return mixed([few, smooth], np.ones((1, 2)), tolerance)[0]
    return None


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
    floor = 1e-6 * fourier.NEGLIGIBLE
    result = _directly(count, coin, Tolerance(0.0, 0.0, (floor, floor), 0.0))
    if not result:
        raise InversionError(
            f"The count takes {count.masses.size} values, and may take {_MOST_DIRECT[False]} if "
            "a claim can be 0. Cut its tail off, as a generator with a `domain` does, which "
            "changes the law."
        )
    return result.atoms


def _samples(count: Count, claim: Measure, log_grid: Floats, log_ceiling: Complex) -> Floats | None:
    """Return t that see each peak of the function up to its end, if that takes few enough.

    The peaks of n claims are as wide as the one at 0, and stop where the ceiling to the n does.
    """
    heavy = np.flatnonzero(count.masses[::-1].cumsum()[::-1] > fourier.NEGLIGIBLE)
    top = count.first + int(heavy[-1])
    grids: list[Floats] = []
    while top >= count.first:
        upper_counts = count.between(top // _COUNT_RATIO + 1, top + 1)
        end = fourier.first_under(
            log_grid, _generating(upper_counts, log_ceiling).real, fourier.NEGLIGIBLE
        )
        if end > log_grid[0]:
            step = fourier.half_width(
                lambda t: fourier.less_one(claim, t).real,
                -min(4 / top, claim.weight / 2),
                log_grid[log_grid.size // 2],
            )
            # Few claims are cheap to convolve directly, so they get a smaller allowance.
            most = fourier.MOST_SAMPLES / (16 if count.first < _DIRECT_COUNTS[1] else 1)
            if not end / step + sum(grid.size for grid in grids) < most:
                return None
            grids.append(step * np.arange(1, end / step + 2))
        top //= _COUNT_RATIO
    return np.unique(np.concatenate(grids)) if grids else None


def _generating(count: Count, logs: Complex) -> Complex:
    """Return the sum of mass(n) exp(n log), in blocks, which take the root of the exponentials."""
    size = math.ceil(math.sqrt(max(count.masses.size, 1)))
    blocks = np.pad(count.masses, (0, -count.masses.size % size)).reshape(-1, size)
    result = np.zeros(logs.size, complex)
    matters = np.flatnonzero(logs.real * count.first > -64)
    for part in np.array_split(matters, matters.size * size // 2**16 + 1):
        inner = np.exp(np.outer(logs[part], np.arange(size)))
        outer = np.exp(np.outer(logs[part], count.first + size * np.arange(len(blocks))))
        result[part] = ((inner.real @ blocks.T + 1j * (inner.imag @ blocks.T)) * outer).sum(axis=1)
    return result
