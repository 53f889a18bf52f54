"""Unit-base interpolation between tabulated densities."""

import pickle

import numpy as np
import pytest
from support import require

import hinv
from hinv import Family, InversionError

RNG = np.random.default_rng(0)
U, THETA = RNG.random(500), RNG.uniform(1, 3, 500)


def spectra():
    """A flat density on (0, 1), and a ramp on (1, 3)."""
    return Family.from_points([3, 1], [[1, 3], [0, 1]], [[0, 1], [1, 1]], between="scaled")


def test_against_the_closed_form():
    family, w = spectra(), (THETA - 1) / 2
    x = family(U, THETA)
    s = (x - w) / (1 + w)
    assert np.abs((1 - w) * s + w * s * s - U).max() < 1e-14
    assert family.cdf(x, THETA) == pytest.approx(U, abs=1e-14)
    assert family.pdf(x, THETA) == pytest.approx((1 - w + 2 * w * s) / (1 + w))
    mean, square = (1 - w) / 2 + w * 2 / 3, (1 - w) / 3 + w / 2
    assert family.mean(THETA) == pytest.approx(w + (1 + w) * mean)
    assert family.var(THETA) == pytest.approx((1 + w) ** 2 * (square - mean**2))
    assert family.ppf([0, 1, 1], [1, 2, 3]).tolist() == [0, 2, 3]
    assert family.cdf([0.4, 2.1], 2).tolist() == [0, 1] and family.report().passed
    inside = family(U, 2.0, domain=(1, 1.5))
    assert inside.min() >= 1 and inside.max() <= 1.5


def test_zeros_on_a_shared_grid_are_no_part_of_a_rows_range():
    energies, grid = np.array([1.0, 2, 4]), np.linspace(0, 5, 51)
    pdf = (energies[:, None] - grid).clip(0)
    x = Family.from_points(energies, grid, pdf, between="scaled")(U, THETA)
    assert x == pytest.approx(THETA * (1 - np.sqrt(1 - U)), abs=1e-12)


def test_copies_and_numba(tmp_path):
    family = spectra()
    family.save(tmp_path / "spectra.npz")
    for other in (hinv.load(tmp_path / "spectra.npz"), pickle.loads(pickle.dumps(family))):
        assert np.array_equal(other(U, THETA), family(U, THETA))
    require("numba")
    draw = hinv.numba.jit(family)
    assert [draw(*pair) for pair in zip(U, THETA, strict=True)] == family(U, THETA).tolist()


def test_refusals():
    with pytest.raises(InversionError, match="`between`"):
        Family.from_points([1, 2], [0, 1], np.ones((2, 2)), between="unit")
    with pytest.raises(InversionError, match="too narrow"):
        Family.from_points([1, 2], [-1e9, -1, 0, 1], [[1e-12, 0, 1, 0]] * 2, between="scaled")
