"""Every SciPy family at random shapes, loc and scale. Usage: [DRAWS [SEED [NAME...]]]

A table is judged by SciPy's public CDF and by a quadrature of its public density, written here.
Where those two disagree, the density is believed if it integrates to 1, and else the CDF. Both
fail in the far tails of a stable law, so that is judged by Zolotarev's integral in mpmath.
"""

import sys
from typing import NamedTuple

import mpmath
import numpy as np
from derived_laws import stable
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete
from sweep import run

TOLERANCE = 1e-12 + 4e-15
# Their functions take milliseconds a point, so they get one draw and fewer probes.
EXPENSIVE = {"levy_stable", "studentized_range", "kstwo", "ksone"}
COUNTS = {"n", "M", "N", "r", "k", "low", "high"}
NODES, WEIGHTS = np.polynomial.legendre.leggauss(8)


class Member(NamedTuple):
    name: str
    shapes: tuple
    place: dict

    def __str__(self):
        words = [*map(repr, self.shapes), *(f"{k}={v!r}" for k, v in self.place.items())]
        return f"{self.name}({', '.join(words)})"


def short(value):
    return float(f"{value:.3g}")


def random_member(name, usual, rng):
    """Shapes lie within a factor of five of those in SciPy's own tests."""
    family = getattr(stats, name)
    discrete = isinstance(family, stats.rv_discrete)
    labels = (family.shapes or "").replace(",", " ").split()
    for _ in range(1000):
        shapes = tuple(
            shape if np.ndim(shape)
            else round(shape * factor) if name == "erlang" or (label in COUNTS and shape % 1 == 0)
            else short(shape * factor)
            for label, shape, factor in zip(
                labels, usual, 5 ** rng.uniform(-1, 1, len(usual)), strict=True
            )
        )  # fmt: skip
        if not np.isnan(family.support(*shapes)[0]):
            break
    scale = short(10 ** rng.uniform(-3, 3))
    place = {"loc": short(scale * rng.normal() * 3) * int(rng.random() < 0.6), "scale": scale}
    return Member(name, shapes, {"loc": int(rng.integers(-5, 5))} if discrete else place)


def integral(pdf, a, b):
    x = (a + b) / 2 + (b - a) / 2 * NODES[:, None]
    return WEIGHTS @ pdf(x) * (b - a) / 2


def cell_masses(pdf, x, depth):
    """Return the mass between neighbouring points, by bisection, and what stays unsettled."""
    a, b, owner = x[:-1], x[1:], np.arange(x.size - 1)
    masses, whole = np.zeros(owner.size), integral(pdf, a, b)
    for level in range(depth):
        middle = (a + b) / 2
        left, right = integral(pdf, a, middle), integral(pdf, middle, b)
        error = np.abs(left + right - whole)
        again = (error > 1e-15) & (level < depth - 1) & (a.size < 4 * x.size)
        np.add.at(masses, owner[~again], (left + right)[~again])
        if not again.any():
            return masses, error.sum()
        a, b = np.append(a[again], middle[again]), np.append(middle[again], b[again])
        owner, whole = np.tile(owner[again], 2), np.append(left[again], right[again])


def continuous_fault(gen, member):
    # In the standard variable, so that the judge's own rounding of x - loc stays out.
    dist, (loc, scale) = getattr(stats, member.name)(*member.shapes), member.place.values()
    expensive = member.name in EXPENSIVE
    tail = np.geomspace(1e-14, 0.02, 12 if expensive else 60)
    bulk = np.random.default_rng(0).uniform(0.02, 0.98, 20 if expensive else 300)
    u = np.sort(np.concatenate([tail, bulk, 1 - tail]))
    x = gen(u)
    z = (x - loc) / scale
    if member.name == "levy_stable":
        with mpmath.workdps(30):
            error = np.abs([float(stable(*member.shapes)[1](mpmath.mpf(at))) for at in z] - u).max()
        return f"{error:.1e} by Zolotarev's integral" * bool(error > TOLERANCE)
    reach = 2 * np.spacing(np.abs(x)) / scale + 3 * np.spacing(np.abs(z))
    before, after = dist.cdf(z - reach), dist.cdf(z + reach)
    by_cdf = np.nanmax(np.maximum(before - u, u - after))
    # A quadrature says nothing where floats are coarse.
    fine = np.flatnonzero(dist.pdf(z) * reach < 1e-13)
    if fine.size < 2:
        return f"{by_cdf:.1e} by the CDF" * bool(by_cdf > TOLERANCE)
    masses, unsettled = cell_masses(dist.pdf, z[fine], 2 if expensive else 40)
    if type(dist.dist)._cdf is stats.rv_continuous._cdf:  # its CDF is only a rougher quadrature
        masses *= (u[fine[-1]] - u[fine[0]]) / masses.sum()
    drift = np.cumsum(masses - np.diff(u[fine]))
    by_density, excess = np.abs(drift).max(), abs(drift[-1])
    density_agrees = by_density <= 2 * TOLERANCE + 4 * unsettled
    if by_cdf <= TOLERANCE:
        sound = density_agrees or not excess < by_density / 4
    else:
        sound = density_agrees and excess < by_cdf / 4
    return "" if sound else f"{by_cdf:.1e} by the CDF, {by_density:.1e} by the density"


def discrete_fault(gen, dist):
    u = np.random.default_rng(0).random(2000)
    u = np.concatenate([u, 1e-6 * u[:50], 1 - 1e-3 * u[:50]])
    x = gen(u)
    k = np.arange(gen(0.0), min(x.max(), gen(0.0) + 2e6) + 1)
    listed = x <= k[-1]
    sums = np.append(0, np.cumsum(dist.pmf(k), dtype=np.longdouble)).astype(float)
    at = (x[listed] - k[0]).astype(int)
    by_sum = np.maximum(sums[at] - u[listed], u[listed] - sums[at + 1]).max()
    return f"{by_sum:.1e} by a plain sum" * bool(by_sum > TOLERANCE or (x % 1).any())


def make(member):
    dist = getattr(stats, member.name)(*member.shapes, **member.place)
    if "scale" in member.place:
        return dist, {}, lambda gen: continuous_fault(gen, member)
    return dist, {}, lambda gen: discrete_fault(gen, dist)


def main(draws="5", seed="0", *wanted):
    rng = np.random.default_rng(int(seed))
    families = {name: shapes for name, shapes in distcont + distdiscrete if isinstance(name, str)}
    members = [
        random_member(name, shapes, rng)
        for name, shapes in families.items()
        for _ in range(1 if name in EXPENSIVE else int(draws))
    ]
    return run(make, [member for member in members if not wanted or member.name in wanted])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
