"""Between probabilities and the scores of a symmetric law, by tables and with both tails kept.

A signed probability is -u up to the median, and 1 - u above it.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev, polynomial

from .._build.builder import Builder
from .._derived.distribution import Distribution
from .._numerics.floats import Floats, all_inside
from .._numerics.probing import probing
from .._tables.kernels.backends import Kernel, run
from .._tables.kernels.rows import Ask, Mode, signed
from .._tables.spline import spline_kernel
from .columns_reference import fold, mix
from .finest import finest_of

# Scores enter the other columns with their error in x, so their tails must be relatively exact.
# The coarser pairs of u_resolution and tail_resolution serve where SciPy's functions are rough.
_RESOLUTIONS = ((2e-13, 2e-12), (1e-12, 1e-10), (1e-10, 1e-8))
# Deeper points are rare, and go to SciPy. A deeper table would only take longer to build.
_DEPTH = 2.0**-60
# Points on a face of the cube are moved this far in, so that their logs and scores are finite.
ABOVE_ZERO = float(np.finfo(np.float64).tiny)
BELOW_ONE = 2.0**-53
# Squares of scores must stay finite. Points with larger ones are worked out in logs.
LARGEST_SCORE = 1e150
# With fewer degrees of freedom, the squares of everyday scores overflow in SciPy's functions.
LEAST_DF = 0.2
# From here on, Student's law is the normal one to the last digit, and sums would overflow.
MOST_DF = 1e25

# From this many times its degrees of freedom on, Student's tail is a power to the last digit.
_POWER_FROM = 1e8
_SERIES_FROM = 100

# The normal tail is tabulated over (|z| + 64) / 256. That stays within one octave, where the
# kernel's guide is an even grid. Past the last z the tail underflows.
_SHIFT = 64.0
_SCALE = 256.0
_LAST_Z = 37.5
_FOLDED = np.array([_LAST_Z, _SHIFT, 1 / _SCALE])
# A cell's relative error grows as (z times its width)^6, so the tail has narrower ones.
_KNOTS = np.concatenate([np.arange(0, 4, 1 / 64), np.arange(4, _LAST_Z + 1 / 128, 1 / 256)])


def signed_inside(u: Floats, mode: int) -> Floats:
    """Return the points as signed probabilities. Plain ones are moved off the very ends."""
    if mode == Mode.SIGNED:
        return u
    return signed(np.minimum(np.maximum(u, ABOVE_ZERO), 1 - BELOW_ONE), mode)


class Symmetric:
    """A law that is symmetric about 0. Its functions are those of its lower tail."""

    def __init__(
        self, cdf: Callable[..., Any], pdf: Callable[..., Any], ppf: Callable[..., Any]
    ) -> None:
        self._cdf = cdf
        self._ppf = ppf
        law = Distribution(cdf=cdf, sf=lambda x: cdf(-x), pdf=pdf)
        accuracies = [{"u_resolution": u, "tail_resolution": tail} for u, tail in _RESOLUTIONS]
        with probing():
            self._table = finest_of(Builder.of(law, tail_limit=_DEPTH), accuracies).table
        self._reach = -self._table.quantiles(0, np.array([2 * _DEPTH]))[0]

    def scores(self, points: Floats, mode: int) -> Floats:
        """Return the quantiles of plain (`Mode.DRAW`) or signed probabilities."""
        z = self._table.kernel.run(mode, points)
        if not all_inside(z, -self._reach, self._reach):
            deep = np.abs(z) > self._reach
            w = signed_inside(points[deep], mode)
            z[deep] = np.copysign(self._ppf(np.maximum(np.abs(w), ABOVE_ZERO)), w)
        return z

    def probabilities(self, z: Floats) -> Floats:
        """Return the signed probability of each score."""
        w = self._table.ask(z, Ask.SIGNED)
        if not all_inside(z, -self._reach, self._reach):
            deep = np.abs(z) > self._reach
            w[deep] = np.copysign(self._cdf(-np.abs(z[deep])), z[deep])
        return w


@functools.cache
def normal() -> Symmetric:
    """Return the normal law's table."""
    from scipy import special

    return Symmetric(special.ndtr, lambda x: np.exp(-x * x / 2) / np.sqrt(2 * np.pi), special.ndtri)


class Student(Symmetric):
    """Student's law. Its far tail is a power, where SciPy's functions are wrong or overflow."""

    def __init__(self, df: float) -> None:
        from scipy import special

        self.df = df
        self._power_from = np.log(_POWER_FROM * (df + 1))
        self.height = height = _student_height(df)
        self._log_factor = (df - 1) / 2 * np.log(df) + np.log(height)
        super().__init__(
            functools.partial(special.stdtr, df),
            lambda x: height * np.exp(-(df + 1) / 2 * np.log1p(x * x / df)),
            lambda v: np.exp(np.minimum(self.log_scores(v), np.log(LARGEST_SCORE))),
        )

    def log_density(self, x: Floats) -> Floats:
        """Return the log of the density."""
        return np.log(self.height) - (self.df + 1) / 2 * np.log1p(x * x / self.df)

    def log_scores(self, v: Floats) -> Floats:
        """Return log |x| at each tail probability, which holds also where x would overflow."""
        from scipy import special

        logs = (self._log_factor - np.log(v)) / self.df
        near = logs < self._power_from
        with np.errstate(divide="ignore"):
            logs[near] = np.log(np.abs(special.stdtrit(self.df, v[near])))
        return logs

    def tails(self, logs: Floats) -> Floats:
        """Return the tail probability at each log |x|."""
        power = np.exp(self._log_factor - self.df * np.maximum(logs, self._power_from))
        near = self._cdf(-np.exp(np.minimum(logs, self._power_from)))
        return np.where(logs < self._power_from, near, power)


@functools.lru_cache(maxsize=256)
def student(df: float) -> Student:
    """Return the table of Student's law. A Gibbs sampler asks for the same ones at each step."""
    with probing():
        return Student(df)


def _student_height(df: float) -> float:
    """Return the density at 0. For many degrees, log gammas cancel and their series does not."""
    if df < _SERIES_FROM:
        return math.gamma((df + 1) / 2) / math.gamma(df / 2) / math.sqrt(df * math.pi)
    excess = polynomial.polyval(df**-2, [-1 / 4, 1 / 24, -1 / 20, 17 / 112]) / df
    return math.exp(excess) / math.sqrt(2 * math.pi)


def correlate(backend: str, factor: Floats, z: Floats) -> None:
    """Replace scores by their product with a lower triangular factor."""
    run(backend, mix, (len(factor),), [factor], z)


def normal_probabilities(backend: str, z: Floats) -> Floats:
    """Replace normal scores by their signed probabilities."""
    run(backend, fold, (), [_FOLDED], z)
    _normal_tail(backend).fill(Mode.SIGNED, z, None, z)
    return z


@functools.cache
def _normal_tail(backend: str) -> Kernel:
    from scipy import special

    t = (1 + chebyshev.chebpts2(6)) / 2
    widths = np.diff(_KNOTS)
    t = np.round(t * 2**20) / 2**20  # so that each node is a float
    values = special.ndtr(-(_KNOTS[:-1] + t[:, None] * widths))
    series = np.linalg.solve(polynomial.polyvander(t[1:], 5)[:, 1:], values[1:] - values[0])
    upper = np.column_stack([(_KNOTS[:-1] + _SHIFT) / _SCALE, _SCALE / widths, values[0], *series])
    upper = np.vstack([np.zeros(8), upper])  # a half must start at 0
    lower = upper * [1, 1, -1, -1, -1, -1, -1, -1]
    return spline_kernel(backend, np.concatenate([lower, upper]), len(lower))


def standardised(
    laws: Sequence[Student], scores: Floats
) -> Iterator[tuple[Student, Floats, Floats]]:
    """Yield each law, its score given those before it, and the factor by which they widened it."""
    length = np.full(scores.shape[1], math.sqrt(laws[0].df))
    for law, score in zip(laws, scores, strict=True):
        width = length / math.sqrt(law.df)
        yield law, (score / width).clip(-LARGEST_SCORE, LARGEST_SCORE), width
        length = np.hypot(length, score)
