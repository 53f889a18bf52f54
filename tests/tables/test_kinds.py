"""Each kind of table gives the reference's bits and flags, and no array can derail its kernel."""

import contextlib
import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from samplers import MANY_LAWS, ONE_LAW, parameters_of, stored_sampler

from hinv._joint.columns_reference import column_mapper
from hinv._tables.kernels import backends
from hinv._tables.kernels.compiled import extension
from hinv._tables.kernels.rows import Ask, Flag, Mode
from hinv._tables.kernels.sources import Sobol

HOSTILE = [0.0, -0.0, 1.0, 0.5, np.nan, np.inf, -np.inf, -1e-300, 5e-324, 1e-20, 2.0, 1e308, -3]
MODES = Mode.PPF, Mode.ISF, Mode.DRAW, Mode.SIGNED
ASKS = Ask.CDF, Ask.SF, Ask.SIGNED, Ask.PDF, Ask.PMF, Ask.LOG_PDF, Ask.LOG_PMF
compiled = pytest.mark.parametrize("name", [n for n in backends.AVAILABLE if n != "numpy"])
kinds = pytest.mark.parametrize("kind", ONE_LAW | MANY_LAWS)


@pytest.fixture
def load(monkeypatch):
    def on(name, kind):
        stored = stored_sampler(kind)
        monkeypatch.setenv("HINV_BACKEND", name)
        return pickle.loads(stored)

    return on


def calls(sampler, rng, count):
    """Yield the operation and the operands of each call that a kernel takes."""
    theta = parameters_of(sampler, rng, count)
    u = rng.choice([*HOSTILE, *rng.random(200), *10 ** -rng.uniform(0, 20, 50)], count)
    values = sampler._table.kernel.run(Mode.DRAW, u, *theta)
    nearby = np.nextafter(values, rng.choice([-9e99, 9e99], count))
    x = np.choose(rng.integers(4, size=count), [values, nearby, values + 0.3, u])
    other = sampler._table.kernel.run(Mode.DRAW, rng.random(count), *theta)
    for mode in MODES:
        yield mode, (u, *theta)
        for ends in ((np.fmin(x, other), np.fmax(x, other)), (x, other), (other, np.inf)):
            yield mode, (u, *theta, *ends)
    yield from ((ask, (x, *theta)) for ask in ASKS)


@compiled
@kinds
@pytest.mark.parametrize("count", [1, 3, 1100])
def test_the_bits_and_flags_are_the_references(name, kind, count, load):
    sampler, reference = load(name, kind), load("numpy", kind)._table.kernel
    assert isinstance(sampler._table.kernel, extension.Kernel)
    for operation, operands in calls(sampler, np.random.default_rng(count), count):
        padded, expected = np.full(count + 2, 7.0), np.empty(count)
        flags = sampler._table.kernel.fill(operation, padded[1:-1], None, *operands)
        assert flags == reference.fill(operation, expected, None, *operands), operation
        np.testing.assert_array_equal(padded, [7, *expected, 7], str(operation))


@compiled
@kinds
def test_hostile_arrays_are_refused_or_stay_in_bounds(name, kind, load, monkeypatch):
    made = []

    def recorded(*arguments):
        made.append(arguments)
        return extension.Kernel(*arguments)

    stored_sampler(kind)
    monkeypatch.setattr(backends, "extension", SimpleNamespace(Kernel=recorded, run=extension.run))
    sampler, rng = load(name, kind), np.random.default_rng(0)
    jobs = list(calls(sampler, rng, 70))
    adopted = 0
    for _ in range(60):
        arguments = list(made[-1])
        at = rng.choice([2, *range(5, len(arguments))])
        is_spoilt = rng.random(arguments[at].shape) < rng.choice([0.01, 0.1, 0.5])
        arguments[at] = np.where(is_spoilt, rng.choice(HOSTILE, is_spoilt.shape), arguments[at])
        if rng.random() < 0.1:
            arguments[at] = arguments[at][1:]
        with contextlib.suppress(ValueError, TypeError):
            kernel = extension.Kernel(*arguments)
            for operation, operands in jobs:
                kernel.fill(operation, (padded := np.full(72, 7.0))[1:-1], None, *operands)
                assert padded[0] == padded[-1] == 7
            adopted += 1
    assert adopted


@compiled
@pytest.mark.parametrize("kind", MANY_LAWS)
def test_a_bad_parameter_is_flagged(name, kind, load):
    sampler = load(name, kind)
    for bad in (np.nan, -np.inf, np.inf, -9.0):
        theta = parameters_of(sampler, np.random.default_rng(0), 2000)
        theta[-1][1500] = bad
        for operation in (*MODES, *ASKS):
            assert sampler._table.kernel.fill(operation, None, None, 0.5, *theta) & Flag.REFUSED


@compiled
@pytest.mark.parametrize("mode", [Mode.DRAW, Mode.SIGNED])
def test_columns_of_any_layout(name, mode, load):
    rng = np.random.default_rng(0)
    u = rng.random((700, 22))
    ours, theirs = (
        (*[load(each, kind)._table.kernel for kind in ONE_LAW] * 2, None)
        for each in (name, "numpy")
    )
    for points in (u[:, :11], u[::-1, ::2], u[:, 11:].copy("F"), u[0, :11], u[:0, :11], -u[:, :11]):
        flags = column_mapper(theirs)(theirs, points, expected := np.empty(points.shape), mode)
        for x in (np.empty(points.shape), np.empty(points.shape, order="F")):
            assert extension.map_columns(ours, points, x, mode) == flags
            np.testing.assert_array_equal(x, expected)


@compiled
def test_arguments_that_do_not_fit_are_refused(name, load):
    kernel, x = load(name, "student")._table.kernel, np.zeros(6)
    for call in (
        lambda: kernel.fill(Ask.CDF, x[:5], None, x),
        lambda: kernel.fill(Ask.CDF, x, None, x, x, x),
        lambda: kernel.fill(Mode.PPF, x, None, x, x),
        lambda: kernel.fill(Mode.PPF, x, None, x, x[:2], x),
        lambda: kernel.fill(Mode.PPF, x, (2, 7), x),
        lambda: kernel.fill(Mode.PPF, np.frombuffer(bytes(48)), None, x),
        lambda: kernel.fill(99, x, None, x),
        lambda: kernel.fill(Mode.DRAW, x, None, Sobol(np.zeros(3), 1)),
        lambda: kernel.fill(Mode.DRAW, x, None, Sobol(np.zeros(9), 0)),
        lambda: extension.uniforms(name, Sobol(np.zeros(9), 1), 2**62, x),
        lambda: extension.map_columns((kernel,) * 4, x, x, 2),
        lambda: extension.map_columns((), x, x, 2),
        lambda: extension.map_columns((kernel, 3), x[:2], x[:2], 2),
    ):
        with pytest.raises((ValueError, TypeError)):
            call()
