"""Where extensions offer adapters for the objects that the core cannot read."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

# A test of the user's object, and the module that adapts it. That has `candidates(dist, context)`,
# and may have `is_library(dist)` and `standard_form(dist)`. See `_inputs/adapt.py`.
ADAPTERS: list[tuple[Callable[[Any], bool], str]] = []


def offered_for(dist: Any) -> ModuleType | None:
    """Return the first adapter that recognises the object."""
    for recognises, name in ADAPTERS:
        if recognises(dist):
            return importlib.import_module(name)
    return None
