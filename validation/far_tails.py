"""How far the default tails of SciPy's test laws reach, and whether they are right.

Usage: far_tails.py [NAME...]

Each tail is read at some depths on a pickled copy. It is right if it agrees to 1e-6 both with
SciPy's own tail and with mpmath's integral of SciPy's density. Where those two differ, SciPy is in
doubt, and a density in mpmath decides. Points where floats are coarse are left out.
"""

import pickle
import sys
import warnings

import mpmath as mp
import numpy as np
from far_densities import DENSITIES
from scipy import stats
from scipy.stats._distr_params import distcont

import hinv

TOLERANCE = 1e-6
DEPTHS = 10.0 ** -np.array([6, 9, 13, 20, 50, 100, 200, 299])
# These take milliseconds a point, and von Mises's law winds round a circle.
LEFT_OUT = {"levy_stable", "studentized_range", "kstwo", "ksone", "vonmises"}
UNDECLARED = {("pearson3", 1): 1.0}  # ends of the support


def integral(density, x, anchor, outward, rate):
    """The mass beyond x, which falls at this rate in the log of the distance from the anchor."""
    distance = mp.mpf(x) - anchor
    way = outward * mp.sign(distance) / rate
    top = density(mp.mpf(x))

    def height(t):
        return density(anchor + distance * mp.exp(way * t)) / top * mp.exp(way * t)

    return (
        top
        * abs(distance)
        / rate
        * mp.quad(height, [0, 2, 8, 20, 45], method="gauss-legendre", maxdegree=3)
    )


def errors(gen, dist, side, written):
    """Yield the error at each depth, and whether SciPy was in doubt there."""
    end = UNDECLARED.get((dist.dist.name, side), dist.support()[side])
    quantile = (gen.ppf, gen.isf)[side]
    for v in DEPTHS[gen.tail_limits[side] <= DEPTHS]:
        x = quantile(v)
        anchor = end if abs(end - x) < abs(x - gen.median()) else gen.median()
        rate = abs(x - anchor) * np.exp(gen.logpdf(x) - np.log(v)) if abs(x) > 1e-290 else np.inf
        if not rate * np.spacing(abs(x)) < 1e-8 * abs(x - anchor):
            continue
        place = x, anchor, 2 * side - 1, rate
        with mp.workdps(30):
            found = [(dist.cdf, dist.sf)[side](x)]
            try:
                found.append(integral(lambda t: mp.exp(dist.logpdf(float(t))), *place))
            except (ZeroDivisionError, OverflowError):  # SciPy's density has given out
                found.append(np.nan)
        is_doubtful = not abs(found[1] - found[0]) < 1e-8 * found[0]
        if is_doubtful and written:
            with mp.workdps(60):
                found = [integral(written, *place)]
        yield float(np.max([float(abs(each / v - 1)) for each in found])), is_doubtful


def main(*wanted):
    warnings.simplefilter("ignore")
    limits, worst, doubtful, wrong = [], 0.0, 0, []
    for name, shapes in distcont:
        if name in LEFT_OUT or (wanted and name not in wanted):
            continue
        dist = getattr(stats, name)(*shapes)
        try:
            gen = pickle.loads(pickle.dumps(hinv.NumericalInverse(dist)))
        except hinv.InversionError:
            print(f"{name}: refused")
            continue
        written = name in DENSITIES and (
            lambda x, f=DENSITIES[name], s=shapes: f(x, *map(mp.mpf, s))
        )
        for side, limit in enumerate(gen.tail_limits):
            found = np.array([*errors(gen, dist, side, written), (0, False)])
            limits.append(limit)
            doubtful += found[:, 1].any()
            error = found[:, 0].max()
            # Where no function is exact enough for pieces, the rows go on, and promise less.
            has_pieces = bool(gen._table.tails[side].join)
            is_wrong = not error < (TOLERANCE if has_pieces else gen.tail_resolution)
            if is_wrong:
                wrong.append(name)
            elif has_pieces and error > worst:
                worst = error
            if limit > 1e-100 or is_wrong:
                print(f"{name}{shapes}, side {side}: to {limit:.0e}, error {error:.1e}", flush=True)
    deep = sum(limit <= 1e-100 for limit in limits)
    print(f"{deep} of {len(limits)} tails reach 1e-100, and {limits.count(1e-300)} reach 1e-300.")
    print(f"SciPy is in doubt in {doubtful}. {len(wrong)} are wrong. Pieces err by {worst:.1e}.")
    return bool(wrong)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
