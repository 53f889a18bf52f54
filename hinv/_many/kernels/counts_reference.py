"""The binomial and the negative binomial law, with no table: the reference for c/counts.c.

Both have the incomplete beta function as their CDF, and a simple ratio between successive masses.
A quantile comes from the first of three ways that settles it:

1. A Cornish-Fisher expansion guesses the real-valued quantile. Its error has a bound, which
   validation/counts.py checks, so a guess that is further than that from an integer is final.
2. If the mean is small, the masses are added up from 0.
3. Otherwise the CDF is computed at the guess, by its continued fraction. Halley's steps within a
   bracket come close, and the masses finish the way.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..._numerics.accuracy import DEEPEST
from ..._numerics.floats import Floats, Mask
from ..._tables.kernels.elementary import exponential, logarithm, paired
from ..._tables.kernels.loops import Facts, Found, Parameters, Reference
from ..._tables.kernels.rows import Ask, Mode, clamped, tail_flags
from .shared import nearer_tail

# The largest n, and the largest r (1 - p). The rounding of the mean then moves u by about 1e-11.
MOST_TRIALS = 1e10
# The largest (r + 1) (1 - p) / p. Every quantile then fits a 64-bit integer.
LARGEST_SCALE = 1e16
# Under this r, the upper tail is proportional to r, and 1 - cdf would lose its digits.
_LEAST_SIZE = 1e-7
# Each step is moved up by the smaller of these, so that ppf(cdf(k)) is k in spite of rounding.
_BIAS = 3e-11
_RELATIVE_BIAS = 1e-4
# A step by the masses costs about a fiftieth of the CDF.
_SMALL_MEAN = 24.0
_STEPS_FROM_ZERO = 64
_STEPS = 24
# After so many rounds the bracket is only halved, which must end.
_HALLEY_ROUNDS = 8
_MOST_ROUNDS = 160
_MOST_FRACTIONS = 100_000
_LARGEST_VALUE = 2.0**63

_ATANH_SERIES = [1 / k for k in range(3, 19, 2)]
_STIRLING_SERIES = [1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156, 0]


class BetaLaws(NamedTuple):
    """A law for each point. Its upper tail at k is I_x(k + 1, b), where b is size - k or size."""

    size: Floats
    x: Floats
    y: Floats  # 1 - x
    sign: Floats  # -1 for a binomial law, and 1 for a negative one
    odds: Floats
    last: Floats  # the greatest value
    scale: Floats  # the true size over the one in use
    is_flipped: Mask  # whether it counts the failures, as those are the fewer

    def at(self, chosen: Any) -> BetaLaws:
        """Return some of the laws."""
        return BetaLaws(*(each[chosen] for each in self))

    def mass_ratio(self, k: Floats) -> Floats:
        """Return the mass of k + 1 over that of k."""
        return self.odds * (self.size + self.sign * k) / (k + 1)

    @property
    def log_y(self) -> Floats:
        """The log of the mass of 0, over the size."""
        return np.where(self.x < 0.2, -self.x - _deviance(-self.x, self.y), logarithm(self.y))


def read_laws(is_negative: int, size: Floats, p: Floats) -> BetaLaws:
    """Return the laws of SciPy's parameters."""
    q = 1 - p
    ones = np.ones(p.size)
    if is_negative:
        used = np.maximum(size, _LEAST_SIZE)
        return BetaLaws(used, q, p, ones, q, np.where(q > 0, np.inf, 0), size / used, ones < 0)
    x = np.minimum(p, q)
    y = np.maximum(p, q)
    return BetaLaws(size, x, y, -ones, x / y, np.where(x > 0, size, 0), ones, p > q)


def _deviance(e: Floats, total: Floats) -> Floats:
    """Return e - log(1 + e). `total` is 1 + e, with the digits that it needs where it is small."""
    t = e / (2 + e)
    series = t * (e - 2 * (t * t) * paired(_ATANH_SERIES, t * t))
    return np.where(np.abs(e) < 0.2, series, e - logarithm(total))


def _stirling_error(a: Floats) -> Floats:
    """Return log gamma(a), less Stirling's formula. A small a is first raised by 8."""
    large = np.where(a < 8, a + 8, a)
    inverse = 1 / large
    series = inverse * paired(_STIRLING_SERIES, inverse * inverse)
    product = np.ones(a.size)
    for j in range(8):
        product *= (a + j) * inverse
    raised = ((a - 0.5) * logarithm(large / a) - logarithm(product)) - 8
    return np.where(a < 8, series + raised, series)


class _Beta(NamedTuple):
    """The arguments for the upper tail at some k. x^a y^b / B(a, b) is root exp(exponent)."""

    a: Floats
    b: Floats
    excess: Floats
    root: Floats
    exponent: Floats  # free of cancellation between large logs

    @classmethod
    def at(cls, law: BetaLaws, k: Floats) -> _Beta:
        a = k + 1
        b = np.where(law.sign < 0, law.size - k, law.size)
        excess = a * law.y - b * law.x
        total = a + b
        fall = a * _deviance(-excess / a, total * law.x / a)
        fall += b * _deviance(excess / b, total * law.y / b)
        error = (_stirling_error(a) + _stirling_error(b)) - _stirling_error(total)
        return cls(a, b, excess, np.sqrt(a * b / (total * math.tau)), -(fall + error))


def _beta_fraction(a: Floats, b: Floats, x: Floats, excess: Floats) -> Floats:
    """Return that factor over I_x(a, b), by Steed's method on the even part of DLMF 8.17.22."""
    before = 1 / (a + 1)
    total = a * (excess + 1) * before
    inverse = term = np.zeros(a.size)
    at: Any = np.arange(a.size)
    for m in range(1, _MOST_FRACTIONS + 1):
        after = 1 / (a + (2 * m + 1))
        shared = m * (b - m) * x * before
        numerator = shared * ((a + (m - 1)) * before) * ((a + b + (m - 1)) * x)
        denominator = (m + shared) + ((a + m) * after) * ((excess + 1) + m * (2 - x))
        carried = numerator * inverse
        inverse = 1 / (denominator + carried)
        term = (numerator if m == 1 else -carried * term) * inverse
        total[at] += term
        going = np.abs(term) > 2.0**-48 * np.abs(total[at])
        if not going.any():
            break
        state: Any = at, a, b, x, excess, after, inverse, term
        at, a, b, x, excess, before, inverse, term = (each[going] for each in state)
    return total


def _tails_at(law: BetaLaws, k: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the CDF, the survival function and the mass, for 0 <= k < last."""
    a, b, excess, root, exponent = _Beta.at(law, k)
    factor = root * exponential(exponent)
    mass = factor / (law.x * (law.size + law.sign * k))
    # For x near 1, the upper tail's fraction is slow until well past the mean.
    is_above = excess >= np.where(law.x > 0.5, 2.5, 0)
    arguments = np.where(is_above, [a, b, law.x, excess], [b, a, law.y, -excess])
    tail = factor / _beta_fraction(*arguments)
    return np.where(is_above, 1 - tail, tail), np.where(is_above, tail, 1 - tail), mass


def _walk(law: BetaLaws, k: Floats, gap: Floats, mass: Floats, steps: int) -> Floats:
    """Step to the first value at which `gap`, the CDF less u, is not negative, or give NaN."""
    found = np.full(k.size, np.nan)
    goes_up = gap < 0
    for _ in range(steps):
        mass = np.where(goes_up, mass * law.mass_ratio(k), mass)
        k = k + goes_up
        gap = np.where(goes_up, gap + mass, gap - mass)
        has_ended = np.where(goes_up, (gap >= 0) | (k >= law.last), (gap < 0) | (k <= 0))
        found = np.where(np.isnan(found) & has_ended, k, found)
        if not np.isnan(found).any():
            break
        k = k - ~goes_up
        mass = np.where(goes_up, mass, mass / law.mass_ratio(k))
    return found


def _halley_step(
    law: BetaLaws, k: Floats, tail: Floats, mass: Floats, v: Floats, is_upper: Mask
) -> Floats:
    """Follow the log of the tail against the log of k + 1, which suits a small r too."""
    ratio = law.mass_ratio(k)
    density = mass * (1 + ratio) / 2
    slope = np.where(is_upper, -density, density) * (k + 1) / tail
    newton = logarithm(v / tail) / slope
    bend = (1 + (k + 1) * (2 * (ratio - 1) / (ratio + 1))) - slope
    step = newton / clamped(1 + newton * bend / 2, 0.5, 2.0)
    return np.floor((k + 1) * exponential(np.fmin(step, 8.0)) - 0.5)


def _search(law: BetaLaws, guess: Floats, v: Floats, is_upper: Mask) -> Floats:
    found = np.empty(v.size)
    at = np.arange(v.size)
    low = np.full(v.size, -1.0)
    high = np.minimum(law.last, _LARGEST_VALUE)
    k = clamped(guess, 0.0, high - 1)
    for number in range(_MOST_ROUNDS):
        below, above, mass = _tails_at(law, k)
        gap = np.where(is_upper, v - above, below - v)
        # From a tail that is far larger than v, a walk would lose v's digits.
        is_near = (np.abs(gap) < _STEPS / 2 * mass) & (np.abs(gap) < 1e6 * v)
        walked = np.where(is_near, _walk(law, k, gap, mass, _STEPS), np.nan)
        low = np.where(gap < 0, k, low)
        high = np.where(gap < 0, high, k)
        k = np.fmax(_halley_step(law, k, np.where(is_upper, above, below), mass, v, is_upper), 0)
        in_logs = np.floor(np.sqrt((low + 2) * high)) - 1
        middle = np.where(high > 4 * (low + 2), in_logs, np.floor(low / 2 + high / 2))
        k = np.where((number < _HALLEY_ROUNDS) & (k > low) & (k < high), k, middle)
        found[at] = np.where(np.isnan(walked), high, walked)
        going = np.isnan(walked) & (k > low) & (k < high)
        if not going.any():
            break
        law = law.at(going)
        state: Any = at, k, low, high, v, is_upper
        at, k, low, high, v, is_upper = (each[going] for each in state)
    return found


class Guess(NamedTuple):
    """The real-valued quantile by Cornish and Fisher, with Sheppard's correction."""

    value: Floats
    error: Floats  # a bound, where the expansion holds
    holds: Mask
    mean: Floats
    deviation: Floats
    largest: Floats  # of the values that are worth a first try

    @classmethod
    def of(cls, law: BetaLaws, z: Floats) -> Guess:
        """Return the guess at these normal scores."""
        is_binomial = law.sign < 0
        mean = np.where(is_binomial, law.size * law.x, law.size * law.x / law.y)
        deviation = np.sqrt(np.where(is_binomial, mean * law.y, mean / law.y))
        # The third cumulant over the second.
        skew = np.where(is_binomial, law.y - law.x, (1 + law.x) / law.y)
        wide = np.maximum(skew, 1)
        w = np.maximum(z, -2 * deviation / wide)  # further down, the polynomial turns back
        w2 = w * w
        bend = w * (w2 * (skew * skew - 3) + (3 - 7 * (skew * skew))) / (144 * deviation)
        value = (mean - 0.5) + (deviation * w + (skew * (w2 - 1) / 6 + bend))
        small = wide / deviation
        error = wide * small * small * (0.04 + w2 * (0.02 + w2 * 0.01))
        holds = small * np.maximum(np.abs(z), 3) <= 1
        return cls(value, error, holds, mean, deviation, np.floor(mean + 40 * (deviation + wide)))


def _quantiles(law: BetaLaws, v: Floats, is_upper: Mask, z: Floats, bias: Floats) -> Floats:
    v = np.where(law.scale < 1, np.where(is_upper, v / law.scale, 1), v)
    guess = Guess.of(law, z)
    # The score is that of the unbiased u, and has its own table's error.
    margin = guess.error + 4 * guess.deviation * bias / v
    k = np.ceil(guess.value)
    is_sure = (
        guess.holds & (v > 1e-15) & (k - guess.value > margin) & (k - guess.value < 1 - margin)
    )
    found = np.select([(law.last == 0) | (v > 0.75), is_sure], [0, np.minimum(k, law.last)], np.nan)

    at = np.isnan(found) & (guess.mean < _SMALL_MEAN) & (~is_upper | (v > 1e-9))
    small = law.at(at)
    mass = exponential(small.size * small.log_y)
    gap = np.where(is_upper[at], v[at] - (1 - mass), mass - v[at])
    found[at] = _walk(small, np.zeros(mass.size), gap, mass, _STEPS_FROM_ZERO)

    if (at := np.isnan(found)).any():
        found[at] = _search(law.at(at), np.fmin(k, guess.largest)[at], v[at], is_upper[at])
    return found


def _masses(law: BetaLaws, k: Floats, *, in_logs: bool) -> Floats:
    factor = 1.0 * (k == 0)
    exponent = np.where(k == 0, law.size * law.scale * law.log_y, 0)
    at = (k > 0) & (k <= np.minimum(law.last, _LARGEST_VALUE))
    inner = law.at(at)
    beta = _Beta.at(inner, k[at] - 1)
    factor[at] = beta.root * (inner.odds / inner.x) / k[at] * inner.scale
    exponent[at] = beta.exponent
    return logarithm(factor) + exponent if in_logs else factor * exponential(exponent)


def _both_tails(law: BetaLaws, k: Floats) -> tuple[Floats, Floats]:
    below = 1.0 * (k >= 0)
    above = 1 - below
    at = (k >= 0) & (k < np.minimum(law.last, _LARGEST_VALUE))
    below[at], above[at], _ = _tails_at(law.at(at), k[at])
    is_scaled = at & (law.scale < 1)
    above[is_scaled] *= law.scale[is_scaled]
    return np.where(is_scaled, 1 - above, below), above


class CountsReference(Reference):
    """The inner kernel gives normal scores, and the one number says if the laws are negative."""

    kind = "counts"
    own_log = Ask.LOG_PMF

    def __init__(self, facts: Facts, scores: Any, numbers: Any) -> None:
        self.facts = facts
        self._scores = scores
        (self._is_negative,) = numbers

    def refuses(self, theta: Parameters) -> bool:
        size, p = theta
        is_wide = (size * (1 - p) > MOST_TRIALS) | ((size + 1) * (1 - p) > LARGEST_SCALE * p)
        return bool(self._is_negative and is_wide.any())

    def map(self, p: Floats, theta: Parameters, mode: int) -> Found:
        law = read_laws(self._is_negative, *theta)
        z = self._scores.run(Mode.SIGNED, p)
        is_upper = ~np.signbit(p)
        is_above = is_upper != law.is_flipped
        at_the_end = (p == 0) & (mode < Mode.DRAW)
        flags = tail_flags(p, (np.abs(p) < DEEPEST) & ~at_the_end & (mode != Mode.DRAW))

        v = np.maximum(np.abs(p), np.where(is_upper & (mode == Mode.DRAW), 2.0**-54, DEEPEST))
        v[at_the_end] = 1  # which asks for nothing
        bias = np.minimum(_RELATIVE_BIAS * v, _BIAS)
        moved = np.where(is_upper, v + bias, v - bias)
        k = _quantiles(law, moved, is_above, np.where(law.is_flipped, -z, z), bias)
        k = np.where(at_the_end, np.where(is_above, law.last, 0), k)
        return np.where(law.is_flipped, theta[0] - k, k) + 0.0, flags

    def ask(self, x: Floats, theta: Parameters, ask: int) -> Found:
        law = read_laws(self._is_negative, *theta)
        k = np.floor(x)
        if ask >= Ask.PDF:
            is_value = (x == k) & (ask != Ask.PDF)
            own = np.where(is_value, np.where(law.is_flipped, theta[0] - k, k), -1)
            return _masses(law, own, in_logs=ask == Ask.LOG_PMF), 0
        below, above = _both_tails(law, np.where(law.is_flipped, (theta[0] - 1) - k, k))
        return np.where(law.is_flipped, nearer_tail(above, below), nearer_tail(below, above)), 0
