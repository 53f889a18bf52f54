"""hinv among other libraries, threads and processes."""

import copy
import inspect
import logging
import math
import multiprocessing
import os
import pydoc
import stat
import subprocess
import sys
import threading
import warnings
from pathlib import Path

import mpmath
import numpy as np
import pytest
from scipy import special, stats
from support import Optional, require

import hinv
from hinv._laws import probing
from hinv._storage import files

dask = Optional("dask", "dask.array")
numba = Optional("numba")
xarray = Optional("xarray")
pyplot = Optional("matplotlib.pyplot")

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and forks")


def test_labelled_arrays_are_arrays(normal):
    u = np.array([[0.1, 0.5], [0.2, 0.9]])
    for labelled in (xarray.DataArray(u), xarray.DataArray(u).chunk(1)):
        for call in (normal, normal.cdf, hinv.Joint([normal] * 2)):
            assert np.array_equal(call(labelled), call(u))


def test_masks_are_kept(normal):
    u = np.ma.masked_less([[0.5, -9], [-9, 0.2]], 0)
    for call in (normal, normal.ppf, normal.sf, hinv.Joint([normal] * 2)):
        assert np.array_equal(call(u).mask, u.mask) and call(u)[1, 1] == call(u.filled(0.5))[1, 1]
    assert hinv.Joint([normal] * 2, hinv.FrankCopula(2))(u).mask.tolist() == [[0, 1], [1, 1]]
    with pytest.raises(ValueError, match=r"u\[2\] is 7"):
        normal(np.ma.masked_less([-9, 0.5, 7], 0))


@pytest.mark.parametrize("size", [None, 5, 50_000])
def test_a_subclass_keeps_its_own_random(normal, size):
    class Antithetic(np.random.Generator):
        def random(self, size=None):
            return 1 - super().random(size)

    ours, theirs = (Antithetic(np.random.PCG64(1)) for _ in range(2))
    assert np.array_equal(normal.rvs(size, ours), normal(theirs.random(size)))
    with pytest.raises(ValueError, match="plain Generator"):
        hinv.dask.rvs(normal, 5, seed=ours)


def test_copies_keep_the_law():
    gen = hinv.NumericalInverse(stats.norm(), random_state=1)
    deep = copy.deepcopy(hinv.Joint([gen])).marginals[0]
    assert copy.copy(gen).report() and deep.report() and deep.rvs() == gen.rvs()


@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.PCG64DXSM])
def test_dask_moves_a_generator_as_rvs_does(normal, bits):
    lazy, eager = (np.random.Generator(bits(1)) for _ in range(2))
    lazy.integers(10), eager.integers(10)  # leaves half a word buffered
    assert np.array_equal(hinv.dask.rvs(normal, 10, seed=lazy).compute(), normal.rvs(10, eager))
    assert lazy.bit_generator.state == eager.bit_generator.state


def test_dask_blocks(normal):
    assert math.prod(hinv.dask.rvs(hinv.Joint([normal] * 100), 10**8, seed=1).chunksize) <= 2**25
    for scalar in (normal(dask.array.full(4, 0.5).mean()), hinv.dask.rvs(normal, (), seed=1)):
        assert scalar.reshape(1).compute().shape == (1,)


class Paused:
    """A set-up on another thread, held inside the law's function."""

    def __init__(self, make, function):
        self.inside, self.go = threading.Event(), threading.Event()

        def cdf(x):
            self.inside.set()
            self.go.wait()
            return function(x)

        arguments = make(cdf=cdf), 5, 1e-3
        self.thread = threading.Thread(target=hinv.NumericalInverse, args=arguments)

    def __enter__(self):
        self.thread.start()
        self.inside.wait()
        return self

    def __exit__(self, *_):
        self.go.set()
        self.thread.join()


def test_warnings_are_hidden_only_from_the_probing_thread():
    def noisy(x):
        warnings.warn("far out", RuntimeWarning, stacklevel=1)
        return special.ndtr(x)

    before = list(warnings.filters)
    hinv.NumericalInverse(hinv.Distribution(cdf=noisy))
    with Paused(hinv.Distribution, special.ndtr) as paused:
        with pytest.raises(RuntimeWarning):
            noisy(0)
        with warnings.catch_warnings():
            paused.__exit__()
    assert warnings.filters == before


def use_mpmath():
    hinv.NumericalInverse(hinv.Distribution.from_mpmath(cdf=mpmath.ncdf), u_resolution=1e-3)
    sys.exit(mpmath.mp.prec)


@posix
@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_fork_during_an_mpmath_setup():
    with Paused(hinv.Distribution.from_mpmath, mpmath.ncdf):
        (child := multiprocessing.get_context("fork").Process(target=use_mpmath)).start()
        child.join(60)
        child.kill()
    assert child.exitcode == 53


@posix
def test_saving_keeps_permissions_owner_and_pipes(normal, tmp_path):
    (path := tmp_path / "table.npz").touch()
    path.chmod(0o640)
    if os.geteuid() == 0:
        os.chown(path, 1234, 2345)
    before = path.stat()
    with files.atomic_writer(path) as draft:
        assert stat.S_IMODE(os.fstat(draft.fileno()).st_mode) & ~0o640 == 0
    after = path.stat()
    assert (after.st_mode, after.st_uid, after.st_gid) == (
        before.st_mode,
        before.st_uid,
        before.st_gid,
    )

    os.mkfifo(pipe := tmp_path / "pipe")
    (writer := threading.Thread(target=normal.save, args=(pipe,))).start()
    path.write_bytes(pipe.read_bytes())
    writer.join()
    assert pipe.is_fifo() and hinv.load(path).ppf(0.3) == normal.ppf(0.3)


def test_workers_in_a_thread_that_outlives_the_main_one(normal, tmp_path):
    normal.save(tmp_path / "normal.npz")
    program = (
        "import sys, threading, hinv\ngen = hinv.load(sys.argv[1])\n"
        "def late():\n    threading.main_thread().join()\n"
        "    print(gen.rvs(10**6, workers=2).size)\n"
        "threading.Thread(target=late).start()"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path / "normal.npz"], capture_output=True
    )
    assert done.stdout.strip() == b"1000000", done.stderr


@pytest.mark.parametrize("dist", [stats.t(3), stats.zipf(1.5, loc=0.1)])
def test_numba(dist):
    gen = hinv.NumericalInverse(dist)
    quantile, starts = hinv.numba.jit(gen), gen._table.rows[:, 0]
    u = np.concatenate([np.random.default_rng(0).random(5000), starts, 1 - starts, [0.5, -0.0]])
    loop = numba.njit(fastmath=True)(lambda u: np.array([quantile(p) for p in u]))
    assert loop(u).tobytes() == gen(u).tobytes()
    with pytest.raises(ValueError, match="outside"):
        quantile(np.nan)


def test_results_are_typed(tmp_path):
    require("mypy")
    (tmp_path / "user.py").write_text(
        "from typing import assert_type\nimport numpy as np\n"
        "import numpy.typing as npt\nimport hinv\n"
        "Floats = npt.NDArray[np.float64]\n"
        "def use(gen: hinv.NumericalInverse, fam: hinv.Family, joint: hinv.Joint) -> None:\n"
        "    assert_type(gen.ppf(0.5), float)\n    assert_type(gen.rvs(), float)\n"
        "    assert_type(gen.isf([0.5]), Floats)\n    assert_type(gen.cdf(np.ones(3)), Floats)\n"
        "    assert_type(gen.rvs(gen.rvs(dtype=int)), Floats)\n"
        "    assert_type(joint.rvs(3), Floats)\n"
        "    assert_type(gen(0.5, domain=([0, 1], 2)), Floats)\n"
        "    assert_type(fam(0.5, 2), float)\n"
    )
    words = [sys.executable, "-m", "mypy", "--follow-imports=silent", "user.py"]
    home = {"MYPYPATH": str(Path(hinv.__file__).parents[1])} if "site-" not in hinv.__file__ else {}
    done = subprocess.run(
        words, cwd=tmp_path, env=os.environ | home, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout


def test_help_opens_with_a_plain_signature(normal):
    assert (
        "NumericalInverse(dist, order=5, u_resolution=1e-12, *, "
        in pydoc.plain(pydoc.render_doc(hinv.NumericalInverse))[:400]
    )
    assert next(iter(inspect.signature(normal).parameters)) == "u"


def test_a_long_setup_logs_its_progress(caplog, monkeypatch):
    with caplog.at_level(logging.INFO, "hinv"):
        monkeypatch.setattr(probing, "_PATIENCE", math.inf)
        hinv.NumericalInverse(stats.norm())
        assert not caplog.records
        monkeypatch.setattr(probing, "_PATIENCE", -1)
        hinv.NumericalInverse(stats.norm())
    assert "so far" in caplog.text


@pytest.mark.parametrize(
    ("dist", "scale"),
    [(stats.lognorm(2), "log"), (stats.cauchy(), "symlog"), (stats.zipf(2), "log"),
     (stats.expon(), "linear"), (stats.bernoulli(0.3), "linear")],
)  # fmt: skip
def test_plots_in_the_users_axes(dist, scale):
    figure, axes = pyplot.subplots(1, 3)
    gen = hinv.NumericalInverse(dist)
    assert gen.plot(axes[:2]) is gen.report().plot(axes[2]) is figure
    assert axes[0].get_xscale() == axes[1].get_yscale() == scale
    lines = [*axes[0].lines, *axes[1].lines]
    assert not any(line.get_label().startswith("_") for line in lines)
    assert all(max(line.get_ydata()) <= axes[0].get_ylim()[1] for line in axes[0].lines)
    assert dist.dist.name != "bernoulli" or not (axes[0].get_xticks() % 1).any()
    pyplot.close(figure)
