"""Labelled and masked arrays, and threads."""

import subprocess
import sys
import time

import numpy as np
import pytest
from support import Optional

import hinv
from hinv._sampling import spans

xarray = Optional("xarray")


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


def test_long_doubles_in_and_out(normal):
    u = np.array([0.25, 0.5], np.longdouble)
    assert np.array_equal(normal(u, dtype=np.longdouble), normal([0.25, 0.5]))


def test_an_interruption_stops_the_other_threads():
    done = []

    def work(is_wanted):
        while is_wanted():
            time.sleep(0.001)
        done.append(True)
        return 0

    def interrupted(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        spans._on_threads([interrupted, work])
    assert done
