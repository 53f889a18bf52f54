"""Check hinv, and SciPy beside it, against CDFs in mpmath. Usage: oracle.py [--quick]

Prints the tables of docs/accuracy.md, and exits 1 if hinv is over its tolerance anywhere. The
measurement shares no code with hinv's reports.
"""

import sys
import warnings
from functools import partial
from types import SimpleNamespace

import mpmath as mp
import numpy as np
from oracle_laws import CASES, FAMILIES, QUANTILES
from scipy.stats import sampling

import hinv

QUICK = "--quick" in sys.argv
SETTINGS = [(1, 1e-6), (1, 1e-8), (3, 1e-8), (3, 1e-10), (3, 1e-12), (5, 1e-10), (5, 1e-12)]
FAR_ERROR = 1e-6
POINTS = 40 if QUICK else 400


def miss(cdf, x, u, upper=False):
    """How far u lies outside the CDF's values within 2 ulp of x."""
    if not np.isfinite(x):
        return mp.inf
    reach = 2 * np.spacing(abs(x))
    u = 1 - mp.mpf(u) if upper else u
    return max(0, cdf(mp.mpf(x - reach)) - u, u - cdf(mp.mpf(x + reach)))


def u_error(gen, cdf, step_reach=0):
    rng = np.random.default_rng(0)
    near = 10 ** rng.uniform(-15, -1, POINTS // 8)
    u = np.concatenate([rng.random(POINTS), near, 1 - near, 0.25 + near, 0.5 - near])
    if isinstance(gen, hinv.NumericalInverse):  # a discrete law errs only right beside its steps
        u = np.append(u, gen.cdf(gen.ppf(u[: POINTS // 4])))
        u = u[u < 1]
    with mp.workdps(40):
        if step_reach:
            levels = [float(cdf(mp.mpf(x))) for x in gen.ppf(u[: POINTS // 4])]
            u = np.append(u, levels + rng.uniform(-step_reach, step_reach, (4, len(levels))))
            u = u[(u > 0) & (u < 1)]
        return float(max(miss(cdf, x, point) for x, point in zip(gen.ppf(u), u, strict=True)))


def tail_error(gen, cdf):
    """The largest relative error of a tail probability, down to the generator's limits."""
    errors = []
    for upper, limit in enumerate(gen.tail_limits):
        v = np.exp(-np.geomspace(-np.log(limit), np.log(2), POINTS // 4)).clip(limit)
        for x, point in zip(gen.isf(v) if upper else gen.ppf(v), v, strict=True):
            with mp.workdps(30 - int(np.log10(point))):
                errors.append(miss(cdf, x, point, upper) / point)
    return float(max(errors))


def scipy_error(case, order, resolution):
    """SciPy's HINV, cubic where it has no dpdf for a quintic, or its PINV for a density."""
    if "max_intervals" in case.options:  # its inversion does not take a law on the integers
        return None
    options = {"u_resolution": resolution, "domain": case.options.get("domain")}
    try:
        if hasattr(case.dist, "cdf"):
            gen = sampling.NumericalInverseHermite(case.dist, order=min(order, 3), **options)
        else:
            gen = sampling.NumericalInversePolynomial(case.dist, **options)
    except (sampling.UNURANError, ValueError, AttributeError):
        return None
    return u_error(gen, case.cdf) / resolution


def check(case):
    deep = case.options.keys() & {"tail_limit", "max_intervals"}  # only quintics fit these
    settings = [s for s in (SETTINGS[-1:] if QUICK else SETTINGS) if s[0] == 5 or not deep]
    ours, tails = [], []
    for order, resolution in settings:
        gen = hinv.NumericalInverse(case.dist, order, resolution, **case.options)
        ours.append(u_error(gen, case.cdf) / resolution)
        tails.append(tail_error(gen, case.cdf) / gen.tail_resolution)
    theirs = [scipy_error(case, *setting) for setting in settings]
    built = [error for error in theirs if error is not None]
    peer = f"{max(built):.2g}" if built else "not tried" if "max_intervals" in deep else "refused"
    if 0 < len(built) < len(theirs):
        peer += f", and {len(theirs) - len(built)} refused"
    far = tails[-1] * gen.tail_resolution
    figures = f"{max(ours):.2f} | {max(tails):.2f} | {far:.0e} | {max(gen.tail_limits):.0e}"
    print(f"| {case.name} | {figures} | {peer} |", flush=True)
    is_smooth = not gen._table.integer_range and max(gen.tail_limits) < 1e-20
    return max(ours + tails) <= 1 and (far < FAR_ERROR or not is_smooth)


def check_family(name, make, ends, cdf_at):
    """Measure the members at both ends of the range and at random parameters."""
    shares = np.random.default_rng(0).random(2 if QUICK else 12) ** 3
    ours, tails = [], []
    for resolution in [1e-10] if QUICK else [1e-6, 1e-10, 1e-12]:
        fam = hinv.Family(make, ends, resolution)
        for theta in [*ends, *np.interp(shares, [0, 1], ends).tolist()]:
            member = SimpleNamespace(
                ppf=partial(fam.ppf, theta=theta),
                isf=partial(fam.isf, theta=theta),
                tail_limits=fam.tail_limits,
            )
            ours.append(u_error(member, cdf_at(theta), 1.5 * resolution) / resolution)
            tails.append(tail_error(member, cdf_at(theta)) / fam.tail_resolution)
    print(
        f"| {name} | {ends[0]:g} to {ends[1]:g} | {max(ours):.2f} | {max(tails):.2f} |", flush=True
    )
    return max(ours + tails) <= 1


def check_quantile(name, dist, exact):
    """Compare x itself near u = 1, where an absolute u-error says little."""
    u = 1 - 2.0 ** -np.arange(1, 54)
    errors = []
    for gen in (hinv.NumericalInverse(dist), sampling.NumericalInverseHermite(dist)):
        with mp.workdps(40):
            pairs = zip(gen.ppf(u), 1 - u, strict=True)
            errors.append(float(max(abs(x / exact(mp.mpf(q)) - 1) for x, q in pairs)))
    print(f"| {name} | {errors[0]:.1e} | {errors[1]:.1e} |")
    # A relative 1e-3 in q moves log(q) by 1e-3, and only where q < 1e-9, so -log(q) > 20.
    return errors[0] <= 1e-3 / 20


def main():
    warnings.simplefilter("ignore")
    print(
        "| Law | hinv u-error | hinv tail error | Far error | Depth | SciPy u-error |\n"
        + "|---" * 6
        + "|"
    )
    results = [check(case) for case in CASES]
    print("\n| Family | Range | u-error | Tail error |\n|---|---|---|---|")
    results += [check_family(*row) for row in FAMILIES]
    print("\n| Law | hinv | SciPy |\n|---|---|---|")
    results += [check_quantile(*row) for row in QUANTILES]
    print(f"\n{sum(results)} of {len(results)} checks hold")
    return not all(results)


if __name__ == "__main__":
    sys.exit(main())
