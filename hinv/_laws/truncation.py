"""Condition a law on a window, by whichever of its functions keeps the digits there."""

import math

import numpy as np

from .._errors import InversionError, Refusal, log_failure
from .._numerics.accuracy import DIFFERENCE_SHARE, NOISE_MARGIN
from .._numerics.floats import LARGEST, LOWER, ROUNDING, UPPER, Floats, Function, Window, with_side
from .._numerics.rules import gauss
from .base import Law, MasslessError, Modified, overlap
from .densities.density import density_law
from .densities.sampled import Density
from .request import Request

# Under this, a tail probability is too close to underflow to be divided by.
_UNDERFLOW = 1e-280
# How far past [0, 1] a CDF may round before it counts as no CDF.
_OVERSHOOT = 1e-6

# A difference of two tails that is under this share of them has too few digits for a log.
_CANCELS = 1e-3
# An atom must exceed the rise over this many floats after it, and this much relative rounding.
_FLOATS_AFTER = 16
_CLEAR_JUMP = 1024 * ROUNDING

_GAUSS = gauss(4)


class RoundingRefusal(Refusal):
    """The window holds so little mass that the rounding of the CDF passes the resolution."""


def truncate(law: Law, window: Window, request: Request) -> Law:
    """Return the law conditioned on the window, which includes both its ends."""
    support = overlap(law.support, window)
    if support == law.support and not _falls_short(law, window):
        return law
    ends = np.array(support)
    ways = [by_differences(law, window)]
    if not _is_quiet(ways[0], request):
        ways += [_by_logs(law, support, ends, side) for side in (LOWER, UPPER)]
    best = min(filter(None, ways), key=lambda part: max(part.noise), default=None)
    if best and _is_quiet(best, request):
        return _with_exact_edges(best, request, law)

    integrated = _by_density(law, support, request)
    if integrated and (best is None or _agree(integrated, best, request)):
        return integrated
    computed = law.error > 0 and any(law.noise)
    if best is None:
        hint = "if it underflows, add `logpdf` or `logsf`"
        hint = f"as computed, it is good to {max(law.noise):.0e}" if computed else hint
        detail = f"its CDF is the same at both ends ({hint})"
        raise MasslessError(window, detail, _hidden_mass(law, window))
    if max(best.noise) > request.u_resolution:
        lacking = "" if law.has_sf else "an `sf`, or "
        raise RoundingRefusal(
            f"On the domain {window} the law has a mass of only "
            f"{_in_figures(best.log_mass)}, so "
            f"rounding in its CDF grows to {max(best.noise):.1e}.",
            advice="" if computed else f"Give it {lacking}a `pdf` that agrees with its CDF.",
            attainable=NOISE_MARGIN * max(best.noise),
        )
    return _with_exact_edges(best, request, law) if law.error else best


def _hidden_mass(law: Law, window: Window) -> float:
    """Return the most mass that a window can hold, if the CDF is the same at both its ends."""
    low, high = overlap(law.support, window)
    if law.library and low == high:
        return 0.0  # it vouches that no single point has any
    atoms = law.atoms
    if law.discrete and atoms.size and atoms[0] < window[0] and window[1] < atoms[-1]:
        return 0.0  # it lies between two values of a list
    tails = _tails_at_the_ends(law, window)
    side = int(tails[LOWER, 0] > 0.5)
    return float(max(2 * ROUNDING * tails[side, 0] + law.tail_noise(side), _UNDERFLOW))


def _in_figures(log_mass: float) -> str:
    """Write a mass that may lie far under the smallest float."""
    power, rest = divmod(log_mass / math.log(10), 1)
    return f"{math.exp(log_mass):.2g}" if power > -300 else f"{10**rest:.2g}e{power:.0f}"


def _is_quiet(part: Law | None, request: Request) -> bool:
    return part is not None and max(part.noise) <= DIFFERENCE_SHARE * request.u_resolution


def _falls_short(law: Law, window: Window) -> bool:
    """Say whether a domain reaches the end of the support, where the CDF is not yet 1."""
    end = law.support[UPPER]
    if law.library or math.isinf(window[UPPER]) or math.isinf(end):
        return False
    return bool(abs(law.tail(UPPER, np.array([end]))[0]) > NOISE_MARGIN * ROUNDING)


def _tails_at_the_ends(law: Law, window: Window) -> Floats:
    """Return both tail functions (the rows) just before the window and at its end (the columns)."""
    low, high = overlap(law.support, window)
    tails = np.array([[0.0, 1.0], [1.0, 0.0]])
    cut = np.array([low > law.support[LOWER], math.isfinite(window[UPPER])])
    found = tails.copy()
    found[:, cut] = [law.tail(side, np.array([low, high])[cut]) for side in (LOWER, UPPER)]
    if cut[LOWER] and found[LOWER, LOWER] > 0 and (start := _start_of(law, low)) < low:
        found[:, LOWER] = [law.tail(side, np.array([start]))[0] for side in (LOWER, UPPER)]
        if not law.discrete:  # a pole's last float before the atom lies outside the window
            end = np.array([low])
            found[:, LOWER] += (law.mass_at(end) - law.atom_masses(end)) * [1, -1]
    # A formula may fail at an end that lies far beyond the mass. Bracketing checks that it does.
    sound = (found >= -_OVERSHOOT) & (found <= 1 + _OVERSHOOT)
    return np.where(sound, found, tails)


def _start_of(law: Law, low: float) -> float:
    """Return the last x whose mass a window from `low` leaves out. An atom on `low` stays in."""
    before = math.nextafter(low, -math.inf)
    if law.library:  # it vouches that there is none
        return low
    if law.discrete or low in law.atoms:
        return before
    points = np.array([before, low, low + _FLOATS_AFTER * math.ulp(low)])
    side = int(law.tail(LOWER, points[1:2])[0] > 0.5)
    try:
        v = law.tail(side, points)
    except Exception:  # the function holds on the domain only, and so has no atom on its end
        log_failure("The CDF before the domain")
        return low
    if v[0] < _UNDERFLOW and (logs := law.logsf if side else law.logcdf):
        v = np.exp(logs(points) - logs(points[1:2]))
    jump, next_rise = np.abs(np.diff(v))
    return before if jump > next_rise + _CLEAR_JUMP * v[1] else low


class Truncated(Modified):
    """A law on a part of its support, where it has the mass exp(`log_share`) and these tails."""

    def __init__(
        self, law: Law, support: Window, log_share: float, tails: tuple[Function, Function]
    ) -> None:
        scale = float(np.exp(-log_share))

        def scaled(function: Function | None) -> Function | None:
            return function and (lambda x: scale * function(x))

        whole_logpdf = law.logpdf
        logpdf = whole_logpdf and (lambda x: whole_logpdf(x) - log_share)
        pdf = scaled(law.pdf)
        if logpdf and not scale < 1 / _UNDERFLOW:
            pdf = lambda x: np.exp(logpdf(x))  # noqa: E731
        super().__init__(
            law,
            pdf=pdf,
            dpdf=scaled(law.dpdf),
            logpdf=logpdf,
            logcdf=None,
            logsf=None,
            has_sf=True,
            support=support,
            atoms=law.atoms[(law.atoms >= support[0]) & (law.atoms <= support[1])],
            ranges=law.ranges and law.ranges.within(support),
            log_mass=law.log_mass + log_share,
        )
        self.tails = tails
        self._log_share = log_share

    def _tail(self, side: int, x: Floats) -> Floats:
        return self.tails[side](x)

    def _log_density(self, x: Floats) -> Floats:
        return self.inner._log_density(x) - self._log_share

    def _log_masses(self, x: Floats) -> Floats:
        return self.inner._log_masses(x) - self._log_share

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        """Beside an end of the window, the tail is a difference that has lost its digits."""
        whole = self.inner.log_tail(side, x, limit)
        if self.support[side] == self.inner.support[side]:
            return whole - self._log_share
        end = self.support[UPPER] if side else _start_of(self.inner, self.support[LOWER])
        share = -np.expm1(self.inner.log_tail(side, np.array([end]), limit) - whole)
        return np.where(share > _CANCELS, whole + np.log(share) - self._log_share, np.nan)


def by_differences(law: Law, window: Window) -> Truncated | None:
    """Measure from each end of the window with the tail function that is smaller there."""
    support = overlap(law.support, window)
    tails = _tails_at_the_ends(law, window)
    below = tails[LOWER]
    if below[0] > below[1] + _OVERSHOOT:
        raise Refusal(
            f"The CDF decreases from {below[0]:.6g} to {below[1]:.6g} over the domain {support}.",
            advice="If this is the survival function, give it as `sf`.",
        )

    def from_end(end: int) -> tuple[Function, float, float]:
        side = int(below[end] > 0.5)
        base = tails[side, end]
        rise = tails[side, 1 - end] - tails[side, end]
        mass = float(rise if side == end else -rise)
        # An exponential's relative error grows with its argument.
        rounding = 2 * ROUNDING * abs(base) * (1 - math.log(max(abs(base), _UNDERFLOW)))
        noise = (rounding + law.tail_noise(side)) / max(mass, _UNDERFLOW)
        return lambda x: (law.tail(side, x) - base) / rise, mass, float(noise)

    cdf, mass, lower_noise = from_end(0)
    sf, other_mass, upper_noise = from_end(1)
    if not min(mass, other_mass) > _UNDERFLOW:
        return None
    part = Truncated(law, support, math.log(mass), (cdf, sf))
    # A computed CDF errs at the point and at the ends. In a tail, its relative error bounds that.
    error = law.error
    relative = law.relative_error
    largest = min(tails[LOWER, 1], tails[UPPER, 0])
    noise = max(law.noise[int(value > 0.5)] for value in below)
    error = error and 2 * min(error, relative * largest + noise) / mass
    return part.replace(noise=(lower_noise, upper_noise), error=error)


def _by_logs(law: Law, support: Window, ends: Floats, side: int) -> Truncated | None:
    """Use the log of one tail function, where the function itself underflows."""
    in_logs = law.logsf if side else law.logcdf
    if in_logs and ends[LOWER] > law.support[LOWER]:
        ends = np.array([_start_of(law, ends[LOWER]), ends[UPPER]])
    inner, outer = ends[::-1] if side == LOWER else ends
    if in_logs is None or not law.support[0] < inner < law.support[1]:
        return None
    top = float(in_logs(np.array([inner]))[0])
    reaches_edge = not law.support[0] < outer < law.support[1]
    bottom = -math.inf if reaches_edge else float(in_logs(np.array([outer]))[0])
    if not (math.isfinite(top) and bottom < top < math.log(_UNDERFLOW) / 2):
        return None
    share = -math.expm1(bottom - top)

    def from_inner(x: Floats) -> Floats:
        return -np.expm1(in_logs(x) - top) / share

    def from_outer(x: Floats) -> Floats:
        logs = np.maximum(in_logs(x), -LARGEST)
        return -np.exp(logs - top) * np.expm1(np.minimum(bottom - logs, 0)) / share

    noise = 2 * ROUNDING * abs(top) / share
    outer_noise = noise * math.exp(bottom - top)
    cdf, sf = (from_inner, from_outer) if side else (from_outer, from_inner)
    part = Truncated(law, support, top + math.log(share), (cdf, sf))
    return part.replace(noise=(noise, outer_noise) if side else (outer_noise, noise))


def _by_density(law: Law, support: Window, request: Request) -> Law | None:
    function = law.logpdf or law.pdf
    # A computed law's density is no better than its CDF, and no density shows an atom.
    if function is None or support[0] == support[1] or law.error:
        return None
    if law.discrete or law.ranges:
        return None
    if ((law.atoms >= support[0]) & (law.atoms <= support[1])).any():
        return None
    try:
        density = Density(function, law.logpdf is not None, support, law.breakpoints)
        part = density_law(density, request)
    except InversionError:  # the CDF decides what is wrong with this window
        return None
    return part.replace(log_mass=law.log_mass + part.log_mass)


def _agree(integrated: Law, differenced: Law, request: Request) -> bool:
    """Check the integrated density against the CDF, as closely as the CDF's noise allows."""
    low, high = np.clip(integrated.support, -LARGEST / 4, LARGEST / 4)
    start = low if abs(low) < abs(high) else high
    span = low + high - 2 * start
    x = start + span * np.concatenate(
        [np.linspace(0, 1, 129)[1:-1], np.exp2(-np.arange(8.0, 1100))]
    )
    below = integrated.tail(LOWER, x)
    informative = (below > 1e-9) & (below < 1 - 1e-9)
    gap = np.abs(below[informative] - differenced.tail(LOWER, x[informative]))
    allowed = NOISE_MARGIN * max(differenced.noise) + 2 * DIFFERENCE_SHARE * request.u_resolution
    return bool((gap <= allowed).all())


def _with_exact_edges(part: Truncated, request: Request, whole: Law) -> Law:
    """Right beside a cut, a difference cancels. Integrate the density there, if it agrees."""
    for side in (LOWER, UPPER):
        noise = part.noise[side]
        edge = part.support[side]
        pdf = part.pdf
        reach = NOISE_MARGIN * noise / request.tail_resolution
        if pdf is None or reach <= request.tail_limits[side] or math.isinf(edge):
            continue
        if whole.error and edge == whole.support[side]:  # this noise is the law's own
            continue
        inward = 1 - 2 * side
        width = 8 * reach / pdf(np.array([math.nextafter(edge, inward * math.inf)]))[0]
        width = max(width, 4 * math.ulp(edge))
        if not 2 * width < part.support[1] - part.support[0]:
            continue
        differenced = part.tails[side]
        checks = edge + inward * width * np.array([0.5, 1.0, 2.0])
        gap = np.abs(inward * _GAUSS.integrals(pdf, edge, checks) - differenced(checks))
        if (gap <= NOISE_MARGIN * noise).all():
            spliced = _splice(differenced, pdf, edge, width)
            tails = with_side(part.tails, side, spliced)
            part = part.replace(tails=tails, noise=with_side(part.noise, side, 0.0))
    return part


def _splice(tail: Function, pdf: Function, edge: float, width: float) -> Function:
    def spliced(x: Floats) -> Floats:
        values = tail(x)
        near = np.abs(x - edge) < width
        if near.any():
            values[near] = np.abs(_GAUSS.integrals(pdf, edge, x[near]))
        return values

    return spliced
