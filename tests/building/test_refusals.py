import pickle
import re

import numpy as np
import pytest
from scipy import special, stats
from support import assert_keeps_promise, law, mixed

import hinv

PHI, NORM = special.ndtr, stats.norm


@pytest.mark.parametrize(
    ("dist", "cue"),
    [
        (law(cdf=NORM.sf), "decreases"),
        (law(cdf=NORM.pdf), "decreases"),
        (law(cdf=lambda x: PHI(x) - 1e-6 * ((x > 0.5) & (x < 0.51))), "decreases .* x = 0.5"),
        (law(cdf=lambda x: PHI(x) * ((x < -2) | (x > -1))), "decreases"),
        (law(cdf=lambda x: np.where(abs(x - 0.55) < 0.05, np.nan, PHI(x))), "NaN at x = 0.5"),
        (law(cdf=lambda x: np.where(x > 3, np.nan, PHI(x))), "NaN at x = 3"),
        (law(cdf=lambda x: x * np.nan), "NaN"),
        (law(cdf=lambda x: 0.9 * PHI(x)), "never reaches 1: it is 0.9"),
        (law(cdf=lambda x: 0.3 * PHI(x)), "never reaches 1"),
        (law(cdf=lambda x: 0.1 + 0.9 * PHI(x)), "never reaches 0"),
        (law(0, 1, cdf=lambda x: 0.8 * x), "never reaches 1"),
        (stats.pareto(0.01), "largest float"),
        (law(cdf=lambda x: 2 * PHI(x)), r"outside \[0, 1\]"),
        (law(cdf=PHI, sf=NORM(0, 1.001).sf), "disagree"),
        (law(cdf=lambda x: "half"), "real number"),
        (NORM(0, -1), "invalid parameters"),
        (stats.poisson(-1), "invalid parameters"),
        (NORM([0, 1]), "array-valued"),
        (stats.Normal(mu=[0, 1]), "array-valued"),
        (stats.gamma, "Freeze it"),
        (stats.Normal, "instance"),
        (PHI, "CDF or a density"),
        (object(), "no `cdf`"),
    ],
)
def test_bad_laws(dist, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        hinv.NumericalInverse(dist)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("order", 2), ("order", "5"), ("order", True), ("u_resolution", 0), ("u_resolution", 0.1),
        ("u_resolution", np.nan), ("u_resolution", "1e-9"), ("domain", (2, 1)), ("domain", (1, 1)),
        ("domain", (0, np.nan)), ("domain", 3), ("tail_limit", 0), ("tail_limit", (1e-9,)),
        ("tail_limit", "deep"), ("tail_resolution", -1), ("max_intervals", 0),
        ("max_intervals", 2.5), ("max_intervals", 5), ("max_intervals", 200),
        ("construction_points", [0, np.nan]),
    ],
)  # fmt: skip
def test_bad_options_are_named(name, value):
    with pytest.raises(hinv.InversionError, match=name):
        hinv.NumericalInverse(NORM(), **{name: value})


def test_budget_is_exact(normal):
    assert (
        hinv.NumericalInverse(NORM(), max_intervals=normal.intervals).intervals == normal.intervals
    )
    with pytest.raises(hinv.InversionError, match="max_intervals"):
        hinv.NumericalInverse(NORM(), max_intervals=normal.intervals - 1)


@pytest.mark.parametrize(
    ("dist", "domain"),
    [(stats.expon(), (-2, -1)), (stats.expon(), (-2, 0)), (stats.poisson(3), (0.2, 0.8)),
     (mixed([stats.uniform(), stats.uniform(4)], [0.5, 0.5], ["cdf"]), (2, 3))],
)  # fmt: skip
def test_massless_domain(dist, domain):
    with pytest.raises(hinv.InversionError, match=r"no mass.*`domain`") as refusal:
        hinv.NumericalInverse(dist, domain=domain)
    assert str(pickle.loads(pickle.dumps(refusal.value))) == str(refusal.value)


@pytest.mark.parametrize(
    "cdf",
    [
        lambda x: PHI(x) + 1e-9 * np.sin(1e17 * x),
        lambda x: PHI(x) + 1e-9 * np.sin(1e12 * x) * np.exp(-x * x),
        lambda x: PHI(x).astype(np.float32),
        lambda x: PHI(x).round(10),
    ],
)
def test_noise_names_a_resolution_that_works(cdf):
    with pytest.raises(hinv.InversionError, match="nois") as refusal:
        hinv.NumericalInverse(law(cdf=cdf))
    resolution = float(re.search(r"succeeds with u_resolution=(\S+)\.$", str(refusal.value))[1])
    assert resolution <= 1e-6
    assert_keeps_promise(hinv.NumericalInverse(law(cdf=cdf), u_resolution=resolution), PHI)


@pytest.mark.parametrize(
    ("dist", "side"),
    [
        (law(cdf=PHI), "upper"),
        (law(cdf=lambda x: 1 - PHI(-x), sf=NORM.sf), "lower"),
        (law(cdf=lambda x: PHI(x) * (x > -10), sf=NORM.sf), "lower"),
        (stats.t(0.3), "lower"),
    ],
)
def test_tail_that_was_asked_for_is_refused(dist, side):
    with pytest.raises(hinv.InversionError, match=f"{side} tail.*`tail_limit`"):
        hinv.NumericalInverse(dist, tail_limit=1e-200)


@pytest.mark.parametrize("kind", [RuntimeError, ZeroDivisionError, ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("vectorised", [True, False])
def test_callback_exceptions_reach_the_user(kind, vectorised):
    def my_cdf(x):
        if np.any(abs((x if vectorised else float(x)) - 0.6) < 0.01):
            raise kind("mine")
        return PHI(x)

    with pytest.raises(kind, match="mine") as caught:
        hinv.NumericalInverse(law(cdf=my_cdf))
    assert caught.traceback[-1].name == "my_cdf"
