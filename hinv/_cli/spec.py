"""Read a SPEC. Its text is parsed, and never evaluated."""

import ast
import functools
import importlib
import importlib.util
import math
import os
import re
import sys
import zipfile
from collections.abc import Callable
from typing import Any

from .._api.generator import NumericalInverse
from .._loading import load
from .arguments import UsageError, suggestion

_IMPORTED = re.compile(r"(\w+(?:\.\w+)*):(\w+(?:\.\w+)*)")
_IN_A_FILE = re.compile(r"(.+\.py):(\w+(?:\.\w+)*)")
_NAMED = re.compile(r"(?:(?:scipy\.)?stats\.)?([A-Za-z]\w*)\s*(\(.*)?", re.DOTALL)
_NEWER_VARIABLES = {
    "Normal": "mu=0, sigma=1",
    "Uniform": "a=0, b=1",
    "Logistic": "",
    "Binomial": "n=10, p=0.5",
}
_CONSTANTS = {"inf": math.inf, "pi": math.pi}
# Longer text could exhaust the parser, and no law needs it.
_LONGEST = 10_000
_FORMS = 'Give a SciPy law such as "gamma(2.5)", file.py:object, module:object, or a saved table.'


def read_spec(text: str) -> Any:
    """Return the law, the function or the loaded generator that the text stands for."""
    if len(text) > _LONGEST:
        raise UsageError(f"SPEC has {len(text)} characters, and may have {_LONGEST}. {_FORMS}")
    named = _NAMED.fullmatch(text.strip())
    if named and named[1] in _families():  # so that a stray file cannot shadow a law
        return _scipy_law(named[1], named[2] or "()")
    if text.endswith(".py") and not zipfile.is_zipfile(text):
        raise UsageError(f"{text!r} is a Python file. Name the law in it, as in {text}:law.")
    if os.path.isfile(text) or text.lower().endswith(".npz"):
        if not isinstance(stored := load(text), NumericalInverse):
            kind = type(stored).__name__.lower().replace("joint", "joint law")
            raise UsageError(f"{text!r} holds a {kind}, which only Python can run.")
        return stored
    # A module may be called `py` too, as in package.py:law.
    in_a_file = _IN_A_FILE.fullmatch(text.strip())
    imported = _IMPORTED.fullmatch(text.strip())
    if in_a_file and (os.path.isfile(in_a_file[1]) or not imported):
        return _object_in(_run_file, *in_a_file.groups())
    if imported:
        return _object_in(_import, *imported.groups())
    if named:
        raise UsageError(f"SciPy has no law {named[1]!r}.{suggestion(named[1], _families())}")
    raise UsageError(f"SPEC {text!r:.80} is neither a law nor a file. {_FORMS}")


@functools.cache
def _families() -> dict[str, Any]:
    from scipy import stats

    return {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, (stats.rv_continuous, stats.rv_discrete)) or name in _NEWER_VARIABLES
    }


def _scipy_law(name: str, call: str) -> Any:
    try:
        tree = ast.parse(f"law{call}", mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        tree = None
    if not (isinstance(tree, ast.Call) and isinstance(tree.func, ast.Name)):
        raise UsageError(f"Cannot read {name + call!r:.80}. Write it as {name}(1, scale=2).")
    arguments = [_literal(node) for node in tree.args]
    keywords = {str(word.arg): _literal(word.value) for word in tree.keywords}
    if len(keywords) < len(tree.keywords):
        raise UsageError(f"{name + call!r:.80} gives a parameter twice.")
    family = _families()[name]
    try:
        return family(*arguments, **keywords)
    except (TypeError, ValueError):
        if name in _NEWER_VARIABLES:
            raise UsageError(
                f"Wrong parameters in {name + call!r:.80}. Give them by name, as in "
                f"{name}({_NEWER_VARIABLES[name]})."
            ) from None
        optional = "loc=0" if hasattr(family, "pmf") else "loc=0, scale=1"
        signature = ", ".join(filter(None, [family.shapes, optional]))
        raise UsageError(
            f"Wrong parameters in {name + call!r:.80}: it takes ({signature})."
        ) from None


def _literal(node: ast.expr) -> Any:
    match node:
        case ast.Constant(value=int() | float() as number) if not isinstance(number, bool):
            return number if abs(number) < 2**63 else float(str(number))
        case ast.Name(id=name) if name in _CONSTANTS:
            return _CONSTANTS[name]
        case ast.UnaryOp(op=ast.USub() | ast.UAdd(), operand=ast.Constant() | ast.Name()):
            return _literal(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
        case ast.BinOp(op=ast.Div(), left=left, right=right) if not isinstance(left, ast.BinOp):
            top, bottom = _literal(left), _literal(right)
            if not (isinstance(top, list) or isinstance(bottom, list)) and bottom:
                return top / bottom
        case ast.List(elts=items) | ast.Tuple(elts=items):
            return [_literal(item) for item in items]
    raise UsageError(
        "A law's parameters must be literal numbers such as 2, -0.5, 1/3 or inf. "
        "To compute one, put the law in a file and pass file.py:object."
    )


def _import(module_name: str) -> Any:
    if os.getcwd() not in sys.path:  # as `python -m hinv` has it
        sys.path.insert(0, os.getcwd())
    return importlib.import_module(module_name)


def _run_file(path: str) -> Any:
    """Import a file with its own folder on the path, under a name that hides no other module."""
    spec = importlib.util.spec_from_file_location("__hinv_law__", os.path.abspath(path))
    assert spec is not None and spec.loader is not None
    sys.path.insert(0, os.path.dirname(os.path.abspath(path)))
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _object_in(opener: Callable[[str], Any], module_name: str, path: str) -> Any:
    try:
        found = opener(module_name)
    except (Exception, SystemExit) as error:
        raise UsageError(
            f"Cannot import the module {module_name!r}: {type(error).__name__}: {error}"
        ) from error
    for name in path.split("."):
        if not hasattr(found, name):
            raise UsageError(f"{module_name} has no {path!r}.{suggestion(name, dir(found))}")
        found = getattr(found, name)
    return found
