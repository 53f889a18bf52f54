"""Stored families and batches keep opening, and a damaged file is refused."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hinv
from hinv._tables.archive import digest

DATA = Path(__file__).parents[1] / "data"
HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 1e-20, 2.0, 1e308, -3]


@pytest.mark.parametrize("name", ["gamma", "poisson"])
def test_version_3_files_keep_opening(name):
    fam = hinv.load(DATA / f"version3_{name}.npz")
    u, theta, x = np.load(DATA / f"version3_{name}_expected.npy")
    assert np.array_equal(fam.ppf(u, theta), x)
    assert x == pytest.approx(getattr(stats, name).ppf(u, theta), rel=1e-4)


@pytest.mark.parametrize(
    ("name", "member", "index", "value"),
    [*(("3_gamma", *each) for each in [
        ("cells", (3, 3), np.nan), ("strips", (0, 3), 500), ("strips", (0, 1), 9), ("link", (), 9),
        ("curves", (0, 0, 0), np.inf), ("end", (), 0), ("rows", (5, 2), 9), ("tail_limits", 0, 0)]),
     *(("5_triangle", "nodes", *each) for each in [
        ((0, 0), 8), ((0, 0), 9), ((0, 1), 1e18), ((1, 1), 0), ((1, 1), 1e18), ((0, 2), 7)]),
     *(("6_beta", "tiles", (0, column), value) for column, value in [
        (0, 9), (3, 0), (10, 1), (11, 1e18), (15, np.nan)]),
     ("6_beta", "link", (), 5), ("12_negative_binomial", "shape", (), 2),
     ("13_spectra", "parameters", 1, 9), ("13_spectra", "shape", (), 0),
     ("14_cure", "nodes", (-1, 1), 1), ("18_scaled", "ends", (0, 1), -9),
     ("18_scaled", "grid", (0, -1), 2)],
)  # fmt: skip
def test_damaged_files_are_refused(name, member, index, value, tmp_path):
    with np.load(DATA / f"version{name}.npz") as archive:
        arrays = dict(archive)
    arrays[member][index] = value
    for cue in ("checksum", "damaged"):
        np.savez(tmp_path / "damaged.npz", **arrays)
        with pytest.raises(ValueError, match=cue):
            hinv.load(tmp_path / "damaged.npz")
        arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)


@pytest.mark.parametrize(("name", "law"), [("5_triangle", stats.triang), ("6_beta", stats.beta)])
def test_later_files_and_pickles_keep_opening(name, law):
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for fam in (hinv.load(DATA / f"version{name}.npz"), stored):
        assert np.array_equal(fam.ppf(u, theta if len(theta) > 1 else theta[0]), x)
    assert law.cdf(x, *theta) == pytest.approx(u, abs=1e-6)


@pytest.mark.parametrize("name", ["12_negative_binomial", "13_spectra", "14_cure", "18_scaled"])
def test_files_and_pickles_from_version_12_on_keep_opening(name):
    u, *theta, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for fam in (hinv.load(DATA / f"version{name}.npz"), stored):
        assert fam._table.version == int(name[:2])
        assert np.array_equal(fam(u, theta if len(theta) > 1 else theta[0]), x)


@pytest.mark.parametrize("name", ["7_points", "8_laws", "11_joint"])
def test_files_and_pickles_keep_opening(name):
    u, x = np.load(DATA / f"version{name}_expected.npy")
    stored = pickle.loads((DATA / f"version{name}.pickle").read_bytes())
    for each in (hinv.load(DATA / f"version{name}.npz"), stored):
        found, exact = each(u), np.s_[:, :5] if name == "11_joint" else np.s_[:]  # then a copula
        assert np.array_equal(found[exact], x[exact]) and found == pytest.approx(x, rel=1e-13)


@pytest.mark.parametrize("name", ["7_points", "8_laws", "11_joint"])
def test_a_changed_file_is_refused_or_still_safe(name, tmp_path):
    rng, u = np.random.default_rng(0), np.load(DATA / f"version{name}_expected.npy")[0]
    refused = 0
    for _ in range(150):
        with np.load(DATA / f"version{name}.npz") as archive:
            arrays = dict(archive)
        member = arrays[rng.choice(sorted(arrays.keys() - {"format", "name", "sha256"}))]
        values = HOSTILE if member.dtype.kind == "f" else [0, 1, 2, 9, 10, 45, 57, 91]
        member.put(rng.integers(member.size), rng.choice(values))
        arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)
        np.savez(tmp_path / "changed.npz", **arrays)
        try:
            loaded = hinv.load(tmp_path / "changed.npz")
        except ValueError as error:
            assert "changed.npz" in str(error)
            refused += 1
        else:
            assert not np.isnan(loaded(u)).any()
    assert refused > 30
