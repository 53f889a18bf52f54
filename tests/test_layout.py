"""Imports go one way, as the table in docs/method.md shows."""

import ast
from pathlib import Path

import pytest

import hinv

PACKAGE = Path(hinv.__file__).parent
SHARED = {"_errors", "_frozen", "_hints", "_pickles"}
MAY_IMPORT = {
    "_laws": set(),
    "_density": {"_laws"},
    "_adapters": {"_laws", "_density"},
    "_table": set(),
    "_setup": {"_laws", "_table"},
    "_report": {"_laws", "_adapters", "_table"},
    "_streams": {"_table"},
}
MAY_IMPORT["_family"] = {*MAY_IMPORT, "_arrays", "_blocks", "_calls", "_construct"}


@pytest.mark.parametrize("room", MAY_IMPORT)
def test_room_imports_only_what_lies_below(room):
    imported = {
        (node.module or name.name).partition(".")[0]
        for path in (PACKAGE / room).glob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ImportFrom) and node.level == 2
        for name in node.names
    }
    assert (PACKAGE / room).is_dir()
    assert imported <= MAY_IMPORT[room] | SHARED
