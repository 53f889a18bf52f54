"""Imports go one way, as the table in CONTRIBUTING.md shows."""

import ast
import re
import subprocess
import sys
from pathlib import Path

import pytest

import hinv
from hinv import _legacy

PACKAGE = Path(hinv.__file__).parent
# Each place may import only those before it. All may import the few shared files, which come first.
SHARED = ["_legacy", "_errors", "_frozen", "_pickles", "_registry"]
CORE = ["_numerics", "_tables", "_laws", "_inputs", "_build", "_sampling", "_analysis", "_api"]
EXTENSIONS = ["_derived", "_libraries", "_many", "_joint"]
TOP = ["_loading", "_traced", "array_api", "compat", "dask", "_numba", "numba", "_cli"]
ORDER = [*SHARED, *CORE, *EXTENSIONS, *TOP, "__main__", "__init__"]
FILES = sorted(PACKAGE.rglob("*.py"))


def place_of(path):
    return path.relative_to(PACKAGE).parts[0].removesuffix(".py")


def imported_places(source, package):
    """Yield the place of each import, wherever it stands. A public name counts as the very top."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            base = package[: len(package) + 1 - level] if level else ()
            for name in node.names:
                first, *rest = ".".join(filter(None, [*base, module, name.name])).split(".")
                if first == "hinv" and rest != ["__version__"]:
                    yield rest[0] if rest and rest[0] in ORDER else "__init__"
        elif isinstance(node, ast.Call) and re.match(r"\S*import_\w*\(.*hinv", ast.unparse(node)):
            yield "__init__"  # a name in a string could lead anywhere


def test_every_file_has_a_place():
    assert set(map(place_of, FILES)) == set(ORDER)


@pytest.mark.parametrize("place", ORDER[1:])  # an old pickle may name anything
def test_a_place_imports_only_those_before_it(place):
    allowed = set(ORDER[: ORDER.index(place) + 1])
    for path in FILES:
        if place_of(path) == place:
            package = ("hinv", *path.relative_to(PACKAGE).parts[:-1])
            assert set(imported_places(path.read_text("utf-8"), package)) <= allowed, path


@pytest.mark.parametrize(
    "source",
    [
        "from .._joint.joint import Joint",
        "def late():\n    from .. import Joint",
        "import hinv",
        "import importlib\nimportlib.import_module('hinv._api')",
    ],
)
def test_an_import_that_skips_the_rule_is_seen(source):
    found = imported_places(source, ("hinv", "_laws"))
    assert max(map(ORDER.index, found)) > ORDER.index("_laws")


def test_the_tests_mirror_the_places():
    folders = {path.parent.name for path in Path(__file__).parent.glob("*/test_*.py")}
    # A folder called "build" is left out by pytest and by git.
    places = [*CORE, *EXTENSIONS, "_cli"]
    assert folders == {place[1:].replace("build", "building") for place in places}


def test_the_core_does_its_job_with_no_extension(tmp_path):
    script = f"""
import pickle, sys, hinv, scipy.stats
for name in {EXTENSIONS}:
    sys.modules["hinv." + name] = None
hinv._registry.ADAPTERS.clear()
for law in scipy.stats.gamma(2.5), scipy.stats.poisson(3), scipy.stats.skewnorm(2):
    gen = hinv.NumericalInverse(law)
    gen.qrvs(8), gen.logsf(1.0), gen.mean(), gen.given(loc=1), gen.save(sys.argv[1])
    assert gen.report().passed and pickle.loads(pickle.dumps(gen)).ppf(0.3) == gen.ppf(0.3)
"""
    subprocess.run([sys.executable, "-c", script, tmp_path / "table.npz"], check=True)


@pytest.mark.parametrize("module", _legacy.MOVED)
def test_each_old_name_leads_somewhere(module):
    for name in _legacy.MOVED[module]:
        assert callable(getattr(sys.modules[f"hinv.{module}"], name))


def test_an_old_pickle_opens_before_hinv_is_imported():
    stored = Path(__file__).parent / "data" / "release1" / "gamma.pickle"
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).order)"
    assert int(subprocess.check_output([sys.executable, "-c", script, stored])) in (1, 3, 5)


def test_no_exception_is_caught_wholesale_and_lost():
    for path in FILES:
        source = path.read_text("utf-8")
        assert "suppress(Exception" not in source, path
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ExceptHandler) and ast.unparse(node.type) == "Exception":
                is_logged = "log_failure(" in ast.unparse(node)
                assert is_logged or node.name, (path, node.lineno)  # ruff sees that it is used
