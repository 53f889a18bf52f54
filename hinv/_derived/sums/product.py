"""A product of independent variables: for each sign, the exponential of a sum of logs."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InversionError, in_percent
from ..._laws.base import Law, no_mass, unknown
from ..._laws.counts.weights import Weighted
from ..._laws.densities.panels import Panels
from ..._laws.piecewise import log_ratio
from ..._laws.request import Request
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Window, ulp
from ..atoms import Atoms, TooManyValues, by_pairs
from ..computed import Computed, displaced_mass
from ..interpolate import MOST_PANELS, Displacement, Tolerance, interpolate
from ..mixture import Mixture
from .convolution import ZERO, convolve
from .measure import Measure, measure_of, mixed, tolerance_for
from .random_sum import Copies
from .sums import Term, sum_of

# Beside 0, the probes of a log lie this far apart, down to the least normal float.
_LOG_PROBES = np.arange(-700.0, 0, 2)
_LEAST = 1e-305
# Listed atoms stand for those of the logs if their masses agree this well.
_SAME_MASS = 1e-13
# Up to so many values, within this factor of 1, scale a law directly. Logs serve more, or further.
_FEW_SCALES = 32
_MOST_SCALE = 2.0**30
# With this much mass between it and 0, a density stands clear of the noise of the CDF.
_KNOWN_MASS = 1e-10
# A density is level if it changes by less than this share over a factor of e.
_LEVEL = 1e-4


class _Signed(NamedTuple):
    """The log of the size, for the positive values and for the negative ones."""

    plus: Measure
    minus: Measure

    def times(self, other: "_Signed", tolerance: Tolerance) -> "_Signed":
        def either(a: Measure, b: Measure) -> Measure:
            pairs = [pair for pair in zip(self, (a, b), strict=True) if pair[0].mass * pair[1].mass]
            return _joined([convolve(*pair, tolerance) for pair in pairs], tolerance)

        return _Signed(either(other.plus, other.minus), either(other.minus, other.plus))


def _joined(parts: Sequence[Measure], tolerance: Tolerance) -> Measure:
    if len(parts) < 2:
        return parts[0] if parts else Measure()
    return mixed(parts, np.ones((1, len(parts))), tolerance)[0]


def product_law(factors: Sequence[Term], request: Request) -> Law:
    """Return the law of the product. A term's weights are the powers of its copies."""
    tolerance = tolerance_for(request, 4 * max(sum(term.weights.size for term in factors), 1))
    # A factor's mass near 0 becomes a tail of its log, and so must keep its digits.
    deep = tolerance._replace(deep=True)
    measures = [_checked(term, measure_of(term.component, deep, request)) for term in factors]
    if scaled := _scaled_copies(factors, measures, tolerance):
        return scaled.law(_support(factors), request)
    log_nonzero = sum(
        term.weights.size * float(np.log1p(-min(_zero_of(measure), 1)))
        for term, measure in zip(factors, measures, strict=True)
    )
    nonzero = math.exp(log_nonzero)
    listed = _listed(factors, measures, min(tolerance.floor))
    parts: list[tuple[float, Law]] = [(-math.expm1(log_nonzero), Weighted(np.zeros(1), np.ones(1)))]
    copies = [(term.weights.size, each) for term, each in zip(factors, measures, strict=True)]
    errors: dict[str, Any] = {
        "error": sum(n * each.error for n, each in copies),
        "noise": (sum(n * float(each.noise.sum()) for n, each in copies),) * 2,
    }
    if nonzero and (listed is None or any(measure.panels for measure in measures)):
        sizes, exponent = _logs_of_sizes(factors, measures, tolerance, request)
        errors = _errors(sizes)
        signs = list(zip((1, -1), sizes, strict=True))
        smooth = sum(bool(size.panels) for size in sizes)
        parts += [
            (nonzero * size.weight, _Exponential(size.panels, sign, exponent, smooth))
            for sign, size in signs
            if size.panels
        ]
        mass = nonzero * sum(size.atoms.mass for size in sizes)
        if listed is None or abs(listed.mass - mass) > _SAME_MASS:
            values = [
                sign * np.exp(size.atoms.values + exponent * math.log(2)) for sign, size in signs
            ]
            masses = [nonzero * size.atoms.masses for size in sizes]
            listed = Atoms.of(np.concatenate(values), np.concatenate(masses))
    if listed and listed.values.size:
        parts.append((listed.mass, Weighted(*_finite(listed))))
    weights, laws = zip(*(part for part in parts if part[0] > 0), strict=True)
    law = laws[0] if len(laws) == 1 else Mixture.of(laws, np.array(weights), request)
    low, high = _support(factors)
    return Computed(
        law,
        support=(min(low, law.support[LOWER]), max(high, law.support[UPPER])),
        log_mass=0.0,
        parts=(),
        has_cross_check=True,
        source="the logs of its factors",
        **errors,
    )


def _zero_of(measure: Measure) -> float:
    return float(measure.atoms.masses[measure.atoms.values == 0].sum())


def _checked(term: Term, measure: Measure) -> Measure:
    name = f"The component at index {term.place}"
    remedy = "Keep it away from there, as a generator with a `domain` does, which changes the law."
    if term.component.at_infinity:
        raise InversionError(f"{name} has mass at inf, which a product cannot take. {remedy}")
    if (zero := _zero_of(measure)) and term.weights.min() < 0:
        raise InversionError(
            f"{name} is 0 with a probability of {in_percent(zero)}, and has the power "
            f"{term.weights.min():g}. {remedy}"
        )
    fractions = term.weights[term.weights % 1 != 0]
    if measure.ends[LOWER] < 0 and fractions.size:
        raise InversionError(
            f"{name} can be negative, and so needs a whole power, not {fractions[0]:g}. Take its "
            "size with Distribution.transform(law, abs), which changes the law."
        )
    return measure


def _listed(factors: Sequence[Term], measures: Sequence[Measure], floor: float) -> Atoms | None:
    """Multiply the atoms other than 0 directly, so that 2 times 3 is 6 to the bit."""
    found = Atoms(np.ones(1), np.ones(1))
    for term, measure in zip(factors, measures, strict=True):
        values, masses = (each[measure.atoms.values != 0] for each in measure.atoms)
        for power in np.sort(term.weights)[::-1].tolist():
            own = Atoms(values ** abs(power), masses)
            try:
                found = by_pairs(found, own, np.multiply if power > 0 else np.divide).trimmed(floor)
            except TooManyValues:
                return None
    return found


def _scaled_copies(
    factors: Sequence[Term], measures: Sequence[Measure], tolerance: Tolerance
) -> Measure | None:
    """One law times a few values needs no logs, whose floats would blur a pole away from 0."""
    smooth = [at for at, measure in enumerate(measures) if measure.panels]
    if len(smooth) != 1 or factors[smooth[0]].weights.tolist() != [1]:
        return None
    law = measures[smooth[0]]
    others = [(term, each) for term, each in zip(factors, measures, strict=True) if each is not law]
    scales = _listed([term for term, _ in others], [each for _, each in others], 0)
    if scales is None or scales.values.size > _FEW_SCALES:
        return None
    sizes = np.abs(scales.values)
    if not ((sizes > 1 / _MOST_SCALE) & (sizes < _MOST_SCALE)).all():
        return None
    has_zero = any(_zero_of(each) for _, each in others)
    weights = np.append(scales.masses, 1 - scales.mass if has_zero else 0)
    (result,) = mixed([*map(law.scaled, scales.values.tolist()), ZERO], weights[None], tolerance)
    error = sum(term.weights.size * (each.error + each.noise.sum()) for term, each in others)
    return replace(result, error=result.error + error, noise=result.noise + error)


def _finite(atoms: Atoms) -> Atoms:
    if not np.isfinite(atoms.values).all():
        raise InversionError(
            "Some values of the product pass the largest float. Scale the components, or sum "
            "their logs with Distribution.transform and Distribution.sum."
        )
    return atoms


def _logs_of_sizes(
    factors: Sequence[Term], measures: Sequence[Measure], tolerance: Tolerance, request: Request
) -> tuple[_Signed, float]:
    """Return the logs of the product over 2 to the second result, given that it is not 0."""
    of_one_sign = []
    of_both_signs: list[_Signed] = []
    exponent = 0.0
    is_negative = False
    for term, measure in zip(factors, measures, strict=True):
        own = round(math.log2(float(np.abs(measure.quartiles).max()) or 1))
        exponent += own * math.fsum(term.weights)
        plus, minus = (_log_of(each, 2.0**own, tolerance) for each in (measure, measure.mirror))
        is_odd = term.weights % 2 == 1
        keeps_signs = is_odd & bool(plus.mass and minus.mass)
        is_negative ^= bool(not plus.mass and is_odd.sum() % 2)
        if not keeps_signs.all():
            size = _joined([each for each in (plus, minus) if each.mass], tolerance)
            of_one_sign.append(Copies.of(size, term.weights[~keeps_signs]))
        for power, count in zip(
            *np.unique(term.weights[keeps_signs], return_counts=True), strict=True
        ):
            of_both_signs.append(
                _power(_Signed(plus.scaled(power), minus.scaled(power)), count, tolerance)
            )
    size = sum_of(of_one_sign, tolerance, request)
    result = _Signed(Measure(), size) if is_negative else _Signed(size, Measure())
    for factor in of_both_signs[:: -1 if request.cross_check else 1]:
        result = result.times(factor, tolerance)
    return result, exponent


def _power(factor: _Signed, copies: int, tolerance: Tolerance) -> _Signed:
    if copies == 1:
        return factor
    half = _power(factor, copies // 2, tolerance)
    even = half.times(half, tolerance)
    return even.times(factor, tolerance) if copies % 2 else even


def _log_of(whole: Measure, unit: float, tolerance: Tolerance) -> Measure:
    """Return the measure of log(x / unit) for x > 0, as a share of the mass other than 0."""
    nonzero = 1 - _zero_of(whole)
    panels = whole.panels
    has_negatives = bool(panels and panels.edges[0] < 0)

    def logs(x: Floats) -> Floats:
        return log_ratio(np.array(unit), x[x > 0])

    values, masses = whole.atoms
    noise = np.array([whole.error if has_negatives else whole.noise[LOWER], whole.noise[UPPER]])
    base = Measure(
        Atoms.of(logs(values), masses[values > 0] / nonzero),
        error=whole.error / nonzero,
        relative_error=whole.relative_error,
        noise=noise / nonzero,
    )
    if not (panels and panels.edges[-1] > 0):
        return base
    share = whole.weight / nonzero
    by = int(panels.cdf(np.zeros(1))[0] > 0.5)  # the tail that is smaller at 0
    smaller = panels.sf if by else panels.cdf
    at_zero = float(smaller(np.zeros(1))[0])

    def tail(side: int, s: Floats) -> Floats:
        # Around the unit, the log has finer floats than x.
        is_near = np.abs(s) < 0.5
        x = np.where(is_near, unit + unit * np.expm1(s), unit * np.exp(s))
        rest = np.where(is_near, (unit - x) + unit * np.expm1(s), 0)
        between = rest * panels.pdf(np.where(rest < 0, np.nextafter(x, 0), x))
        return share * (panels.sf(x) - between if side else np.abs(smaller(x) - at_zero) + between)

    probes = logs(panels.edges)
    if panels.edges[0] <= 0:
        further = probes[0] + _LOG_PROBES
        probes = np.append(further[further > math.log(_LEAST) - math.log(unit)], probes)
    floor = max(tolerance.floor[LOWER], 4 * ROUNDING * share * at_zero)
    tolerance = tolerance._replace(floor=(floor, tolerance.floor[UPPER]))
    most = MOST_PANELS + 2 * probes.size
    fit = interpolate(tail, probes, logs(whole.breaks), tolerance, most_panels=most)
    weight = share * (at_zero if by else 1 - at_zero)
    # A move by a share of x is a move of its log by as much.
    moved = Displacement(min(whole.moved.relative, 1.0), math.inf)
    return (
        replace(base, weight=weight, displacement=moved)
        .with_fit(fit, tolerance)
        .settled(tolerance.absolute)
    )


class _Exponential(Law):
    """The law of sign times 2^exponent times exp(s), where s has the panels.

    It is one of `signs` such laws, which meet at 0 and share the density there.
    """

    def __init__(self, panels: Panels, sign: int, exponent: float, signs: int) -> None:
        self._panels = panels
        self._sign = sign
        self._signs = signs
        middle = panels.edges[panels.masses.cumsum().searchsorted(0.5)]
        near = int(np.clip(round(exponent + middle / math.log(2)), -1000, 1000))
        self._unit = np.array(2.0**near)
        self._offset = (near - exponent) * math.log(2)
        least, most = (self._unit * np.exp(panels.edges[[0, -1]] - self._offset)).tolist()
        # Nearer to 0 than this, the density is mostly noise, and only its trend is known.
        self._known = panels.edges[panels.masses.cumsum().searchsorted(_KNOWN_MASS) + 1]
        s = self._known + np.array([0.0, 1.0])
        self._level, further = np.log(panels.pdf(s)) - s + self._offset - np.log(self._unit)
        self._rise = self._level - further
        fades_out = panels.cdf(panels.edges[:1] + 1)[0] < _SAME_MASS
        self._reaches_zero = bool(fades_out and self._rise > -_LEVEL)
        low, high = sorted((0.0 if self._reaches_zero else sign * least, sign * most))
        super().__init__(pdf=self._density, support=(low, high))

    def _logs(self, x: Floats) -> Floats:
        return log_ratio(self._unit, np.maximum(self._sign * x, 0)) + self._offset

    def _tail(self, side: int, x: Floats) -> Floats:
        s = self._logs(x)
        return self._panels.sf(s) if side == (self._sign > 0) else self._panels.cdf(s)

    def _density(self, x: Floats) -> Floats:
        logs = self._log_density(x)
        own = np.where(x * self._sign > 0, self._panels.pdf(self._logs(x)) / np.abs(x), 0)
        return np.where(np.isfinite(logs), np.exp(logs), own)

    def _log_density(self, x: Floats) -> Floats:
        if not self._reaches_zero:
            return unknown(x)
        if self._rise > _LEVEL:
            return np.where(x == 0, np.inf, np.nan)
        level = self._level - np.where(x == 0, math.log(self._signs), 0)
        return np.where(self._logs(x) < self._known, level, np.nan)

    def _log_masses(self, x: Floats) -> Floats:
        return no_mass(x)


def _errors(sizes: _Signed) -> dict[str, Any]:
    """The upper tail of each sign's log is a tail of the product. With one sign, both are."""
    plus, minus = sizes
    error = 0.0
    for size in sizes:
        # A float of the log may be many of x. One float of x is allowed where the law is steep.
        def reach(s: Floats, size: Measure = size) -> Floats:
            return size.moved.at(s) + ulp(s) - ROUNDING

        error += size.error + size.weight * displaced_mass(size.panels, reach)
    noise = (
        float(minus.noise[UPPER] if minus.mass else plus.noise[LOWER]),
        float(plus.noise[UPPER] if plus.mass else minus.noise[LOWER]),
    )
    relative = max(plus.relative_error, minus.relative_error)
    return {"error": error, "noise": noise, "relative_error": relative}


def _support(factors: Sequence[Term]) -> Window:
    ends = np.ones(2)
    for term in factors:
        low, high = term.component.law.support
        corners = np.array([low, high, 0.0, -0.0] if low < 0 < high else [low or 0.0, high or -0.0])
        for power in term.weights.tolist():
            products = np.outer(ends, corners**power)
            products[np.isnan(products)] = 0  # 0 times inf, whose other corners give the ends
            ends = np.array([products.min(), products.max()]) + 0.0
    return float(ends[LOWER]), float(ends[UPPER])
