import copy
import multiprocessing
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats
from scipy.stats import qmc
from support import Optional, law

import hinv

qmcpy = Optional("qmcpy")

U = np.random.default_rng(0).random((6, 50))
inner = st.floats(2.0**-53, 1 - 2.0**-53)


def test_ends_and_outside(normal):
    u = [0, 1, np.nan, -0.1, 1.1, 0.5]
    np.testing.assert_array_equal(normal.ppf(u), [-np.inf, np.inf, np.nan, np.nan, np.nan, 0])
    np.testing.assert_array_equal(normal.isf(u), [np.inf, -np.inf, np.nan, np.nan, np.nan, 0])
    np.testing.assert_array_equal(normal.cdf([-np.inf, np.inf, np.nan, 0]), [0, 1, np.nan, 0.5])
    assert -9 < normal(0) < -8.2 and 8.2 < normal(1) < 9
    bounded = hinv.NumericalInverse(stats.beta(2, 3, loc=1))
    assert bounded.support() == tuple(bounded.ppf([0, 1])) == tuple(bounded([0, 1])) == (1, 2)


@pytest.mark.parametrize("bad", [np.nan, -1e-9, 1.5])
def test_call_refuses_bad_points_and_keeps_them(normal, bad):
    u = U.copy()
    u[2, 7] = bad
    before = u.copy()
    for out in (None, u):
        with pytest.raises(ValueError, match=rf"u\[2, 7\] is {bad}"):
            normal(u, out=out)
    np.testing.assert_array_equal(u, before)
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        normal(bad)


def test_tail_warning_only_beyond_an_unbounded_tail(normal):
    gamma = hinv.NumericalInverse(stats.gamma(2))
    assert 0 < gamma.ppf(1e-30) < gamma.ppf(2.0**-53)
    assert normal(1e-305) < -37 and normal(0) == -normal(1) == normal(2.0**-54)
    with pytest.warns(hinv.TailWarning, match="lower") as caught:
        assert np.isnan(normal.ppf(1e-305))
    assert caught[0].filename == __file__
    with pytest.warns(hinv.TailWarning, match="upper"):
        gamma.isf(np.append(U, 1e-305))


@given(inner, inner)
def test_order(normal, a, b):
    low, high = normal.ppf(sorted([a, b]))
    assert low <= high + 4 * np.spacing(abs(high))


@given(inner)
def test_round_trip(normal, u):
    x = normal.ppf(u)
    assert normal.cdf(x) == pytest.approx(u, rel=2e-12, abs=0)
    assert x == normal.ppf([u])[0] == normal(u)
    assert special.ndtr(-normal.isf(u)) == pytest.approx(u, abs=1e-12)


@pytest.mark.parametrize("u", [0.25, np.float32(0.25), np.float64(0.25), np.array(0.25), 1])
def test_scalars_give_scalars(normal, u):
    assert all(type(f(u)) is float for f in (normal.ppf, normal.isf, normal, normal.cdf))
    assert type(normal.rvs()) is type(normal.qrvs()) is float


@pytest.mark.parametrize(
    "u",
    [
        U.T,
        U[::-2, 1::3],
        U.astype(">f8"),
        U.astype("f4"),
        U.astype("f2"),
        U.astype(np.longdouble),
        U.tolist(),
        U.astype(object),
        [],
        np.empty((0, 3)),
        np.broadcast_to(0.3, (4, 5)),
        np.frombuffer(b"\0" + U.tobytes(), offset=1),
        [True, False],
    ],
)
def test_any_array(normal, u):
    plain = np.array(u, dtype=float)
    x = normal.ppf(u)
    assert (x.shape, x.dtype) == (plain.shape, np.float64)
    assert x.ravel().tolist() == [normal.ppf(point) for point in plain.ravel().tolist()]


@pytest.mark.parametrize("u", ["0.5", [0.5j], None, [0.1, None]])
def test_what_is_no_number(normal, u):
    with pytest.raises(TypeError, match="real numbers"):
        normal.ppf(u)


@pytest.mark.parametrize(
    ("source", "target"),
    [
        (np.s_[:], np.s_[:]),
        (np.s_[1:], np.s_[:-1]),
        (np.s_[:-1], np.s_[1:]),
        (np.s_[:], np.s_[::-1]),
        (np.s_[::-1], np.s_[:]),
        (np.s_[:150], np.s_[::2]),
    ],
)
def test_out_may_overlap(normal, source, target):
    memory = U.ravel().copy()
    expected, out = normal.ppf(memory[source].copy()), memory[target]
    assert normal.ppf(memory[source], out=out) is out
    assert np.array_equal(out, expected)


@pytest.mark.parametrize("out", [np.empty(3), np.empty(2, "f4"), [0, 0], np.frombuffer(bytes(16))])
def test_bad_out(normal, out):
    for call in (lambda: normal.ppf([0.1, 0.2], out=out), lambda: normal.rvs(2, out=out)):
        with pytest.raises((TypeError, ValueError), match="`out`"):
            call()


@pytest.mark.parametrize("size", [0, 5, (3, 4), 8193, (7, 50_001)])
@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.parametrize(
    "source",
    [
        np.random.default_rng,
        np.random.RandomState,
        lambda seed: np.random.Generator(np.random.Philox(seed)),
    ],
)
def test_one_uniform_for_each_variate(normal, size, workers, source):
    ours, theirs = source(3), source(3)
    assert ours.bytes(4) == theirs.bytes(4)  # leaves half a word in the generator's buffer
    assert np.array_equal(normal.rvs(size, ours, workers=workers), normal(theirs.random(size)))
    assert ours.bytes(12) == theirs.bytes(12)


def test_seeds(normal):
    expected = normal(np.random.default_rng(1).random(12))
    gen = hinv.NumericalInverse(stats.norm(), random_state=1)
    assert np.array_equal(normal.rvs(12, 1), expected)
    assert np.array_equal(normal.rvs(random_state=1, out=np.empty((4, 3)).T).ravel(), expected)
    assert [*gen.rvs(5), gen.rvs()] == expected[:6].tolist()
    assert np.array_equal(pickle.loads(pickle.dumps(gen)).rvs(6), expected[6:])


@pytest.mark.parametrize(
    ("name", "value"),
    [("size", -1), ("size", 1.5), ("random_state", "a"), ("random_state", -1), ("workers", 0)],
)
def test_bad_sampling_arguments(normal, name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        normal.rvs(**{name: value})


def test_follows_scipys_own_inversion():
    dist = stats.genexpon(9, 16, 3)
    ours = hinv.NumericalInverse(dist).rvs(500, np.random.default_rng(4))
    np.testing.assert_allclose(
        ours, dist.rvs(500, random_state=np.random.default_rng(4)), atol=1e-10
    )


def test_unseeded_copies_never_repeat(normal):
    normal.rvs()
    copies = [normal, copy.copy(normal), copy.deepcopy(normal), pickle.loads(pickle.dumps(normal))]
    assert len({gen.rvs() for gen in copies}) == 4


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_unseeded_forks_never_repeat(normal):
    normal.rvs()
    context = multiprocessing.get_context("fork")
    queue = context.SimpleQueue()
    for _ in range(2):
        child = context.Process(target=lambda: queue.put(normal.rvs()))
        child.start()
        child.join()
    assert len({queue.get(), queue.get(), normal.rvs()}) == 3


def test_threads_share_a_generator_and_its_stream(normal):
    gen = hinv.NumericalInverse(stats.norm(), random_state=2)
    with ThreadPoolExecutor(4) as pool:
        drawn = np.concatenate(list(pool.map(gen.rvs, [100, 20_000] * 20)))
    assert np.array_equal(np.sort(drawn), np.sort(normal.rvs(drawn.size, 2)))


def test_workers_never_change_the_result(normal):
    u = np.random.default_rng(0).random(600_001)
    assert np.array_equal(normal.isf(u, workers=3), normal.isf(u))
    u[-1] = np.nan
    with pytest.raises(ValueError, match="600000"):
        normal(u, workers=-1)


def test_memory_is_the_output_and_a_constant(normal):
    u = np.random.default_rng(0).random(5_000_000, dtype=np.float32)
    for job in (lambda: normal(u), lambda: normal.rvs(u.size)):
        tracemalloc.start()
        job()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < 8 * u.size + 3e6


def test_frozen():
    centre = [0.0]
    gen = hinv.NumericalInverse(law(cdf=lambda x: special.ndtr(x - centre[0])))
    centre[0] = 5
    assert gen.ppf(0.5) == 0
    for name in ("order", "_table", "new"):
        with pytest.raises(AttributeError, match="frozen"):
            setattr(gen, name, 1)
    with pytest.raises(ValueError, match="WRITEABLE"):
        gen._table.rows.flags.writeable = True


def test_pickle_leaves_the_law_behind():
    gen = hinv.NumericalInverse(law(cdf=lambda x: special.ndtr(x)))
    clone = pickle.loads(pickle.dumps(gen))
    assert np.array_equal(clone(U), gen(U))
    for measure in (clone.report, clone.u_error):
        with pytest.raises(ValueError, match="need a reference"):
            measure()
    assert clone.u_error(reference=special.ndtr) == gen.u_error()


def test_u_error(normal):
    u = np.random.default_rng(9).random(100_000)
    errors = np.abs(special.ndtr(normal.ppf(u)) - u)
    assert normal.u_error() == pytest.approx((errors.max(), errors.mean()), rel=0.05, abs=0)


@pytest.mark.parametrize("m", [0, 4, 14])
def test_qrvs_fills_each_stratum_once(normal, m):
    x = normal.qrvs(2**m, random_state=1)
    assert np.array_equal(np.sort(np.floor(special.ndtr(x) * 2**m)), np.arange(2**m))
    assert np.array_equal(x, normal.qrvs(2**m, random_state=1))
    assert not np.array_equal(x, normal.qrvs(2**m, random_state=2))


def test_qrvs_shapes(normal):
    assert normal.qrvs((2, 4), d=3).shape == (2, 4, 3)
    assert normal.qrvs(8, d=1).shape == (8,)
    assert normal.qrvs(d=2).shape == (2,)
    with pytest.raises(ValueError, match="dimension 2"):
        normal.qrvs(8, d=3, qmc_engine=qmc.Sobol(2))


@pytest.mark.parametrize("engine", [qmc.Sobol, qmc.Halton, qmc.LatinHypercube])
def test_scipy_engines(normal, engine):
    x = normal.qrvs(64, qmc_engine=engine(2, scramble=False, rng=1))
    assert np.isfinite(x).all()
    np.testing.assert_allclose(
        special.ndtr(x), engine(2, scramble=False, rng=1).random(64), atol=1e-12
    )


@pytest.mark.parametrize("points", ["Lattice", "DigitalNetB2"])
def test_qmcpy_points(normal, points):
    x = normal(getattr(qmcpy, points)(2, seed=7).gen_samples(2**12))
    assert np.exp(x.sum(axis=1) / 2).mean() == pytest.approx(np.exp(0.25), rel=3e-3)


@pytest.mark.parametrize("dtype", [np.float32, np.float16, np.longdouble, np.int16, np.uint64, int])
def test_dtype(dtype):
    gen = hinv.NumericalInverse(stats.poisson(30))
    for call in (
        lambda **kind: gen.rvs((3, 20_000), 1, **kind),
        lambda **kind: gen.rvs(50, np.random.RandomState(1), **kind),
        lambda **kind: gen.qrvs(64, 2, random_state=1, **kind),
        lambda **kind: gen(U, **kind),
    ):
        x = call(dtype=dtype)
        assert x.dtype == dtype and np.array_equal(x, call())


def test_a_count_sizes_a_sample(normal):
    assert normal.rvs(hinv.NumericalInverse(stats.poisson(30)).rvs(dtype=int)).ndim == 1


def test_dtypes_that_would_change_values_are_refused(normal):
    with pytest.raises(ValueError, match="not all"):
        normal.rvs(3, dtype=int)
    with pytest.raises(ValueError, match="cannot hold"):
        hinv.NumericalInverse(stats.zipf(1.5)).rvs(3, dtype=np.int64)
    with pytest.raises(TypeError, match="`dtype`"):
        normal.rvs(3, dtype=complex)


def test_a_narrow_result_needs_no_wide_temporary(normal):
    tracemalloc.start()
    x = normal.rvs(10**6, 1, dtype=np.float32)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.2 * x.nbytes and np.array_equal(x, normal.rvs(10**6, 1).astype(np.float32))
