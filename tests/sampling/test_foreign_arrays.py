"""Arrays that come from files, shared memory, Dask or a library of units."""

import ctypes
import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats
from support import Optional, require

import hinv

da = Optional("dask.array")

U = np.linspace(0.02, 0.98, 48)


def shared(values):
    """Its type spells out the byte order, as do those from loadmat and h5py."""
    array = np.ctypeslib.as_array((ctypes.c_double * values.size)(*values.flat))
    assert memoryview(array).format != "d"
    return array.reshape(values.shape)


def test_every_entry_to_the_kernel_takes_a_spelt_out_byte_order(normal):
    family = hinv.Family(stats.norm, (0, 1))
    joint = hinv.Joint([normal] * 2, hinv.GaussianCopula(0.5))
    for call in (
        normal.ppf, normal.cdf, normal.pdf,
        lambda u: normal(u, out=u),
        lambda u: normal.ppf(u, domain=(u, 3)),
        lambda u: normal.rvs(random_state=1, out=u),
        lambda u: normal.qrvs(out=u[:32], random_state=1),
        lambda u: family(u, u),
        lambda u: joint(u.reshape(-1, 2), out=u.reshape(-1, 2)),
    ):  # fmt: skip
        assert np.array_equal(call(shared(U)), call(U.copy()))


def test_dask_chunks_of_unknown_size(normal):
    whole = da.from_array(U, chunks=5)
    lazy, part = whole[whole > 0.5], U[U > 0.5]
    assert np.array_equal(
        normal.ppf(lazy, domain=(0, 1)).compute(), normal.ppf(part, domain=(0, 1))
    )
    assert np.array_equal(normal(lazy, domain=(lazy, 2)).compute(), normal(part, domain=(part, 2)))


def test_dask_arrays_broadcast(normal):
    u, low = da.from_array(U.reshape(6, 8), chunks=(4, 3)), np.linspace(-1, 0, 6)[:, None]
    lazy = normal.ppf(u, domain=(low, da.from_array(1 + U[:8], chunks=5)))
    assert np.array_equal(lazy.compute(), normal.ppf(U.reshape(6, 8), domain=(low, 1 + U[:8])))


def test_dasks_query_planning(tmp_path):
    require("dask")
    script = """
import hinv, numpy as np, scipy.stats, dask.array as da
gen = hinv.NumericalInverse(scipy.stats.norm())
assert gen.ppf(da.full(4, 0.5), domain=(-1, 1)).sum().compute() == gen.ppf(0.5, domain=(-1, 1)) * 4
assert np.array_equal(hinv.dask.rvs(gen, 10, seed=1, chunks=3).compute(), gen.rvs(10, 1))
assert hinv.dask.qrvs(gen, 8, replicates=3, seed=1).compute().shape == (3, 8)
assert hinv.Joint([gen, gen])(da.full((4, 2), 0.25, chunks=1)).compute().shape == (4, 2)
"""
    variables = os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"}
    subprocess.run([sys.executable, "-c", script], env=variables, check=True)


@pytest.mark.parametrize("library", ["astropy.units", "pint"])
def test_units_are_refused(normal, library):
    module = pytest.importorskip(library)
    energy = module.Quantity(U, "eV")
    for call in (
        lambda: normal.cdf(energy),
        lambda: normal.sf(energy[0]),
        lambda: normal.ppf(0.5, domain=(energy[0], np.inf)),
        lambda: hinv.Distribution.from_points(energy, U),
        lambda: hinv.Distribution.from_histogram(U[1:], energy),
        lambda: hinv.NumericalInverse(stats.norm(), domain=energy[:2]),
    ):
        with pytest.raises(ValueError, match="has the unit"):
            call()
