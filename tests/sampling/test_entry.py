"""The one entry takes arrays of any layout and type, and a refusal costs nothing."""

import pickle

import numpy as np
import pytest
from samplers import parameters_of, stored_sampler

from hinv._tables.kernels.backends import AVAILABLE


@pytest.fixture(params=sorted({AVAILABLE[0], "numpy"}), autouse=True)
def backend(request, monkeypatch):
    monkeypatch.setenv("HINV_BACKEND", request.param)


@pytest.fixture(params=["student", "log link", "binomial", "densities"])
def sampler(request):
    return pickle.loads(stored_sampler(request.param))


# None, a few, and past the sizes from which Python takes over.
sizes = pytest.mark.parametrize("size", [0, 6, 5000, 40_000])


def unaligned(a):
    copy = np.zeros(a.nbytes + 1, np.uint8)[1:].view(a.dtype)
    copy[:] = a
    return copy


def read_only(a):
    return np.frombuffer(a.tobytes(), a.dtype)


LAYOUTS = [
    lambda a: np.repeat(a, 3)[::3],
    lambda a: a[::-1].copy()[::-1],
    lambda a: a.astype(a.dtype.newbyteorder()),
    lambda a: a.reshape(2, -1).copy("F") if a.size else a,
    lambda a: a.astype(np.longdouble),
    lambda a: a.tolist(),
    unaligned,
    read_only,
]


def packed(theta):
    return [tuple(theta)] if len(theta) > 1 else theta


@sizes
def test_any_layout_gives_the_same_bits(sampler, size):
    rng = np.random.default_rng(0)
    u, theta = rng.random(size), parameters_of(sampler, rng, size)
    x = sampler(u, *packed(theta))
    expected = [x, sampler.cdf(x, *packed(theta)), sampler(u, *packed(theta), domain=(x, np.inf))]
    for laid in LAYOUTS:
        own = packed([laid(each) for each in theta])
        found = [sampler(laid(u), *own), sampler.cdf(laid(x), *own)]
        found.append(sampler(laid(u), *own, domain=(laid(x), np.inf)))
        assert np.array_equal(np.reshape(found, (3, size)), expected)


@sizes
def test_out_may_have_any_layout_and_overlap_any_argument(sampler, size):
    rng = np.random.default_rng(0)
    u, theta = rng.random(size), parameters_of(sampler, rng, size)
    expected = sampler.ppf(u, *packed(theta))
    for out in (np.empty(3 * size)[::-3], np.empty(size, ">f8"), unaligned(u)):
        assert sampler.ppf(u, *packed(theta), out=out) is out and np.array_equal(out, expected)
    for which in range(1 + len(theta)):
        for given, written in (np.s_[1:, 1:], np.s_[1:, :-1], np.s_[:-1, 1:], np.s_[1:, :0:-1]):
            arguments, memory = [u, *theta], np.empty(size + 1)
            memory[given] = arguments[which]
            arguments[which] = memory[given]
            sampler.ppf(arguments[0], *packed(arguments[1:]), out=memory[written])
            assert np.array_equal(memory[written], expected)
    with pytest.raises(ValueError, match="read-only"):
        sampler(u, *packed(theta), out=read_only(u))


@pytest.mark.parametrize("size", [1, 6, 5000, 40_000])
@pytest.mark.parametrize("bits", [np.random.PCG64, np.random.Philox])
def test_a_refusal_leaves_out_and_the_stream_as_they_were(sampler, size, bits):
    rng, stream, out = np.random.default_rng(0), np.random.Generator(bits(1)), np.zeros(size)
    theta, last = parameters_of(sampler, rng, size), np.arange(size) == size - 1
    spoilt = packed([np.where(last, np.nan, each) for each in theta])
    refused = [(packed(theta), (np.where(last, np.nan, -np.inf), np.inf))]
    for own, domain in refused + [(spoilt, None)] * bool(theta):
        for filled in (out, None):
            with pytest.raises(ValueError, match="nan"):
                sampler.rvs(*own, size, random_state=stream, domain=domain, out=filled)
        with pytest.raises(ValueError, match="nan"):
            sampler(np.full(size, 0.5), *own, domain=domain, out=out)
    with pytest.raises(ValueError, match="must lie"):
        sampler(0.5 + last, *packed(theta), out=out)
    assert not out.any()
    u = np.random.Generator(bits(1)).random(size)
    assert np.array_equal(sampler.rvs(*packed(theta), size, stream), sampler(u, *packed(theta)))


def test_the_size_decides_between_a_number_and_an_array(sampler):
    theta = packed([each.item() for each in parameters_of(sampler, np.random.default_rng(0), 1)])
    assert type(sampler.rvs(*theta)) is float
    assert sampler.rvs(*theta, ()).shape == () and sampler.rvs(*theta, 1).shape == (1,)
