"""Joint laws from a density in two variables. validation/sweep_densities.py has harder ones."""

import pickle

import numpy as np
import pytest
from scipy import special
from support import Optional

import hinv
from hinv import Joint

pyplot = Optional("matplotlib.pyplot")

U = np.random.default_rng(0).random((50_000, 2))
LINE = (-np.inf, np.inf)


@pytest.fixture(scope="module")
def funnel():
    def logpdf(x, y):
        return 700 - x * x / 18 - x / 2 - y * y * np.exp(-x) / 2

    return Joint.from_density(logpdf=logpdf, support=[LINE, LINE])


def test_a_funnel_far_into_its_neck_and_mouth(funnel):
    u = special.ndtr(12 * U - 6)
    x, y = funnel(u).T
    assert np.abs(special.ndtr([x / 3, y * np.exp(-x / 2)]).T - u).max() <= 1e-8
    assert np.isfinite(funnel([[0, 0], [1, 1], [0, 1]])).all()


def test_report_and_copies(funnel, tmp_path):
    report = funnel.report()
    assert report and 0 < report.max_error < 1e-8
    for each in (report, *report.parts):
        pyplot.close(each.plot())
    funnel.save(tmp_path / "funnel.npz")
    for copy in (hinv.load(tmp_path / "funnel.npz"), pickle.loads(pickle.dumps(funnel))):
        assert np.array_equal(copy(U, workers=2), funnel(U))


def test_a_support_that_depends_on_x():
    model = Joint.from_density(pdf=lambda x, y: x * y, support=[(0, 1), (0, lambda x: 1 - x)])
    x, y = model(U).T
    assert np.abs(np.c_[special.betainc(2, 3, x), (y / (1 - x)) ** 2] - U).max() <= 1e-8


def test_modes_with_nothing_between_them():
    def pdf(x, y):
        return np.exp(-50 * (x + 20) ** 2 - (y - 3) ** 2) + 3 * np.exp(-50 * (x - 15) ** 2 - y * y)

    x, y = Joint.from_density(pdf=pdf, support=[LINE, LINE], u_resolution=1e-6)(U).T
    first = special.ndtr(10 * (x + 20)) / 4 + special.ndtr(10 * (x - 15)) * 0.75
    assert np.abs(np.c_[first, special.ndtr((y - 3 * (x < 0)) * 2**0.5)] - U).max() <= 1e-6


def test_the_report_finds_a_density_that_has_changed():
    shift = [0.0]
    model = Joint.from_density(logpdf=lambda x, y: x - (y - shift[0]) ** 2, support=[(0, 1), LINE])
    shift[0] = 1e-6
    assert [part.passed for part in model.report().parts] == [True, False]


@pytest.mark.parametrize(
    ("arguments", "cue"),
    [
        ({"support": [LINE, LINE]}, "either"),
        ({"pdf": np.hypot, "support": LINE}, "`support` must be"),
        ({"pdf": np.hypot, "support": [(1, 0), LINE]}, "reversed"),
        ({"pdf": np.hypot, "support": [(0, 1)] * 2, "u_resolution": 1e-13}, "u_resolution"),
        ({"pdf": lambda x, y: 0 * x, "support": [LINE, LINE]}, "zero or NaN"),
        ({"pdf": lambda x, y: y - 0.2, "support": [(0, 1)] * 2}, "negative at y"),
        ({"pdf": lambda x, y: np.exp(-y * y), "support": [LINE, LINE]}, "not integrable"),
        ({"pdf": lambda x, y: 1.0 * (y < x), "support": [(0, 1)] * 2}, "from_points"),
    ],
)
def test_refusals(arguments, cue):
    with pytest.raises(hinv.InversionError, match=cue):
        Joint.from_density(**arguments)


def test_a_side_mode_between_the_nodes():
    def logpdf(x, y):
        side = np.log(0.04) - ((x - 0.7) / 0.05) ** 2 / 2 - ((y - 3) / 0.5) ** 2 / 2
        return np.logaddexp(-(x * x + y * y) / 2, side)

    x, y = Joint.from_density(logpdf=logpdf, support=[LINE] * 2)([special.ndtr(0.7), 0.99])
    main, side = np.exp(-x * x / 2), 0.02 * np.exp(-(((x - 0.7) / 0.05) ** 2) / 2)
    below = main * special.ndtr(y) + side * special.ndtr((y - 3) / 0.5)
    assert below / (main + side) == pytest.approx(0.99, abs=1e-8)


def test_a_wide_gap_in_x_whose_ends_are_no_round_numbers():
    start, end = np.pi / 10, np.e - 2
    joint = Joint.from_density(
        pdf=lambda x, y: ((x < start) | (x > end)) * (1 + y), support=[(0, 1)] * 2
    )
    x, y = joint(U).T
    length = (1 - end + start) * U[:, 0]
    assert np.abs(x - length - (end - start) * (length > start)).max() < 1e-8
    assert np.abs((y + y * y / 2) / 1.5 - U[:, 1]).max() < 1e-8


def test_a_gap_in_x_gets_no_points():
    joint = Joint.from_density(
        pdf=lambda x, y: 1.0 * ((x < 0.3) | (x > 0.35)), support=[(0, 1)] * 2
    )
    expected = 0.95 * U[:, 0] + 0.05 * (0.95 * U[:, 0] > 0.3)
    assert np.abs(joint(U)[:, 0] - expected).max() < 1e-8
