"""Random trees of mixtures, sums, products, transforms, extremes and domains, with exact CDFs.

The reference shares no code with hinv. It keeps a law as its atoms and the CDF of the rest. Atoms
start on multiples of 1/4, so that sums of them are exact and a domain can end on one.
"""

import math
import tempfile
import warnings
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

import hinv
from hinv import Distribution

RESOLUTION = 1e-9
# An inner generator is a table, whose own error a later domain can multiply.
INNER_RESOLUTION = 1e-13
# A domain keeps at least this much, or the reference's own differences would be too rough.
LEAST_KEPT = 0.03


class Nest(NamedTuple):
    text: str
    make: Callable[[], Any]
    atoms: dict
    rest: Callable  # the mass at or under x that is in no atom
    kinks: tuple = ()
    has_integral: bool = False  # a second one inside it would be too slow

    def cdf(self, x):
        return self.rest(x) + atoms_up_to(self.atoms, x)

    @property
    def rest_mass(self):
        return 1 - math.fsum(self.atoms.values())


def atoms_up_to(atoms, x):
    values = sorted(atoms)
    sums = np.cumsum([0, *(atoms[value] for value in values)])
    return sums[np.searchsorted(values, x, side="right")]


def gathered(pairs):
    atoms = Counter()
    for value, mass in pairs:
        atoms[float(value)] += mass
    return {value: mass for value, mass in atoms.items() if mass > 1e-18}


def pick(rng, options):
    return options[rng.integers(len(options))]


def no_rest(x):
    return np.zeros(np.shape(x))


def continuous_leaf(rng):
    loc, scale = pick(rng, [0.0, 0.0, 1.0, -2.5]), pick(rng, [1.0, 0.5, 2.0])

    def z(x):
        return np.maximum((x - loc) / scale, 0)

    forms = {
        "normal": (lambda: stats.norm(loc, scale), lambda x: special.ndtr((x - loc) / scale)),
        "uniform": (lambda: stats.uniform(loc, scale), lambda x: np.minimum(z(x), 1)),
        "pole": (lambda: stats.gamma(0.5, loc, scale), lambda x: special.erf(np.sqrt(z(x)))),
        "lomax": (lambda: stats.lomax(3, loc, scale), lambda x: 1 - (1 + z(x)) ** -3),
        "hazard": (
            lambda: Distribution.from_hazard(lambda t: 2 * z(t) / scale, support=(loc, np.inf)),
            lambda x: -np.expm1(-(z(x) ** 2)),
        ),
        "quantile": (
            lambda: Distribution.from_quantile(lambda u: loc + scale * np.sqrt(u)),
            lambda x: np.minimum(z(x), 1) ** 2,
        ),
        "density": (
            lambda: Distribution(pdf=lambda x: np.exp(-z(x)), support=(loc, np.inf)),
            lambda x: -np.expm1(-z(x)),
        ),
    }
    name = pick(rng, list(forms))
    return Nest(f"{name}({loc}, {scale})", forms[name][0], {}, forms[name][1], (loc, loc + scale))


def discrete_leaf(rng):
    if rng.random() < 0.5:
        values, weights = rng.integers(-8, 13, 3) / 4, rng.integers(1, 9, 3)
        atoms = gathered(zip(values, weights / weights.sum(), strict=True))
        text = f"weights({values.tolist()}, {weights.tolist()})"
        return Nest(text, lambda: Distribution.from_weights(values, weights), atoms, no_rest)
    mean, loc = pick(rng, [0.5, 2.0]), pick(rng, [0, 0, -1])
    atoms = gathered((k + loc, poisson_mass(k, mean)) for k in range(40))
    return Nest(f"poisson({mean}, {loc})", lambda: stats.poisson(mean, loc), atoms, no_rest)


def poisson_mass(k, mean):
    return math.exp(-mean) * mean**k / math.factorial(k)


def mixed_leaf(rng):
    """A law with an atom that nothing declares."""
    forms = [
        Nest(
            "shock",
            lambda: Distribution.from_hazard(cumulative=lambda t: t + (t >= 1)),
            {1.0: math.exp(-1) - math.exp(-2)},
            lambda x: 1 - np.exp(-x.clip(0, 1)) + math.exp(-2) - np.exp(-1 - x.clip(1)),
            (0.0,),
        ),
        Nest(
            "flat quantile",
            lambda: Distribution.from_quantile(lambda u: np.maximum(4 * u, 1)),
            {1.0: 0.25},
            lambda x: (x.clip(1, 4) - 1) / 4,
            (4.0,),
        ),
        Nest(
            "censored",
            lambda: Distribution.from_hazard(lambda t: 1 + 0 * t, support=(0, 2)),
            {2.0: math.exp(-2)},
            lambda x: -np.expm1(-x.clip(0, 2)),
            (0.0,),
        ),
    ]
    return pick(rng, forms)


def compound(rng, depth):
    """Each claim is a gamma variable, or else one of two fixed amounts."""
    mean, shape, share = pick(rng, [0.3, 2.0]), pick(rng, [1, 2]), pick(rng, [0, 0.5, 1])
    if share == 0:  # beside fixed amounts, a strong pole is a limit that the manual states
        shape /= pick(rng, [1, 8])
    claims = [stats.gamma(shape), Distribution.from_weights([0.5, 2], [1, 1])]
    # By thinning, the three kinds of claim have independent Poisson counts.
    counts = [(k, poisson_mass(k, mean * share / 2)) for k in range(25)]
    fixed = gathered((0.5 * i + 2 * j, p * q) for i, p in counts for j, q in counts)
    masses = [poisson_mass(k, mean * (1 - share)) for k in range(28)]

    def gamma_claims(x):
        terms = [p * special.gammainc(k * shape, x.clip(0)) for k, p in enumerate(masses) if k]
        return sum(terms)

    def make():
        claim = claims[share] if share != 0.5 else Distribution.mixture(claims, [1, 1])
        return Distribution.compound(stats.poisson(mean), claim)

    total = shifted(Nest("", make, {0.0: masses[0]}, gamma_claims), fixed)
    return total._replace(text=f"compound({mean}, {shape}, {share})", has_integral=True)


def shifted(nest, shifts):
    """Add a discrete variable to the reference."""
    pairs = [(a + b, p * q) for a, p in nest.atoms.items() for b, q in shifts.items()]
    return nest._replace(
        atoms=gathered(pairs),
        rest=lambda x: sum(mass * nest.rest(x - shift) for shift, mass in shifts.items()),
        kinks=tuple({kink + shift for kink in nest.kinks for shift in shifts}),
    )


def total(rng, depth):
    nest = grown(rng, depth - 1)
    is_cheap = not nest.has_integral and len(nest.kinks) + len(nest.atoms) < 12
    if is_cheap and rng.random() < 0.4:
        return plus_uniform(nest)
    term = discrete_leaf(rng)
    return shifted(nest, term.atoms)._replace(
        text=f"sum({nest.text}, {term.text})",
        make=lambda: Distribution.sum([nest.make(), term.make()]),
        has_integral=nest.has_integral or len(term.atoms) > 3,
    )


def plus_uniform(nest):
    """The CDF is the integral of the term's own over (x - 1, x), by the tanh-sinh rule."""
    t = np.arange(-3.3, 3.3, 1 / 16)
    nodes = special.expit(np.pi * np.sinh(t))
    weights = np.pi / 16 * np.cosh(t) * nodes * (1 - nodes)
    marks = sorted({*nest.kinks, *nest.atoms})

    def rest(x):
        borders = [np.clip(mark, x - 1, x) for mark in (-np.inf, *marks, np.inf)]
        starts, widths = np.array(borders[:-1]), np.diff(borders, axis=0)
        values = nest.cdf(starts[..., None] + widths[..., None] * nodes)
        return (widths * (values @ weights)).sum(axis=0)

    def make():
        return Distribution.sum([nest.make(), stats.uniform()])

    kinks = (*marks, *(mark + 1 for mark in marks))
    return Nest(f"sum({nest.text}, uniform)", make, {}, rest, kinks, has_integral=True)


def product(rng, depth):
    """The other factor has a few powers of two, of either sign, and may be 0 unless it divides."""
    nest, power = grown(rng, depth - 1), pick(rng, [1, 1, -1])
    values = rng.choice([-2, -0.5, 1, 4] + [0] * (power > 0), 2, replace=False).astype(float)
    factors = (values**power).tolist()
    pairs = [(value * c + 0.0, mass / 2) for value, mass in nest.atoms.items() for c in factors]

    def rest(x):
        return sum(
            (nest.rest(x / c) if c > 0 else nest.rest_mass - nest.rest(x / c)) / 2
            for c in factors
            if c
        )

    return Nest(
        f"product({nest.text}, {values.tolist()}, {power})",
        lambda: Distribution.product(
            [nest.make(), Distribution.from_weights(values, [1, 1])], [1, power]
        ),
        gathered([*pairs, (0, nest.rest_mass / 2 * (0 in factors))]),
        rest,
        (0.0, *(kink * c for kink in nest.kinks for c in factors)),
        nest.has_integral,
    )


def mixture(rng, depth):
    a, b = grown(rng, depth - 1), grown(rng, depth - 1)
    share = pick(rng, [0.5, 0.125, 1e-4])
    pairs = [(v, w * p) for nest, w in ((a, 1 - share), (b, share)) for v, p in nest.atoms.items()]
    return Nest(
        f"mixture({a.text}, {b.text}, {share})",
        lambda: Distribution.mixture([a.make(), b.make()], [1 - share, share]),
        gathered(pairs),
        lambda x: (1 - share) * a.rest(x) + share * b.rest(x),
        a.kinks + b.kinks,
        a.has_integral or b.has_integral,
    )


def extreme(rng, depth):
    a, b = grown(rng, depth - 1), grown(rng, depth - 1)
    name = pick(rng, ["minimum", "maximum"])

    def joined(p, q):
        return p * q if name == "maximum" else p + q - p * q

    def mass_at(value):
        p, q = a.cdf(np.array(value)), b.cdf(np.array(value))
        return joined(p, q) - joined(p - a.atoms.get(value, 0), q - b.atoms.get(value, 0))

    atoms = gathered((value, mass_at(value)) for value in {*a.atoms, *b.atoms})
    return Nest(
        f"{name}({a.text}, {b.text})",
        lambda: getattr(Distribution, name)([a.make(), b.make()]),
        atoms,
        lambda x: joined(a.cdf(x), b.cdf(x)) - atoms_up_to(atoms, x),
        (*a.kinks, *b.kinks, *a.atoms, *b.atoms),
        a.has_integral or b.has_integral,
    )


def transform(rng, depth):
    nest = grown(rng, depth - 1)
    rest, whole = nest.rest, nest.rest_mass

    def at(x):
        return float(rest(np.array(x)))

    # Each has the function, the CDF of the image of the rest, and the atoms that it makes of that.
    forms = {
        "affine": (lambda x: 2 * x - 1, lambda y: rest((y + 1) / 2), []),
        "negative": (lambda x: 1 - x, lambda y: whole - rest(1 - y), []),
        "abs": (np.abs, lambda y: rest(y.clip(0)) - rest(-y.clip(0)), []),
        "square": (np.square, lambda y: rest(y.clip(0) ** 0.5) - rest(-(y.clip(0) ** 0.5)), []),
        "layer": (
            lambda x: np.clip(x - 0.5, 0, 2),
            lambda y: rest(y.clip(0, 2) + 0.5) - at(0.5),
            [(0, at(0.5)), (2, whole - at(2.5))],
        ),
        "dead zone": (
            lambda x: np.sign(x) * np.maximum(np.abs(x) - 1, 0),
            lambda y: rest(y.clip(max=0) - 1) + rest(y.clip(0) + 1) - at(1.0),
            [(0, at(1.0) - at(-1.0))],
        ),
    }
    name = pick(rng, list(forms))
    function, image, made = forms[name]
    return Nest(
        f"{name}({nest.text})",
        lambda: Distribution.transform(nest.make(), function),
        gathered([*((function(value), mass) for value, mass in nest.atoms.items()), *made]),
        image,
        tuple(float(function(x)) for x in (*nest.kinks, -1, 0, 0.5, 1, 2.5)),
        nest.has_integral,
    )


def conditioned(rng, nest):
    """Return the law on a random domain, whose ends lie on atoms if they can, and that domain."""
    heavy = sorted(value for value, mass in nest.atoms.items() if mass > 1e-6)
    for _ in range(10):
        ends = [pick(rng, heavy) if heavy else rng.integers(-8, 13) / 4 for _ in range(2)]
        low, high = sorted([ends[0], pick(rng, [ends[1], np.inf, np.inf, -np.inf])])
        below = float(nest.rest(np.array(max(low, -1e12))))
        atoms = {value: mass for value, mass in nest.atoms.items() if low <= value <= high}
        kept = float(nest.rest(np.array(min(high, 1e12)))) - below + sum(atoms.values())
        if low < high and kept > LEAST_KEPT:
            break
    else:
        return nest, None
    return nest._replace(
        text=f"domain({nest.text}, {low}, {high})",
        atoms={value: mass / kept for value, mass in atoms.items()},
        rest=lambda x: (nest.rest(x.clip(low, high)) - below) / kept,
        kinks=(*nest.kinks, *(end for end in (low, high) if math.isfinite(end))),
    ), (low, high)


def inner_generator(rng, depth):
    nest, domain = conditioned(rng, grown(rng, depth - 1))

    def make():
        try:
            return hinv.NumericalInverse(nest.make(), 5, INNER_RESOLUTION, domain=domain)
        except hinv.InversionError:  # a Fourier integral is not so exact
            return hinv.NumericalInverse(nest.make(), 5, 100 * INNER_RESOLUTION, domain=domain)

    return nest._replace(text=f"table({nest.text})", make=make)


def grown(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return pick(rng, [continuous_leaf, continuous_leaf, discrete_leaf, mixed_leaf])(rng)
    forms = [mixture, mixture, total, total, compound, transform, transform, extreme, extreme]
    return pick(rng, [*forms, product, inner_generator])(rng, depth)


def planted(seed, depth):
    """Return a tree, and the domain on which to build it."""
    rng = np.random.default_rng(seed)
    nest = grown(rng, depth)
    return conditioned(rng, nest) if rng.random() < 0.6 else (nest, None)


def built(nest, domain):
    return hinv.NumericalInverse(nest.make(), u_resolution=RESOLUTION, domain=domain)


def check(nest, domain):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", hinv.ResolutionWarning)  # beside a pole away from 0
        gen = built(nest, domain)
    compare(gen, nest)


def compare(gen, nest):
    """Check the quantiles, the atoms and a saved copy."""
    tail = np.geomspace(1e-9, 1e-2, 20)
    u = np.concatenate([np.random.default_rng(0).random(200), tail, 1 - tail])
    x = gen(u)
    reach = 16 * np.spacing(np.abs(x) + 4)  # each stage rounds x once more
    errors = np.maximum(nest.cdf(x - reach) - u, u - nest.cdf(x + reach))
    assert errors.max() <= RESOLUTION, f"the u-error is {errors.max():.2g} at {u[errors.argmax()]}"

    heavy = {value: mass for value, mass in nest.atoms.items() if mass > 10 * RESOLUTION}
    values, masses = np.array([*heavy]), np.array([*heavy.values()])
    found = gen.ppf(nest.cdf(values) - masses / 2)
    assert np.array_equal(found, values), f"the atoms {values[found != values]} have moved"

    with tempfile.TemporaryDirectory() as folder:
        gen.save(path := Path(folder) / "nest.npz")
        assert np.array_equal(hinv.load(path)(u), x), "the saved copy differs"
