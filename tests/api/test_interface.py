"""What copies, type checkers and `help` see of the public objects."""

import copy
import functools
import inspect
import os
import pydoc
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from support import require

import hinv


def test_copies_keep_the_law():
    gen = hinv.NumericalInverse(stats.norm(), random_state=1)
    deep = copy.deepcopy(hinv.Joint([gen])).marginals[0]
    assert copy.copy(gen).report() and deep.report() and deep.rvs() == gen.rvs()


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
    opening = pydoc.plain(pydoc.render_doc(hinv.NumericalInverse))[:400]
    # Newer Pythons give each argument a line.
    assert "NumericalInverse(dist,order=5,u_resolution=1e-12,*," in re.sub(r"[\s|]", "", opening)
    assert next(iter(inspect.signature(normal).parameters)) == "u"


@pytest.fixture(scope="module")
def four(normal):
    """`rvs` of a generator, a family, a batch and a joint law."""
    family, batch = hinv.Family(stats.gamma, (2, 3), 1e-6), hinv.Batch([normal])
    ones = functools.partial(family.rvs, 2.5), functools.partial(batch.rvs, 0)
    return normal.rvs, *ones, hinv.Joint([normal]).rvs


@pytest.mark.parametrize(
    "bad",
    [{"workers": True}, {"workers": 0}, {"workers": 1.5}, {"size": -1}, {"size": 2.5},
     {"random_state": "a"}, {"random_state": -1}, {"dtype": complex}, {"dtype": int},
     {"out": [0.0]}, {"out": np.empty(7)}],
    ids=str,
)  # fmt: skip
def test_a_bad_argument_gives_one_error_on_all_four_objects(four, bad):
    kinds = set()
    for rvs in four:
        with pytest.raises((TypeError, ValueError), match=next(iter(bad))) as caught:
            rvs(**{"size": 3} | bad)
        kinds.add(caught.type)
    assert len(kinds) == 1


@pytest.mark.parametrize("many", [hinv.Batch, hinv.Joint])
def test_an_empty_list_of_laws(many):
    with pytest.raises(hinv.InversionError, match="is empty"):
        many([])
