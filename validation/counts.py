"""The built-in binomial and negative binomial families, against mpmath and against their own CDF.

It checks the CDF and the masses at 40 digits, the bound on the error of the first guess, and
quantiles on and beside the steps. It takes about a minute.
"""

import sys

import mpmath
import numpy as np
from scipy import special

import hinv
from hinv._many.kernels import counts_reference

RNG = np.random.default_rng(0)
FAMILIES = hinv.Family.binomial(), hinv.Family.negative_binomial()


def decades(low, high, count):
    return 10 ** RNG.uniform(low, high, count)


def parameters(is_negative, count):
    if not is_negative:
        return np.floor(decades(0, 10, count)), special.expit(RNG.normal(0, 6, count))
    r = decades(-10, 9.9, count)
    return r, np.clip(r / (r + decades(-4, 10, count)), 1e-13, 1)


def exact(is_negative, size, p, k):
    """Return the CDF, the survival function and the mass, by quadrature of the beta density."""
    size, p, k = map(mpmath.mpf, (size, p, k))
    a, b, x = (k + 1, size, 1 - p) if is_negative else (k + 1, size - k, p)
    log_beta = mpmath.loggamma(a) + mpmath.loggamma(b) - mpmath.loggamma(a + b)

    def in_log_odds(t):
        return mpmath.exp(a * t - (a + b) * mpmath.log1p(mpmath.exp(t)) - log_beta)

    end = mpmath.log(x / (1 - x))
    way = 1 if end > mpmath.log(a / b) else -1
    step = 1 / max(abs(a - (a + b) * x), mpmath.sqrt((a + b) * x * (1 - x)), 1)
    places = [end + way * step * (3**j - 1) for j in range(60)]
    height = in_log_odds(end)
    tail = way * height * mpmath.quad(lambda t: in_log_odds(t) / height, places)
    below, above = (tail, 1 - tail) if way > 0 else (1 - tail, tail)
    return below, above, height / (x * (size + k if is_negative else size - k))


def against_mpmath(is_negative, count):
    family = FAMILIES[is_negative]
    theta = parameters(is_negative, count)
    v = np.where(RNG.random(count) < 0.5, RNG.random(count), decades(-250, 0, count))
    k = np.where(RNG.random(count) < 0.5, family.ppf(v, theta), family.isf(v, theta))
    kept = (k < theta[0]) | bool(is_negative)
    kept &= (theta[1] < 1) & (k < 2**53)
    k, theta = k[kept], [each[kept] for each in theta]
    found = np.array([method(k, theta) for method in (family.cdf, family.sf, family.pmf)]).T
    with mpmath.workdps(40):
        right = np.array([exact(is_negative, *each) for each in zip(*theta, k, strict=True)], float)
    errors = np.abs(found - right)
    return errors.max(), (errors / np.maximum(right, 1e-290)).max()


def guess_over_its_bound(is_negative, count):
    """At the score of F(k), the real-valued quantile is k itself."""
    family = FAMILIES[is_negative]
    size, p = theta = parameters(is_negative, count)
    size = np.minimum(size, np.floor(decades(1, 6, count)))  # further out, rounding is larger
    theta = size, p = size, p if is_negative else np.minimum(p, 1 - p)
    k = family.ppf(special.ndtr(RNG.uniform(-8, 8, count)), theta)
    below, above = family.cdf(k, theta), family.sf(k, theta)
    z = np.where(below < above, special.ndtri(below), -special.ndtri(above))
    with np.errstate(all="ignore"):
        guess = counts_reference.Guess.of(counts_reference.read_laws(is_negative, size, p), z)
        ratio = np.abs(guess.value - k) / (guess.error + 1e-9 + 1e-14 * k)
    return ratio[guess.holds & (np.abs(z) < 8.1) & (guess.error < 0.5)].max()


def at_the_steps(is_negative, count):
    """Return the largest u-error over what is allowed, by the CDF that mpmath has checked."""
    family = FAMILIES[is_negative]
    theta = parameters(is_negative, count)
    worst = 0.0
    for quantile, tail, way in ((family.ppf, family.cdf, 1), (family.isf, family.sf, -1)):
        first = np.where(RNG.random(count) < 0.5, RNG.random(count) / 2, decades(-290, -1, count))
        step = tail(quantile(first, theta), theta)
        for v in (first, *(step * (1 + move) for move in (0, 3e-10, -3e-10, 2e-3, -2e-3))):
            v = v.clip(1e-295, 0.5)
            k = quantile(v, theta)
            before = np.minimum(k - 1, np.nextafter(k, 0))
            miss = np.maximum(way * (tail(before, theta) - v), way * (v - tail(k, theta)))
            worst = max(worst, (miss / np.minimum(1e-10, 1e-3 * v)).max())
    return worst


if __name__ == "__main__":
    passed = True
    for is_negative, name in enumerate(("binomial", "negative binomial")):
        absolute, relative = against_mpmath(is_negative, 300)
        guess = guess_over_its_bound(is_negative, 2_000_000)
        steps = at_the_steps(is_negative, 100_000)
        print(
            f"{name}: CDF and masses off by {absolute:.1e}, and by {relative:.1e} of themselves; "
            f"the guess uses {guess:.2f} of its bound, and a quantile {steps:.2f} of its tolerance"
        )
        passed &= absolute < 2e-11 and relative < 1e-4 and guess < 0.7 and steps < 0.6
    sys.exit(not passed)
