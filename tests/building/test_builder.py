"""The driver's choice among candidates."""

import logging

import numpy as np
import pytest
from scipy import special, stats

from hinv._build.builder import Builder
from hinv._errors import InversionError, Refusal
from hinv._inputs.candidates import Adaptable, Candidate
from hinv._laws.formula import Formula
from hinv._numerics.probing import probing


def sound(centre):
    return Formula(lambda x: special.ndtr(x - centre), sf=lambda x: special.ndtr(centre - x))


def disputed(centre):
    return sound(centre).replace(pdf=stats.norm(centre + 0.1).pdf, checkable=True)


def refused(centre):
    raise Refusal(f"number {centre}", attainable=10.0 ** -(centre + 3))


def noisy(centre):
    return Formula(lambda x: special.ndtr(x).astype(np.float32).astype(float))


class Listed(Adaptable):
    """Candidate number i has its median at i. One in a list is a fallback."""

    def __init__(self, *kinds):
        self.kinds, self.made = kinds, []

    def _candidates(self, context):
        for i, kind in enumerate(self.kinds):

            def make(i=i, kind=kind):
                self.made.append(i)
                return np.ravel(kind)[0](i)

            yield Candidate(f"number {i}", make, fallback=isinstance(kind, list))


def best(dist, **options):
    with probing():
        return Builder.of(dist, **options).best()


@pytest.mark.parametrize(
    ("kinds", "winner", "made"),
    [
        ((sound, sound), 0, [0]),
        ((refused, noisy, sound), 2, [0, 1, 2]),
        ((disputed, sound), 1, [0, 1]),
        ((disputed, [sound], refused, [sound]), 3, [0, 2, 3]),
        ((refused, [disputed], disputed, [sound]), 1, [0, 1, 2]),
    ],
)
def test_the_first_sound_table_wins_or_else_the_first_table(kinds, winner, made):
    built = best(dist := Listed(*kinds))
    assert built.table.quantiles(0, np.array([0.5]))[0] == pytest.approx(winner, abs=1e-9)
    assert dist.made == made
    assert bool(list(built.warnings())) == (np.ravel(kinds[winner])[0] is disputed)


def test_the_first_refusal_stands_with_the_best_resolution_of_any():
    with pytest.raises(Refusal, match="number 0") as caught:
        best(Listed(refused, refused, [refused]))
    assert caught.value.attainable == 1e-5


def test_another_candidate_is_no_way_round_the_users_budget():
    with pytest.raises(InversionError, match="max_intervals"):
        best(dist := Listed(sound, sound), max_intervals=20)
    assert dist.made == [0]


def test_each_loss_is_logged(caplog):
    with caplog.at_level(logging.DEBUG, "hinv"):
        best(Listed(refused, disputed, sound))
    first, second = caplog.messages
    assert "No table from number 0" in first
    assert "A discrepancy in number 1" in second


@pytest.mark.parametrize(
    ("dist", "names"),
    [
        (stats.norm(), ["the CDF", "`pdf`", "`logpdf`", "the CDF with tails from the density"]),
        (stats.geninvgauss(1, 2), ["`pdf`", "`logpdf`", "the CDF"]),
    ],
)
def test_a_librarys_expensive_cdf_comes_last(dist, names):
    assert [each.name for each in Builder.of(dist).candidates()] == names
