"""Imports go one way, as the table in docs/method.md shows."""

import ast
from pathlib import Path

import pytest

import hinv

PACKAGE = Path(hinv.__file__).parent
SHARED = {"_errors", "_frozen", "_hints", "_masks", "_pickles", "_units"}
# Each place may import those that it names, and whatever they may import.
RESTS_ON = {
    **{name: [] for name in SHARED},
    "_laws": [],
    "_density": ["_laws", "_table"],
    "_discrete": ["_density"],
    "_compose": ["_discrete"],
    "_fourier": ["_density"],
    "_sums": ["_compose", "_fourier"],
    "_adapters": ["_sums"],
    "_table": [],
    "_storage": ["_table"],
    "_streams": ["_table"],
    "_setup": ["_laws", "_table"],
    "_driver": ["_adapters", "_setup"],
    "_evaluate": ["_streams"],
    "_report": ["_driver"],
    "_table_law": ["_compose", "_table"],
    "_sampler": ["_evaluate", "_laws"],
    "_summaries": ["_sampler"],
    "_generator": ["_report", "_summaries", "_storage", "_table_law"],
    "_conditional": ["_adapters", "_evaluate"],
    "_family": ["_report", "_conditional", "_storage"],
    "_batch": ["_generator", "_conditional"],
    "_bivariate": ["_report"],
    "_joint": ["_batch", "_family", "_bivariate"],
    "_loading": ["_joint"],
    "compat": ["_generator"],
    "_traced": ["_table"],
    "array_api": ["_traced", "_generator", "_family"],
    "numba": ["_generator"],
    "dask": ["_joint"],
    "_cli": ["_loading", "__version__"],
    "__main__": ["_cli"],
}
PLACES = {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")}


def allowed(place):
    return {place}.union(*map(allowed, RESTS_ON.get(place, [])))


def imported_places(path):
    package = ("hinv", *path.relative_to(PACKAGE).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, (ast.Import, ast.ImportFrom)):
            level, module = getattr(node, "level", 0), getattr(node, "module", None)
            base = package[: len(package) + 1 - level] if level else ()
            for name in node.names:
                parts = ".".join(filter(None, [*base, module, name.name])).split(".")
                if parts[0] == "hinv":
                    yield from parts[1:2]


def test_every_place_has_a_rule():
    assert PLACES - {"__init__"} == set(RESTS_ON)


@pytest.mark.parametrize("place", RESTS_ON)
def test_place_imports_only_what_lies_below(place):
    paths = [*(PACKAGE / place).rglob("*.py"), *PACKAGE.glob(f"{place}.py")]
    assert {name for path in paths for name in imported_places(path)} <= allowed(place) | SHARED
