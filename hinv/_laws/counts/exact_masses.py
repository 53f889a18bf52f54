"""Masses of counts with no cancellation, mostly by Loader's (2000) saddle-point form.

The usual difference of `gammaln`s loses as many digits as the mean has.
"""

import math
from fractions import Fraction

import numpy as np

from ..._numerics.floats import Floats, Function

# Under this ratio the deviance is a series, whose terms fall below rounding within this many.
_SERIES_UNDER = 0.25
_TERMS = 28
# From here on, four terms of Stirling's series are exact to rounding.
_STIRLING_FROM = 32


def poisson_logs(k: Floats, mu: float) -> Floats:
    """Return the log of each mass."""
    return _poisson(k, Fraction(mu))


def binomial_logs(k: Floats, n: float, p: float | Fraction) -> Floats:
    """Return the log of each mass: that of two Poisson counts, given their sum."""
    mean = Fraction(n) * Fraction(p)
    total = Fraction(n)
    return _poisson(k, mean) + _poisson(n - k, total - mean) - _poisson(np.array([float(n)]), total)


def hypergeometric_logs(k: Floats, total: int, good: int, drawn: int) -> Floats:
    """Return the log of each mass: that of two binomial counts, given their sum."""
    p = Fraction(drawn, total)
    both = binomial_logs(k, good, p) + binomial_logs(drawn - k, total - good, p)
    return both - binomial_logs(np.array([float(drawn)]), total, p)


def beta_binomial(n: int, a: float, b: float) -> Function:
    """Return the log mass function, by summing the logs of its exact ratios from the mode."""
    k = np.arange(float(n))
    steps = np.log1p((a - 1) / (k + 1)) - np.log1p((b - 1) / (n - k))
    steps[0] = math.log(a) - math.log1p((b - 1) / n)  # a - 1 would lose a tiny a
    steps[-1] = math.log1p((a - 1) / n) - math.log(b)
    mode = int(np.append(0, steps.cumsum()).argmax())
    logs = np.concatenate([-steps[:mode][::-1].cumsum()[::-1], [0], steps[mode:].cumsum()])
    logs -= math.log(np.exp(logs).sum())
    return lambda k: logs[k.astype(np.intp)]


def _poisson(k: Floats, mean: Fraction) -> Floats:
    from scipy import special

    rounded = float(mean)
    excess = (k - rounded) - float(mean - Fraction(rounded))
    ratio = excess / k
    series = ratio**2 * np.polynomial.polynomial.polyval(ratio, 1 / np.arange(2.0, _TERMS))
    deviance = np.where(np.abs(ratio) < _SERIES_UNDER, k * series, k * np.log(k / rounded) - excess)
    stirling = (
        np.polynomial.polynomial.polyval(k**-2.0, [1 / 12, -1 / 360, 1 / 1260, -1 / 1680]) / k
    )
    plain = k * math.log(rounded) - rounded - special.gammaln(k + 1)
    return np.where(k < _STIRLING_FROM, plain, -deviance - stirling - np.log(2 * np.pi * k) / 2)
