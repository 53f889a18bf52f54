"""A set-up among other threads and processes."""

import logging
import math
import multiprocessing
import os
import sys
import threading
import warnings

import mpmath
import pytest
from scipy import special, stats

import hinv
from hinv._numerics import probing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX files and forks")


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


def test_a_long_setup_logs_its_progress(caplog, monkeypatch):
    with caplog.at_level(logging.INFO, "hinv"):
        monkeypatch.setattr(probing, "_PATIENCE", math.inf)
        hinv.NumericalInverse(stats.norm())
        assert not caplog.records
        monkeypatch.setattr(probing, "_PATIENCE", -1)
        hinv.NumericalInverse(stats.norm())
    assert "so far" in caplog.text
