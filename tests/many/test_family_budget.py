"""Kinks in the parameter, cure fractions, and a set-up that ends and shows how far it is."""

import re

import numpy as np
import pytest
from scipy import special, stats

import hinv
from hinv import Distribution, Family
from hinv._many.fitting import build

U, SHARE = np.random.default_rng(0).random((2, 3000))
KNOTS = [0, 0.7315, 2.2, 3]


def shape(theta):
    return np.interp(theta, KNOTS, [1, 4, 2, 3])


def test_a_kink_is_named_and_breakpoints_serve_it():
    with pytest.raises(
        hinv.InversionError, match=r"kink in the parameter at 0\.7315,.*breakpoints"
    ):
        Family(lambda t: stats.gamma(shape(t)), (0, 3))
    family = Family(lambda t: stats.gamma(shape(t)), (0, 3), breakpoints=[*KNOTS, 99, 3 - 1e-15])
    x = family.ppf(U, 3 * SHARE)
    assert np.abs(special.gammainc(shape(3 * SHARE), x) - U).max() <= 1e-10


def test_a_kink_in_one_of_two_parameters():
    def make(scale, t):
        return stats.gamma(shape(t), scale=scale)

    with pytest.raises(hinv.InversionError, match=r"second parameter at (0\.7315|2\.2),"):
        Family(make, [(1, 2), (0, 3)], 1e-8)
    family = Family(make, [(1, 2), (0, 3)], 1e-8, breakpoints=(None, KNOTS))
    theta = 1.5, 3 * SHARE
    assert np.abs(make(*theta).cdf(family.ppf(U, theta)) - U).max() <= 1e-8
    with pytest.raises(hinv.InversionError, match="pair with a list or None"):
        Family(make, [(1, 2), (0, 3)], breakpoints=[1, 2])


def test_a_cure_fraction_from_none_to_a_half(tmp_path):
    never = Distribution.from_weights([np.inf], [1])

    def make(cured):
        return Distribution.mixture([stats.expon(scale=1 + cured), never], [1 - cured, cured])

    Family(make, (0, 0.5), 1e-8).save(tmp_path / "cure.npz")
    family, cured = hinv.load(tmp_path / "cure.npz"), SHARE / 2
    t = family.ppf(U, cured)
    assert np.array_equal(np.isinf(t), 1 - cured < U)
    reached = -(1 - cured) * np.expm1(-t / (1 + cured))
    assert np.abs(reached - np.minimum(U, 1 - cured)).max() <= 1e-8
    assert family.pmf(np.inf, 0.3) == pytest.approx(0.3) == family.sf(1e9, 0.3)
    assert family.cdf(np.inf, 0.3) == 1 and family.mean(0.3) == family.var(0.3) == np.inf
    assert family.report(make).passed


def test_a_costly_family_is_refused_by_the_first_pass(monkeypatch):
    monkeypatch.setitem(build._MOST_WORK, 2, 650)
    monkeypatch.setattr(build, "_TRIALS", 0)
    asked = []

    def make(a, b):
        asked.append((float(a), float(b)))  # which takes no arrays
        return stats.gamma(a, scale=1 + b)

    with pytest.raises(hinv.InversionError, match=r"first pass.*=(\S+) fits") as refusal:
        Family(make, [(1, 20), (1, 20)], 1e-10)
    assert len(asked) < 350  # half of what it needs
    offered = float(re.search(r"=(\S+) fits", str(refusal.value))[1])
    assert Family(make, [(1, 20), (1, 20)], offered).u_resolution == offered


def test_the_middle_is_offered_where_both_ends_are_costly(monkeypatch):
    monkeypatch.setitem(build._MOST_WORK, 1, 40)
    monkeypatch.setitem(build._WORK_OF_A_TRIAL, 1, 40)

    def make(p):
        return stats.gamma(2 + np.sin(1e8 * (p - 0.5) ** 20))

    with pytest.raises(hinv.InversionError, match=r"budget.*parameter_range=\(0\.3, 0\.7\)"):
        Family(make, (0, 1), 1e-4)


def test_the_values_of_the_functions_have_a_budget_too(monkeypatch):
    monkeypatch.setattr(build, "_MOST_VALUES", 10_000)
    with pytest.raises(hinv.InversionError, match="used up the set-up's budget"):
        Family(stats.gamma, (0.1, 100))


@pytest.mark.parametrize(
    "make",
    [lambda **more: Family(stats.gamma, (0.1, 100), 1e-6, **more),
     lambda **more: Family(stats.beta, [(1, 4), (1, 4)], 1e-6, **more),
     lambda **more: hinv.Batch([stats.t(df) for df in (3, 4, 5)], **more),
     lambda **more: hinv.Joint.from_density(
         logpdf=lambda x, y: -abs(x) - (y - x) ** 2, support=[(-1, 2), (-np.inf, np.inf)],
         u_resolution=1e-5, **more)],
)  # fmt: skip
def test_progress_rises_to_the_whole(make, capsys):
    make(progress=True)
    out, err = capsys.readouterr()
    shares = list(map(int, re.findall(r"\r\w+: (\d+)%", err)))
    assert not out and err.endswith("100%\n") and len(shares) > 2 and shares == sorted(set(shares))
    make()
    assert capsys.readouterr() == ("", "")


@pytest.mark.filterwarnings("ignore::hinv.TailWarning")
@pytest.mark.parametrize("atom", [0.0, np.inf])
def test_an_atom_whose_weight_runs_from_nothing_to_all(atom):
    only = Distribution.from_weights([atom], [1])
    family = Family(lambda p: Distribution.mixture([stats.expon(), only], [1 - p, p]), (0, 1), 1e-8)
    for p in (SHARE, 0.0, 1e-20, 1e-9, 1 - 1e-9, 1.0):
        x = family.ppf(U, p)
        smooth = -(1 - p) * np.expm1(-x)
        assert np.maximum(smooth + p * (x > atom) - U, U - smooth - p * (x >= atom)).max() <= 1e-8
    assert family.mean(0.0) == pytest.approx(1, abs=1e-6) == family.var(0.0)


def test_a_jump_on_the_very_end_of_the_range_is_refused(monkeypatch):
    monkeypatch.setattr(build, "_TRIALS", 0)

    def make(p):
        rate = 1 if p else 2
        return Distribution(cdf=lambda x: p - (1 - p) * np.expm1(-rate * x), support=(0, np.inf))

    with pytest.raises(hinv.InversionError, match=r"near the parameter 0 .*jumps"):
        Family(make, (0, 0.5), 1e-6)


def test_an_atom_that_only_grows_light_costs_no_tail():
    def tobit(mean):
        return Distribution(
            cdf=lambda x: special.ndtr(x - mean),
            sf=lambda x: special.ndtr(mean - x),
            support=(0, np.inf),
        )

    family = Family(tobit, (-2, 7), 1e-8)
    assert special.ndtr(7 - family.isf(1e-15, 7)) == pytest.approx(1e-15, rel=1e-3, abs=0)
