"""Files and pickles that earlier releases wrote give the results that they gave then."""

import pickle
import pickletools
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from scipy.stats import qmc

import hinv
from hinv import _pickles
from hinv.compat import NumericalInverseHermite

STORED = [
    path
    for path in sorted((Path(__file__).parent / "data").glob("release*/*"))
    if path.stem != "expected"
]
U = np.concatenate([np.random.default_rng(0).random(200), [0, 2**-53, 1e-9, 0.5, 1 - 1e-9, 1]])
CUBE = np.random.default_rng(1).random((64, 3))


def results(item):
    if isinstance(item, hinv.Distribution):
        return {"ppf": hinv.NumericalInverse(item).ppf(U[:200])}
    if isinstance(item, NumericalInverseHermite):
        return {"ppf": item.ppf(U)}
    if isinstance(item, hinv.Family):
        theta = np.linspace(1, 3, U.size)
        return {
            "ppf": item.ppf(U, theta),
            "isf": item.isf(U, theta),
            "rvs": item.rvs(theta, None, 7),
        }
    if isinstance(item, hinv.Joint):
        x = item(CUBE[:, : len(item.marginals)])
        return {"call": x, "rvs": item.rvs(64, 7), "qrvs": item.qrvs(64, random_state=7)}
    return {
        "ppf": item.ppf(U),
        "isf": item.isf(U),
        "call": item(U),
        "rvs": item.rvs(20_000, 7)[::100],
        "legacy": item.rvs(9, np.random.RandomState(7)),
        "qrvs": item.qrvs(64, random_state=7),
        "qrvs_wide": item.qrvs(2**14, d=5, random_state=7)[::300],
        "engine": item.qrvs(9, qmc_engine=qmc.Halton(2, rng=7)),
        "facts": [
            item.order,
            item.u_resolution,
            item.intervals,
            *item.tail_limits,
            *item.support(),
        ],
    }


@pytest.mark.filterwarnings("ignore::hinv.TailWarning", "ignore:The table's CDF stops")
@pytest.mark.parametrize("path", STORED, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_stored_item(path):
    item = hinv.load(path) if path.suffix == ".npz" else pickle.loads(path.read_bytes())
    # A copula is arithmetic, and a description is built again. Only tables keep their bits.
    slack = 1e-8 if getattr(item, "copula", None) or isinstance(item, hinv.Distribution) else 0
    with np.load(path.with_name("expected.npz")) as expected:
        for copy in (item, pickle.loads(pickle.dumps(item))):
            for key, x in results(copy).items():
                np.testing.assert_allclose(x, expected[f"{path.stem} {key}"], rtol=slack, atol=0)
    if isinstance(item, hinv.Joint) and "given" not in path.stem:  # stored with the seed 3
        assert np.array_equal(item.rvs(5), item.rvs(5, 3))


class Named(hinv.Distribution):
    def __init__(self, name):
        super().__init__(cdf=special.ndtr)
        self.name = name


DESCRIBED = [
    hinv.Distribution(pdf=np.exp, support=(0, 1), breakpoints=[0.5]),
    hinv.Distribution.from_samples(np.ma.masked_equal([1, 2, 2, 9, 5], 9), method="kde"),
    hinv.Distribution.from_points([0, 1, 3], sf=np.float32([1, 0.1, 0]), interpolation="log"),
    hinv.Distribution.from_histogram([1, 2], [0, 1, 3], density=True),
    hinv.Distribution.from_weights([3, 1], [1, 2]),
]
DESCRIBED.append(hinv.Distribution.mixture(DESCRIBED, [1, 0, 2, 3, 4]))


@pytest.mark.parametrize("dist", [*DESCRIBED, Named("z")], ids=repr)
def test_a_distribution_survives_a_pickle(dist):
    copy = pickle.loads(pickle.dumps(dist))
    assert (type(copy), repr(copy)) == (type(dist), repr(dist))
    assert getattr(copy, "name", None) == getattr(dist, "name", None)
    assert np.array_equal(results(copy)["ppf"], results(dist)["ppf"])


def test_a_pickle_holds_the_data_as_it_was_given():
    dist = hinv.Distribution.from_samples(data := np.arange(5.0))
    data[:] = 7
    assert hinv.NumericalInverse(pickle.loads(pickle.dumps(dist))).ppf(1.0) == 4


def test_new_pickles_name_one_private_module(normal):
    joint = hinv.Joint([normal] * 2, hinv.FrankCopula(2), random_state=1)
    blob = pickle.dumps([joint, DESCRIBED])
    words = {word for _, word, _ in pickletools.genops(blob) if isinstance(word, str)}
    assert {word for word in words if word.startswith("hinv")} == {"hinv", "hinv._pickles"}


def test_pickle_from_a_later_release():
    with pytest.raises(ValueError, match="Upgrade hinv"):
        _pickles.restore(hinv.Joint, _pickles.VERSION + 1, {})
