"""The logs of a law's density, masses and tails, also far beyond its table.

A result is NaN where the law cannot tell. It is -inf where a formula gives 0, which inside the
support may be an underflow. `limit` is the probability down to which a table has verified the tail.
"""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np

from .far_tails import LOG_UNDERFLOW, log_integral
from .floats import LARGEST, ROUNDING, Floats, Indices, Mask
from .law import LOWER, NOISE_MARGIN, UPPER, Function, Law, LogTail
from .search import first_failure, point_at

# A computed tail has all the digits of its log down to here. Further out a formula is better.
_FULL_DIGITS = 1e-6
# A tail counts as known while its absolute error is under this share of it.
_RELATIVE_ERROR = 1e-3
# A subnormal float has nine digits down to here.
_UNDERFLOW = 1e-315
# The quantiles between which a density is held against the CDF, which gives its constant.
_LEVELS, _WIDTH = np.linspace(0.02, 0.97, 15) + 1e-3 * math.sqrt(2), 0.01
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)
# Within this many roundings, that constant is taken as exactly 1.
_SAME = 1e4
# A density's limit at an end is read at these distances from it, in floats of the support's size.
_FLOATS_INSIDE = np.array([4.0, 1024.0])
_SMALL_SCALE = 1e-280


def log_of(values: Floats) -> Floats:
    """Return the logs of a formula's values. One that has lost its digits to underflow is 0."""
    return np.log(np.where(np.abs(values) < _UNDERFLOW, 0, values))


def no_mass(x: Floats) -> Floats:
    """Return the log of the density of a discrete law, or of the masses of a continuous one."""
    return np.full(x.size, -np.inf)


def log_density(law: Law, x: Floats) -> Floats:
    """Return the log of the density, which leaves out the atoms."""
    formula = no_mass if law.structure.discrete else law.functions.own_logpdf
    logs = _in_support(law, formula, x)
    for side, end in enumerate(law.support):
        # Many formulas hold only on the open support.
        if math.isfinite(end) and (is_open := (x == end) & (logs == -np.inf)).any():
            logs[is_open] = _limit_at_the_end(law, formula, side)
    return logs


def _limit_at_the_end(law: Law, formula: Function | None, side: int) -> float:
    size = max(abs(end) for end in (*law.support, _SMALL_SCALE) if math.isfinite(end))
    distances = math.ulp(size) * _FLOATS_INSIDE
    near, far = _in_support(law, formula, law.support[side] + (-distances if side else distances))
    if near > far + _RELATIVE_ERROR:
        return math.inf
    return float(near) if near >= far - _RELATIVE_ERROR else -math.inf


def log_masses(law: Law, x: Floats) -> Floats:
    """Return the log of the mass of each x."""
    return _in_support(law, law.functions.own_logpmf, x)


def _in_support(law: Law, formula: Function | None, x: Floats) -> Floats:
    logs = np.where(np.isnan(x), np.nan, -np.inf)
    inside = (x >= law.support[LOWER]) & (x <= law.support[UPPER])
    logs[inside & np.isinf(x) & law.reaches_infinity & (x > 0)] = np.nan
    inside &= np.isfinite(x)
    if inside.any():
        logs[inside] = formula(x[inside]) if formula else np.nan
    return logs


def known_from(law: Law, side: int) -> float:
    """Return the least probability that stands clear of a tail's known noise."""
    return NOISE_MARGIN * law.tail_noise(side) / _RELATIVE_ERROR


def log_tail(law: Law, side: int, x: Floats, limit: float) -> Floats:
    """Return the log of P(X <= x) for the lower side, and of P(X > x) for the upper."""
    low, high = law.support
    v = law.tail_anywhere(side, x)
    logs = np.log(np.clip(v, 0, 1))
    least = max(limit, known_from(law, side))
    far = (x >= low) & (x < high) & np.isfinite(x) & ~(v >= max(_FULL_DIGITS, least))
    logs[far & ~(v >= least)] = np.nan
    for formula in (law.functions.own_log_tail, _by_density(law)):
        if formula and far.any():
            places = np.flatnonzero(far)
            found = formula(side, x[far], limit)
            is_better = np.isfinite(found) | np.isnan(logs[places])
            logs[places[is_better]] = found[is_better]
            far[places[np.isfinite(found)]] = False
    return logs


def _by_density(law: Law) -> LogTail | None:
    """Integrate the density, from points that have no atom beyond them."""
    if law.structure.discrete or law.structure.ranges or not law.functions.own_logpdf:
        return None
    atoms = law.structure.atoms

    def integrated(side: int, x: Floats, _: float) -> Floats:
        clear = x >= atoms.max(initial=-np.inf) if side else x < atoms.min(initial=np.inf)
        logs = np.where(clear & (x == law.support[side]), -np.inf, np.nan)
        if (clear := clear & (x != law.support[side])).any():
            density = functools.partial(log_density, law)
            logs[clear] = log_integral(density, side, law.support[side], x[clear])
        return logs

    return integrated


def with_exact_tails(law: Law) -> Law:
    """Return a law whose tail functions are formulas, which hold until they underflow.

    A tail whose table had to end early has shown that its formula is noisy.
    """

    def own_log_tail(side: int, x: Floats, limit: float) -> Floats:
        logs = np.full(x.size, np.nan)
        if limit > ROUNDING:
            return logs
        if in_logs := law.functions.logsf if side else law.functions.logcdf:
            logs = in_logs(x)
        if not law.tail_noise(side) and (missing := ~np.isfinite(logs)).any():
            logs[missing] = log_of(law.tail(side, x[missing]))
        return logs

    return law.derive(own_log_tail=own_log_tail)


def within_its_noise(law: Law) -> Law:
    """Return a computed law with no formula for its tails, or for the masses that they drown."""
    listed = law.functions.own_logpmf

    def own_logpmf(x: Floats) -> Floats:
        assert listed
        below = law.tail_anywhere(LOWER, x)
        above = law.tail_anywhere(UPPER, np.nextafter(x, -np.inf))
        known = (below >= known_from(law, LOWER)) & (above >= known_from(law, UPPER))
        return np.where(known, listed(x), np.nan)

    if not any(law.provenance.noise):
        return law
    return law.derive(own_log_tail=None, own_logpmf=listed and own_logpmf)


def log_mixture(
    weighted: Sequence[tuple[float, Law]], of_part: Callable[[Law], Floats], x: Floats
) -> Floats:
    """Return the log of a weighted sum, from the log of each part at x."""
    total, may_underflow = np.full(x.size, -np.inf), np.zeros(x.size, bool)
    for weight, part in weighted:
        logs = of_part(part)
        total = np.logaddexp(total, np.log(weight) + logs)
        if not part.structure.discrete:
            may_underflow |= (logs == -np.inf) & (x > part.support[0]) & (x < part.support[1])
    # A part that has underflowed may be larger than the rest.
    return np.where(may_underflow & (total < LOG_UNDERFLOW), -np.inf, total)


def with_normalised_density(law: Law) -> Law:
    """A density beside a CDF may have any constant, which the CDF tells when it is first needed."""
    if not (formula := law.functions.own_logpdf):
        return law

    @functools.cache
    def constant() -> float:
        levels = np.concatenate([_LEVELS, _LEVELS + _WIDTH])

        def is_short(x: Floats, active: Indices) -> Mask:
            return law.tail_anywhere(LOWER, x) < levels[active]

        ends = [point_at(law, side, _WIDTH)[0] for side in (LOWER, UPPER)]
        low, high = np.clip(ends, -LARGEST, LARGEST)[:, None].repeat(levels.size, axis=1)
        a, b = first_failure(is_short, low, high, cells=8)[1].reshape(2, -1)
        x = (a + b) / 2 + (b - a) / 2 * _NODES[:, None]
        terms = log_density(law, x.ravel()).reshape(x.shape)
        terms += np.log(_WEIGHTS[:, None] * (b - a) / 2)
        masses = law.tail_anywhere(LOWER, b) - law.tail_anywhere(LOWER, a)
        gaps = np.logaddexp.reduce(terms) - np.log(masses)
        gaps = gaps[np.isfinite(gaps)]
        gap = float(np.median(gaps)) if gaps.size else 0.0
        return gap if abs(gap) > _SAME * ROUNDING else 0.0

    return law.derive(own_logpdf=lambda x: formula(x) - constant())
