"""Random mixtures, truncations, locations and scales, with closed forms to check them by."""

from typing import NamedTuple

import numpy as np
from hypothesis import assume
from hypothesis import strategies as st
from scipy import special
from support import REFERENCE_NOISE, assert_keeps_promise, build, law, mixed

import hinv


def _laplace(z):
    return np.where(z < 0, np.exp(-np.abs(z)) / 2, 1 - np.exp(-np.abs(z)) / 2)


def _positive(z):
    return np.maximum(z, 0)


# The cdf, sf and pdf of each standard shape.
SHAPES = {
    "normal": (
        special.ndtr,
        lambda z: special.ndtr(-z),
        lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
    ),
    "laplace": (_laplace, lambda z: _laplace(-z), lambda z: np.exp(-np.abs(z)) / 2),
    "cauchy": (
        lambda z: np.arctan2(1, -z) / np.pi,
        lambda z: np.arctan2(1, z) / np.pi,
        lambda z: 1 / np.pi / (1 + z * z),
    ),
    "uniform": (
        lambda z: np.clip(z, 0, 1),
        lambda z: np.clip(1 - z, 0, 1),
        lambda z: 1.0 * ((z >= 0) & (z <= 1)),
    ),
    "exponential": (
        lambda z: -np.expm1(-_positive(z)),
        lambda z: np.exp(-_positive(z)),
        lambda z: np.exp(-np.abs(z)) * (z >= 0),
    ),
    "pole": (
        lambda z: -np.expm1(-(_positive(z) ** 0.4)),
        lambda z: np.exp(-(_positive(z) ** 0.4)),
        lambda z: np.where(z > 0, 0.4 * np.abs(z) ** -0.6 * np.exp(-(np.abs(z) ** 0.4)), 0),
    ),
    "heavy": (
        lambda z: -np.expm1(-0.3 * np.log1p(_positive(z))),
        lambda z: (1 + _positive(z)) ** -0.3,
        lambda z: 0.3 * (1 + np.abs(z)) ** -1.3 * (z >= 0),
    ),
    "atom": (lambda z: 1.0 * (z >= 0), lambda z: 1.0 * (z < 0), np.zeros_like),
}
FORMS = (("cdf",), ("cdf", "pdf"), ("cdf", "sf"), ("cdf", "sf", "pdf"), ("pdf",), "mixture")
ACCURACIES = ((1, 1e-6), (3, 1e-8), (3, 1e-12), (5, 1e-4), (5, 1e-10), (5, 1e-12), (5, 1e-13))


class Part(NamedTuple):
    shape: str
    loc: float
    scale: float

    def cdf(self, x):
        return SHAPES[self.shape][0](self._standard(x))

    def sf(self, x):
        return SHAPES[self.shape][1](self._standard(x))

    def pdf(self, x):
        return SHAPES[self.shape][2](self._standard(x)) / self.scale

    def _standard(self, x):
        return x - self.loc if self.shape == "atom" else (x - self.loc) / self.scale


class Case(NamedTuple):
    parts: list
    weights: list
    form: object
    domain: object
    order: int
    u_resolution: float


def _thousandths(low, high):
    return st.integers(1000 * low, 1000 * high).map(lambda k: k / 1000)


@st.composite
def cases(draw):
    scale = 10 ** draw(st.one_of(_thousandths(-2, 2), _thousandths(-150, 150)))
    centre = scale * draw(st.sampled_from([0, 0, 1, -30, 1e3, -1e6]))
    form = draw(st.sampled_from(FORMS))
    shapes = [name for name in SHAPES if name != "atom" or form != ("pdf",)]
    part = st.builds(
        Part,
        st.sampled_from(shapes),
        _thousandths(-20, 20).map(lambda offset: centre + scale * offset),
        _thousandths(-3, 1).map(lambda power: scale * 10**power),
    )
    parts = draw(st.lists(part, min_size=1, max_size=4))
    weights = [10 ** draw(st.one_of(_thousandths(-1, 0), _thousandths(-13, 0))) for _ in parts]
    domain = None
    if draw(st.booleans()):
        low = parts[0].loc - parts[0].scale * draw(_thousandths(-1, 3))
        domain = (low, low + scale * draw(st.one_of(_thousandths(1, 40), st.just(np.inf))))
    weights = [weight / sum(weights) for weight in weights]
    return Case(parts, weights, form, domain, *draw(st.sampled_from(ACCURACIES)))


def check(case):
    whole = mixed(case.parts, case.weights)
    marks = [x for part in case.parts for x in (part.loc, part.loc + part.scale)]
    cdf, mass = whole.cdf, 1.0
    if case.domain:
        low, high = case.domain
        weighted = zip(case.parts, case.weights, strict=True)
        with np.errstate(all="ignore"):
            base = cdf(low) - sum(w for p, w in weighted if p.shape == "atom" and p.loc == low)
            mass = cdf(high) - base
        assume(mass > 0.05)  # else the reference's own differences are too rough to judge by

        def cdf(x):
            return np.where(x < low, 0, (whole.cdf(np.minimum(x, high)) - base) / mass)

    if case.form == "mixture":
        parts = [
            hinv.Distribution.from_weights([p.loc], [1])
            if p.shape == "atom"
            else law(cdf=p.cdf, sf=p.sf)
            for p in case.parts
        ]
        dist = hinv.Distribution.mixture(parts, case.weights)
    elif case.form == ("pdf",):
        dist = hinv.Distribution(pdf=whole.pdf, breakpoints=[part.loc for part in case.parts])
    else:
        dist = mixed(case.parts, case.weights, case.form)
        if case.domain:  # an atom on its lower end cannot be seen from inside
            dist.breakpoints = [p.loc for p in case.parts if p.loc == case.domain[0]]
    gen = build(dist, case.order, case.u_resolution, domain=case.domain)

    noise = REFERENCE_NOISE / mass
    if case.form == ("pdf",):  # a density does not say where between two floats it jumps
        weighted = zip(case.parts, case.weights, strict=True)
        jumps = [(p, w) for p, w in weighted if p.shape in ("uniform", "exponential", "heavy")]
        noise += sum(2 * w * np.spacing(abs(p.loc) + p.scale) / p.scale for p, w in jumps) / mass
    assert_keeps_promise(gen, cdf, marks, noise, points=4000)
