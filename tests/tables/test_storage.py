import io
import os
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import build

import hinv
from hinv._tables import files
from hinv._tables.archive import digest

DATA = Path(__file__).parents[1] / "data"
U = np.linspace(0, 1, 1001)


@pytest.fixture
def saved(normal, tmp_path):
    normal.save(tmp_path / "table.npz")
    return tmp_path / "table.npz"


def rewrite(path, signed=True, **changes):
    with np.load(path, allow_pickle=False) as archive:
        arrays = dict(archive)
    arrays |= {name: np.asarray(change(arrays[name])) for name, change in changes.items()}
    if signed:
        arrays["sha256"] = np.frombuffer(digest(arrays), np.uint8)
    np.savez(path, **arrays)


def with_entry(index, value):
    def change(array):
        array[index] = value
        return array

    return change


@pytest.mark.parametrize(
    "dist",
    [stats.cauchy(), stats.poisson(4), stats.beta(0.01, 0.2), stats.bernoulli(1), stats.norm(1e15),
     stats.rv_histogram(([1, 0, 2, 0, 1], np.arange(6.0)))],
)  # fmt: skip
def test_round_trip(dist, tmp_path):
    gen = build(dist)
    gen.save(tmp_path / "no suffix")
    loaded = hinv.load(tmp_path / "no suffix", random_state=3)
    assert os.listdir(tmp_path) == ["no suffix"]
    assert np.array_equal(loaded.ppf(U), gen.ppf(U))
    assert np.array_equal(loaded.rvs(10), gen.rvs(10, 3))
    assert loaded._origin == gen._origin
    for name in ("order", "u_resolution", "tail_resolution", "tail_limits", "float_limited"):
        assert getattr(loaded._table, name) == getattr(gen._table, name)


def test_version_1_file_keeps_opening():
    gen = hinv.load(DATA / "version1.npz")
    u, ppf, isf = np.load(DATA / "version1_expected.npy")
    assert np.array_equal(gen.ppf(u), ppf)
    assert np.array_equal(gen.isf(u), isf)
    assert (gen.order, gen.u_resolution, gen.tail_resolution) == (5, 1e-10, 1e-3)
    assert (gen.support(), gen.tail_limits) == ((-3, np.inf), (2.0**-53, 2.0**-53))
    parts = [stats.norm(), stats.bernoulli(0.25, loc=1), stats.uniform(-3, 1)]
    assert gen.report(hinv.Distribution.mixture(parts, [2, 1, 1])).passed


def test_version_2_file_keeps_opening():
    gen = hinv.load(DATA / "version2.npz")
    u, ppf, isf = np.load(DATA / "version2_expected.npy")
    assert np.array_equal(gen.ppf(u), ppf) and np.array_equal(gen.isf(u), isf)
    assert gen.report(hinv.Distribution.mixture([stats.uniform(-2), stats.geom(1e-7, 0.5)], [1, 9]))


def test_failed_save_keeps_the_old_file(saved):
    before = saved.read_bytes()
    with pytest.raises(RuntimeError), files.atomic_writer(saved) as file:
        file.write(b"half")
        raise RuntimeError
    assert saved.read_bytes() == before
    assert os.listdir(saved.parent) == [saved.name]


def test_missing_folder_is_named(normal, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\W+table\.npz"):
        normal.save(tmp_path / "absent" / "table.npz")


def test_truncated_or_flipped_files(saved, normal):
    content, rng = saved.read_bytes(), np.random.default_rng(0)
    for length in (0, 3, 100, len(content) // 2, len(content) - 1):
        saved.write_bytes(content[:length])
        with pytest.raises(ValueError, match="truncated"):
            hinv.load(saved)
    refused = 0
    for place in [*rng.integers(len(content), size=100), *range(len(content) - 200, len(content))]:
        flipped = bytearray(content)
        flipped[place] ^= 1 << rng.integers(8)
        saved.write_bytes(flipped)
        try:  # a bit of the archive's own bookkeeping may do no harm
            assert np.array_equal(hinv.load(saved).ppf(U), normal.ppf(U))
        except ValueError:
            refused += 1
    assert refused > 100


@pytest.mark.parametrize(
    ("changes", "cue"),
    [
        ({"version": lambda _: 99}, "newer"),
        ({"format": lambda old: old[::-1]}, "not a hinv table"),
        ({"rows": lambda old: old * 2, "signed": False}, "checksum"),
        ({"rows": lambda old: old.astype(object)}, "damaged"),
        ({"rows": lambda old: old[:, :7]}, "damaged"),
        ({"rows": with_entry((5, 3), np.nan)}, "rows"),
        ({"rows": with_entry((5, 0), 0.4)}, "out of order"),
        ({"rows": with_entry((5, 1), 1e300)}, "wider"),
        ({"rows": with_entry((5, 2), 3.0)}, "do not rise"),
        ({"lower_rows": lambda _: 2**40}, "lower_rows"),
        ({"support": lambda old: old[::-1]}, "support"),
        ({"tail_limits": lambda old: old[:1]}, "tail_limits"),
        ({"name": lambda _: np.zeros(10**5, np.uint8)}, "oversized"),
    ],
)
def test_altered_files(saved, changes, cue):
    rewrite(saved, **changes)
    with pytest.raises(ValueError, match=cue):
        hinv.load(saved)


@pytest.mark.parametrize("shape", [(10**12, 8), (300_000, 8)])
def test_sizes_are_checked_before_reading(saved, shape):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": "<f8", "fortran_order": False, "shape": shape}
    )
    with zipfile.ZipFile(saved) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members["rows.npy"] = header.getvalue() + bytes(64 * (shape[0] % 10**6))
    with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    with pytest.raises(ValueError, match="oversized"):
        hinv.load(saved)


def test_foreign_files(tmp_path):
    np.savez(tmp_path / "other.npz", x=U)
    (tmp_path / "text").write_text("u,x\n")
    for path in (tmp_path / "other.npz", tmp_path / "text", tmp_path):
        with pytest.raises(ValueError, match="not a hinv table"):
            hinv.load(path)
