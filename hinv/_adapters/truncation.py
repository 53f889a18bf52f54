"""Condition a law on a window, by whichever of its functions keeps the digits there."""

import math
from dataclasses import replace

import numpy as np

from .._density.density import density_law
from .._density.sampled import Density
from .._errors import InversionError, PrecisionError
from .._laws.floats import LARGEST, ROUNDING, Floats
from .._laws.law import (
    LOWER,
    NOISE_MARGIN,
    UPPER,
    Function,
    Law,
    MasslessError,
    Request,
    Window,
    overlap,
)

# Differences serve while their noise is under this share of the resolution. Past it the density
# is more exact, but it is slower, and the CDF is the authority.
_NOISE_SHARE = 0.05
# Under this, a tail probability is too close to underflow to be divided by.
_UNDERFLOW = 1e-280
# How far past [0, 1] a CDF may round before it counts as no CDF.
_OVERSHOOT = 1e-6

_GAUSS_NODES, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(4)


def truncate(law: Law, window: Window, request: Request) -> Law:
    """Return the law conditioned on the window, which includes both its ends."""
    support = overlap(law.support, window)
    if support == law.support:
        return law
    ends = np.array([_last_point_left_out(law, support[0]), support[1]])
    candidates = [_by_differences(law, support, ends)]
    if not _is_quiet(candidates[0], request):
        candidates += [_by_logs(law, support, ends, side) for side in (LOWER, UPPER)]
    best = min(filter(None, candidates), key=lambda part: max(part.noise), default=None)
    if best and _is_quiet(best, request):
        return _with_exact_edges(best, request)

    integrated = _by_density(law, support, request)
    if integrated and (best is None or _agree(integrated, best, request)):
        return integrated
    if best is None:
        raise MasslessError(
            window, "its CDF is the same at both ends (if it underflows, add `logpdf` or `logsf`)"
        )
    if max(best.noise) > request.u_resolution:
        raise PrecisionError(
            f"On the domain {window} the law has a mass of only {math.exp(best.log_mass):.2g}, so "
            f"rounding in its CDF grows to {max(best.noise):.1e}. Give the law an `sf`, or a `pdf` "
            "that agrees with its CDF, or raise `u_resolution`.",
            hopeful=NOISE_MARGIN * max(best.noise),
        )
    return best


def _is_quiet(part: Law | None, request: Request) -> bool:
    return part is not None and max(part.noise) <= _NOISE_SHARE * request.u_resolution


def _last_point_left_out(law: Law, low: float) -> float:
    """Return `low`, or the float before it if an atom sits on `low` and must stay in."""
    before = math.nextafter(low, -math.inf)
    if low == law.support[0]:
        return before
    points = np.array([before, low, low + 16 * math.ulp(low)])
    tail = law.tail_anywhere(LOWER, points)
    if tail[1] > 0.5:
        tail = law.tail_anywhere(UPPER, points)
    jump, next_rise = np.abs(np.diff(tail))
    return before if jump > next_rise + 1024 * ROUNDING * tail[1] else low


def _conditioned(law: Law, support: Window, log_mass: float, **functions: Function) -> Law:
    """Return the law on its new support, with the derivatives rescaled to serve as hints."""
    scale = float(np.exp(-log_mass))
    pdf, dpdf, logpdf = law.pdf, law.dpdf, law.logpdf
    if logpdf and not scale < 1 / _UNDERFLOW:
        new_pdf: Function | None = lambda x: np.exp(logpdf(x) - log_mass)  # noqa: E731
    else:
        new_pdf = pdf and (lambda x: scale * pdf(x))
    return Law(
        cdf=functions["cdf"],
        sf=functions["sf"],
        pdf=new_pdf,
        dpdf=dpdf and (lambda x: scale * dpdf(x)),
        support=support,
        breakpoints=law.breakpoints,
        atoms=law.atoms,
        log_mass=law.log_mass + log_mass,
    )


def _by_differences(law: Law, support: Window, ends: Floats) -> Law | None:
    """Measure from each end of the window with the tail function that is smaller there."""
    tails = np.array([law.tail_anywhere(side, ends) for side in (LOWER, UPPER)])
    # A formula may fail at an end that lies far beyond the mass. The survey checks that it does.
    tails = np.where(np.isnan(tails), [[0.0, 1.0], [1.0, 0.0]], tails)
    below = tails[LOWER]
    if below[0] < -_OVERSHOOT or below[1] > 1 + _OVERSHOOT or below[0] > below[1] + _OVERSHOOT:
        raise InversionError(
            f"The CDF goes from {below[0]:.6g} to {below[1]:.6g} over the domain {support}. "
            "A CDF rises, and stays between 0 and 1: check the function, or narrow `domain`."
        )

    def from_end(end: int) -> tuple[Function, float, float]:
        side = int(below[end] > 0.5)
        base, rise = tails[side, end], tails[side, 1 - end] - tails[side, end]
        mass = float(rise if side == end else -rise)
        # An exponential's relative error grows with its argument.
        rounding = 2 * ROUNDING * abs(base) * (1 - math.log(max(abs(base), _UNDERFLOW)))
        noise = (rounding + law.tail_noise(side)) / max(mass, _UNDERFLOW)
        return lambda x: (law.tail(side, x) - base) / rise, mass, float(noise)

    (cdf, mass, lower_noise), (sf, other_mass, upper_noise) = from_end(0), from_end(1)
    if not min(mass, other_mass) > _UNDERFLOW:
        return None
    part = _conditioned(law, support, math.log(mass), cdf=cdf, sf=sf)
    return replace(part, noise=(lower_noise, upper_noise))


def _by_logs(law: Law, support: Window, ends: Floats, side: int) -> Law | None:
    """Use the log of one tail function, where the function itself underflows."""
    log_tail = law.logsf if side else law.logcdf
    inner, outer = ends[::-1] if side == LOWER else ends
    if log_tail is None or not law.support[0] < inner < law.support[1]:
        return None
    top = float(log_tail(np.array([inner]))[0])
    reaches_edge = not law.support[0] < outer < law.support[1]
    bottom = -math.inf if reaches_edge else float(log_tail(np.array([outer]))[0])
    if not (math.isfinite(top) and bottom < top < math.log(_UNDERFLOW) / 2):
        return None
    share = -math.expm1(bottom - top)

    def from_inner(x: Floats) -> Floats:
        return -np.expm1(log_tail(x) - top) / share

    def from_outer(x: Floats) -> Floats:
        logs = np.maximum(log_tail(x), -LARGEST)
        return -np.exp(logs - top) * np.expm1(np.minimum(bottom - logs, 0)) / share

    noise = 2 * ROUNDING * abs(top) / share
    outer_noise = noise * math.exp(bottom - top)
    cdf, sf = (from_inner, from_outer) if side else (from_outer, from_inner)
    part = _conditioned(law, support, top + math.log(share), cdf=cdf, sf=sf)
    return replace(part, noise=(noise, outer_noise) if side else (outer_noise, noise))


def _by_density(law: Law, support: Window, request: Request) -> Law | None:
    function = law.logpdf or law.pdf
    if function is None or support[0] == support[1]:
        return None
    try:
        density = Density(function, law.logpdf is not None, support, law.breakpoints)
        part = density_law(density, request)
    except PrecisionError:
        raise
    except InversionError:  # the CDF decides what is wrong with this window
        return None
    return replace(part, log_mass=law.log_mass + part.log_mass)


def _agree(integrated: Law, differenced: Law, request: Request) -> bool:
    """Check the integrated density against the CDF, as closely as the CDF's noise allows."""
    low, high = np.clip(integrated.support, -LARGEST / 4, LARGEST / 4)
    start = low if abs(low) < abs(high) else high
    span = low + high - 2 * start
    x = start + span * np.concatenate(
        [np.linspace(0, 1, 129)[1:-1], np.exp2(-np.arange(8.0, 1100))]
    )
    below = integrated.cdf(x)
    informative = (below > 1e-9) & (below < 1 - 1e-9)
    gap = np.abs(below[informative] - differenced.cdf(x[informative]))
    allowed = NOISE_MARGIN * max(differenced.noise) + 2 * _NOISE_SHARE * request.u_resolution
    return bool((gap <= allowed).all())


def _with_exact_edges(part: Law, request: Request) -> Law:
    """Right beside a cut, a difference cancels. Integrate the density there, if it agrees."""
    for side in (LOWER, UPPER):
        noise, edge, pdf = part.noise[side], part.support[side], part.pdf
        reach = NOISE_MARGIN * noise / request.tail_resolution
        if pdf is None or reach <= request.tail_limits[side] or math.isinf(edge):
            continue
        inward = 1 - 2 * side
        width = 8 * reach / pdf(np.array([math.nextafter(edge, inward * math.inf)]))[0]
        width = max(width, 4 * math.ulp(edge))
        if not 2 * width < part.support[1] - part.support[0]:
            continue
        differenced = part.sf if side and part.sf else part.cdf
        checks = edge + inward * width * np.array([0.5, 1.0, 2.0])
        gap = np.abs(_integral(pdf, edge, checks) - differenced(checks))
        if (gap <= NOISE_MARGIN * noise).all():
            spliced = _splice(differenced, pdf, edge, width)
            if side:
                part = replace(part, sf=spliced, noise=(part.noise[LOWER], 0.0))
            else:
                part = replace(part, cdf=spliced, noise=(0.0, part.noise[UPPER]))
    return part


def _integral(pdf: Function, edge: float, x: Floats) -> Floats:
    nodes = edge + np.outer(x - edge, (1 + _GAUSS_NODES) / 2)
    return np.abs(x - edge) * (pdf(nodes.ravel()).reshape(nodes.shape) @ (_GAUSS_WEIGHTS / 2))


def _splice(tail: Function, pdf: Function, edge: float, width: float) -> Function:
    def spliced(x: Floats) -> Floats:
        values = tail(x)
        near = np.abs(x - edge) < width
        if near.any():
            values[near] = _integral(pdf, edge, x[near])
        return values

    return spliced
