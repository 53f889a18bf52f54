"""Hazards, quantile functions, and mass at infinity."""

import pickle
import statistics
from pathlib import Path

import numpy as np
import pytest
from scipy import special, stats
from support import Optional, assert_keeps_promise, assert_tails, build, law

import hinv
from hinv import Distribution

pyplot = Optional("matplotlib.pyplot")

POSITIVE = (0, np.inf)
DATA = Path(__file__).parents[1] / "data"
HAZARDS = {
    "a pole": (lambda t: 0.1 * t**-0.9, lambda t: t**0.1),
    "one number at a time": (
        lambda t: 0.5 if t < 3 else 2,
        lambda t: t / 2 + 1.5 * np.maximum(t - 3, 0),
    ),
    "a late start": (lambda t: 1.0 * (t > 10), lambda t: np.maximum(t - 10, 0)),
    "a narrow peak": (
        lambda t: 0.05 + stats.norm.pdf(t, 40, 0.01),
        lambda t: 0.05 * t + stats.norm.cdf(t, 40, 0.01),
    ),
    "a tail to the largest float": (lambda t: 0.05 / (1 + t), lambda t: 0.05 * np.log1p(t)),
}
CURES = {
    "hazard": Distribution.from_hazard(lambda t: 3 / (np.exp(t) + 3)),
    "cumulative": Distribution.from_hazard(cumulative=lambda t: -np.log1p(0.75 * np.expm1(-t))),
    "cdf": Distribution(cdf=lambda t: -0.75 * np.expm1(-t), support=POSITIVE, censored=True),
    "pdf": Distribution(pdf=lambda t: 0.75 * np.exp(-t), support=POSITIVE, censored=True),
    "mixture": Distribution.mixture(
        [stats.expon(), Distribution.from_weights([np.inf], [1])], [3, 1]
    ),
}


@pytest.mark.parametrize(("hazard", "total"), HAZARDS.values(), ids=HAZARDS)
def test_hazards(hazard, total):
    gen = build(Distribution.from_hazard(hazard))

    def cdf(t):
        return -np.expm1(-total(np.maximum(t, 0)))

    assert_keeps_promise(gen, cdf)
    assert_tails(gen, cdf, lambda t: np.exp(-total(np.maximum(t, 0))))


def test_a_domain_far_in_a_hazards_tail():
    gen = build(Distribution.from_hazard(lambda t: 2 * t), domain=(50, np.inf))
    assert_keeps_promise(gen, lambda t: -np.expm1(-(t - 50) * (t + 50)))


def test_a_hazard_and_its_integral_are_compared():
    with pytest.raises(hinv.InversionError, match="2 times"):
        hinv.NumericalInverse(Distribution.from_hazard(lambda t: t, cumulative=np.square))


@pytest.mark.parametrize(
    ("dist", "cue"),
    [
        (Distribution.from_hazard(np.sin), "negative at x = 3"),
        (Distribution.from_hazard(lambda t: 1 / t), "not integrable"),
        (Distribution.from_quantile(lambda u: special.logit(u) - 4.2 * u), "decreases"),
        (Distribution.from_quantile(special.ndtri, isf=special.ndtri), "`isf` rises"),
        (Distribution(cdf=lambda t: -0.75 * np.expm1(-t), support=POSITIVE), "censored=True"),
        (Distribution(pdf=lambda t: 2 * np.exp(-t), support=POSITIVE, censored=True), "exceeds 1"),
        (np.exp, "from_hazard"),
    ],
)
def test_refusals(dist, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        build(dist)


@pytest.mark.parametrize(
    "dist",
    [
        Distribution.from_quantile(special.ndtri, isf=lambda v: -special.ndtri(v)),
        Distribution.from_quantile(statistics.NormalDist().inv_cdf),
        law(ppf=special.ndtri),
    ],
)
def test_quantile_functions(dist):
    gen = build(dist)
    assert_keeps_promise(gen, special.ndtr)
    assert_tails(gen, special.ndtr, lambda x: special.ndtr(-x))


def test_a_flat_stretch_is_an_atom_and_a_jump_is_a_gap():
    gen = build(Distribution.from_quantile(lambda u: np.maximum(u, 0.25) + (u > 0.75)))
    assert gen.ppf([0.01, 0.24]).tolist() == [0.25, 0.25]
    assert gen.cdf([0.8, 1.7]) == pytest.approx(0.75, abs=1e-12)


@pytest.mark.parametrize("dist", CURES.values(), ids=CURES)
def test_a_quarter_never_fail(dist, tmp_path):
    gen, u = build(dist), np.random.default_rng(0).random(2000)
    gen.save(tmp_path / "cure.npz")
    for each in (
        gen,
        hinv.load(tmp_path / "cure.npz"),
        pickle.loads(pickle.dumps(gen)),
        build(gen),
    ):
        x = each(u)
        assert np.array_equal(x == np.inf, u > 0.75)
        assert np.abs(-0.75 * np.expm1(-x) - u)[u < 0.75].max() <= 1e-12
    assert gen.ppf(0.5, domain=(0, 1e9)) == pytest.approx(np.log(2), abs=1e-11)
    assert gen.ppf(0.5, domain=(10, np.inf)) == np.inf
    assert gen.report().passed
    assert "25% of the mass is at inf" in gen.plot().axes[0].get_xlabel()
    pyplot.close("all")


def test_censoring_at_a_finite_end():
    gen = build(Distribution.from_hazard(lambda t: 1, support=(0, 2)))
    assert_keeps_promise(gen, lambda t: np.where(t < 2, stats.expon.cdf(t), 1), [2])


def test_a_stored_table_of_version_4_keeps_its_bits():
    u, x = np.load(DATA / "version4_expected.npy")
    assert np.array_equal(hinv.load(DATA / "version4.npz")(u), x)
    assert np.array_equal(x == np.inf, u > 0.75)
