"""A check of the promise that shares no code with the package."""

import importlib
import os
import re
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import hinv

REFERENCE_NOISE = 2e-15


def law(low=-np.inf, high=np.inf, **functions):
    return SimpleNamespace(support=lambda: (low, high), **functions)


def mixed(parts, weights, names=("cdf", "sf", "pdf")):
    """A mixture as a user would write it: plain functions that declare nothing."""

    def summed(name):
        return lambda x: sum(w * getattr(p, name)(x) for p, w in zip(parts, weights, strict=True))

    return law(**{name: summed(name) for name in names})


def build(dist, *args, **options):
    """Build a generator for a law whose floats may be coarse somewhere."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hinv.ResolutionWarning)
        return hinv.NumericalInverse(dist, *args, **options)


def follow_remedy(dist, **options):
    """Expect a refusal, and build with the arguments that its message offers."""
    with pytest.raises(hinv.InversionError) as caught:
        build(dist, **options)
    offer = str(caught.value).rpartition("succeeds with")[2]
    change = {}
    for name, text in re.findall(r"(\w+)=(\(.*?\)|[\d.e+-]*\d)", offer):
        numbers = [None if word == "None" else float(word) for word in text.strip("()").split(", ")]
        change[name] = tuple(numbers) if text[0] == "(" else numbers[0]
    assert change, caught.value
    return build(dist, **options | change)


def assert_keeps_promise(gen, cdf, marks=(), noise=REFERENCE_NOISE, points=10_000):
    """Check the u-error and the order at random u, in both tails, and around each mark."""
    rng = np.random.default_rng(0)
    near = 10 ** rng.uniform(-16, -1, points // 20)
    with np.errstate(all="ignore"):
        marks = np.asarray(marks, float)
        levels = np.append(cdf(marks), cdf(np.nextafter(marks, -np.inf))) if marks.size else []
        around = [level + sign * near for level in (0, 0.5, 1, *levels) for sign in (-1, 1)]
        u = np.unique(np.concatenate([rng.random(points), [0.5], levels, *around]))
        u = u[(u > 0) & (u < 1)]
        x = gen(u)
        reach = 2 * np.spacing(np.abs(x))
        error = np.maximum(cdf(x - reach) - u, u - cdf(x + reach))
    assert np.isfinite(x).all()
    assert error.max() <= gen.u_resolution + noise, f"at u = {u[error.argmax()]!r}"
    assert (np.diff(x) >= -2 * reach[1:]).all()


def assert_tails(gen, cdf, sf):
    """Check the relative error of both tails, down to the limits that the generator states."""
    halves = zip(gen.tail_limits, (gen.ppf, gen.isf), (cdf, sf), (1, -1), strict=True)
    for limit, quantile, tail, inward in halves:
        v = np.geomspace(limit, 0.5, 3000).clip(limit)
        x = quantile(v)
        reach = inward * 2 * np.spacing(np.abs(x))
        with np.errstate(all="ignore"):
            assert (tail(x - reach) <= v * (1 + gen.tail_resolution)).all()
            assert (tail(x + reach) >= v * (1 - gen.tail_resolution)).all()


class Optional:
    """A library that is imported on first use. A test that needs it is skipped if it is missing.

    With HINV_TEST_ALL set, as in CI, a missing one is an error.
    """

    def __init__(self, name, submodule=None):
        self._names = name, submodule or name

    def __getattr__(self, attribute):
        if attribute.startswith("_") or attribute == "pytestmark":  # pytest looks at every global
            raise AttributeError(attribute)
        require(self._names[1])
        return getattr(importlib.import_module(self._names[0]), attribute)


def require(*names):
    """Skip the test or the module unless these libraries are installed."""
    for name in names:
        (importlib.import_module if os.environ.get("HINV_TEST_ALL") else pytest.importorskip)(name)
