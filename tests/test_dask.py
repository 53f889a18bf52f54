import sys

import numpy as np
import pytest
from scipy import special, stats
from support import Optional

import hinv

da = Optional("dask.array")
distributed = Optional("distributed")


@pytest.fixture(scope="module")
def joint(normal):
    return hinv.Joint([normal, stats.expon()], hinv.GaussianCopula(0.5))


def test_arrays_stay_lazy(normal, joint):
    u = np.random.default_rng(0).random((100, 2))
    lazy = da.from_array(u, chunks=(30, 1))
    for function in (normal.ppf, normal.isf, normal, joint):
        result = function(lazy)
        assert isinstance(result, da.Array)
        assert np.array_equal(result.compute(), function(u))
    assert len({f(lazy).name for f in (normal.ppf, normal.isf, joint.marginals[1].ppf)}) == 3
    assert normal.ppf(lazy).name == normal.ppf(lazy).name
    with pytest.raises(ValueError, match="`out`"):
        normal(lazy, out=u)


@pytest.mark.parametrize(
    ("size", "chunks"),
    [(1000, 77), (1000, "auto"), (0, 5), ((), ()), ((50, 7), (8, 3)), ((4, 5000), (3, 999)),
     ((5, 6, 700), (2, 4, 300)), (10, ((1, 0, 9),))],
)  # fmt: skip
def test_rvs_is_the_same_whatever_the_chunks(normal, joint, size, chunks):
    for gen in (normal, joint):
        lazy = hinv.dask.rvs(gen, size, seed=11, chunks=chunks)
        assert np.array_equal(lazy.compute(), gen.rvs(size, 11))


def test_last_chunk_does_not_replay_the_stream(normal):
    lazy = hinv.dask.rvs(normal, 10**13 + 3, seed=1, chunks=((10**13, 3),))
    jumped = np.random.Generator(np.random.PCG64(1).advance(10**13))
    assert np.array_equal(lazy.blocks[1].compute(), normal.rvs(3, jumped))


def test_seeds(normal):
    rng = np.random.default_rng(2)
    pair = da.concatenate([hinv.dask.rvs(normal, 10, seed=rng, chunks=3) for _ in range(2)])
    assert np.array_equal(pair.compute(), normal.rvs(20, 2))
    with pytest.raises(ValueError, match="`seed`"):
        hinv.dask.rvs(normal, 10, seed=np.random.RandomState(0), chunks=3)


def test_qrvs_replicates(normal, joint):
    lazy = hinv.dask.qrvs(normal, 64, replicates=5, seed=3)
    x = lazy.compute()
    assert lazy.numblocks == (5, 1)
    assert (np.sort(np.floor(special.ndtr(x) * 64)) == np.arange(64)).all()
    assert np.unique(x).size == x.size
    assert np.array_equal(x[:2], hinv.dask.qrvs(normal, 64, replicates=2, seed=3).compute())
    assert hinv.dask.qrvs(joint, 8, replicates=3, seed=0).compute().shape == (3, 8, 2)


def test_on_worker_processes(joint):
    gen = hinv.NumericalInverse(hinv.Distribution(pdf=lambda x: 1 + x * x, support=(-1, 1)))
    jobs = [
        hinv.dask.rvs(gen, 10**5, seed=1, chunks=9999),
        hinv.dask.qrvs(gen, 256, replicates=4, seed=1),
        joint(da.random.default_rng(0).random((1000, 2), chunks=300)),
    ]
    expected = [gen.rvs(10**5, 1), jobs[1].compute(), jobs[2].compute()]
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        for found, wanted in zip(client.gather(client.compute(jobs)), expected, strict=True):
            assert np.array_equal(found, wanted)


def test_without_dask(normal, monkeypatch):
    monkeypatch.setitem(sys.modules, "dask.array", None)
    with pytest.raises(ImportError, match="pip install"):
        hinv.dask.rvs(normal, 10, seed=1, chunks=5)


def test_an_oversized_array_is_refused_before_it_is_computed():
    computed = []
    lazy = da.zeros(10**9).map_blocks(lambda block: computed.append(1), meta=np.empty(0))
    with pytest.raises(hinv.InversionError, match="1,000,000,000"):
        hinv.Distribution.from_samples(lazy)
    assert not computed
