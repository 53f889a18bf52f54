"""All that only the pickles of earlier releases need.

They hold private names, so each old module is stood in for by an empty one, which imports a name
only when a pickle asks. Their states are brought up to date here too.
"""

import functools
import importlib
import operator
import sys
import types
from typing import Any

_MIXTURE = "_derived.operations:mixture_candidates"
_ON_ATOMS = "_inputs.description"
_FORMS_OF_0_1 = {"_mix": _MIXTURE, "_on_atoms": _ON_ATOMS, "_on_grid": "_legacy:on_edges"}
_MPMATH = {"mpmath_law": "_inputs.from_mpmath"}
_FUNCTIONS = {"law_from_functions": "_legacy:of_functions"}
_SAMPLES = dict.fromkeys(("Sample", "lines_law", "steps_law"), "_inputs.from_samples")

# For each old module and name: the present module, and after a colon the name if that has changed.
MOVED: dict[str, dict[str, str]] = {
    "_adapters": {},
    "_adapters.distribution": {
        "_mix": _MIXTURE,
        "_on_atoms": _ON_ATOMS,
        "_on_grid": "_legacy:on_grid",
    },
    "_adapters.first_release": _FORMS_OF_0_1,
    "_adapters.from_components": {"mixture_candidates": _MIXTURE},
    "_adapters.from_grid": {"Cells": "_laws.piecewise"},
    "_adapters.from_mpmath": _MPMATH,
    "_adapters.from_samples": _SAMPLES | {"smoothed_law": "_derived.kde"},
    "_adapters.functions": _FUNCTIONS,
    "_generator": {"_without_law": "_api.generator:NumericalInverse._of"},
    "_laws.distribution": _FORMS_OF_0_1,
    "_laws.from_mpmath": _MPMATH,
    "_laws.functions": _FUNCTIONS,
    "_laws.law": {
        "Consistency": "_laws.base",
        "Doubt": "_laws.base:Consistency",
        "Verdict": "_laws.base",
    },
    "_streams": {"DefaultStream": "_sampling.uniforms"},
    "_table": {},
    "_table.grids": {"Grid": "_joint.grids"},
    "_table.sections": {"Sections": "_joint.sections"},
    "_table.table": {"Origin": "_tables.table", "Table": "_tables.spline:Spline"},
}


class _OldModule(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        place = MOVED[self.__name__.removeprefix("hinv.")].get(name)
        if place is None:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        module, _, new_name = place.partition(":")
        return operator.attrgetter(new_name or name)(importlib.import_module(f"hinv.{module}"))


sys.modules.update({f"hinv.{name}": _OldModule(f"hinv.{name}") for name in MOVED})


def of_functions(*arguments: Any, breakpoints: Any, is_censored: bool = False) -> Any:
    """Return the law of a user's functions up to 0.2."""
    from ._derived.censoring import censored_law
    from ._inputs.functions import law_from_functions

    form: Any = censored_law if is_censored else law_from_functions
    return form(*arguments, breakpoints=breakpoints)


def on_edges(edges: Any, left: Any, right: Any, window: Any, _: Any) -> Any:
    """Return a table's law in 0.1, from the density at each cell's ends times its width."""
    from ._laws.piecewise import Cells, Piecewise

    sums = left + right
    return Piecewise(Cells(edges[:-1], edges[1:], sums / 2, left / sums, right / sums), window)


def on_grid(cells: Any, _: Any, window: Any, request: Any) -> Any:
    """Return a table's law in 0.2, which also kept whether it had been rescaled."""
    from ._inputs.description import on_cells

    return on_cells(cells, window, request)


def description(build: Any, label: str) -> Any:
    """Return a `Distribution` up to 0.2, which is a private function and its arguments."""
    from ._derived.distribution import Distribution
    from ._derived.operations import mixture_candidates
    from ._inputs.candidates import only

    adapter = only(build)
    if build.func is mixture_candidates:
        adapter = functools.partial(mixture_candidates, *build.args)
    made = Distribution._of("_from_stored", "", adapter, build=build, label=label)
    made._label = label
    return made


def slots_of_a_description(slots: dict[str, Any]) -> dict[str, Any]:
    """Return today's attributes of a pickled `Distribution`."""
    if "_build" not in slots:
        return slots
    made = description(slots.pop("_build"), slots["_label"])
    return slots | {"_adapter": made._adapter, "_call": made._call}


def upgraded(state: dict[str, Any]) -> dict[str, Any]:
    """Return a state of version 1, from 0.2 to 0.4, with the meaning that it had."""
    if "constructor" in state:
        arguments = {name: _as_numbers(value) for name, value in state["arguments"].items()}
        if state["constructor"] == "from_points" and "pdf" not in arguments:
            arguments["rest"] = "rescale"
        return state | {"arguments": arguments}
    if "surface" in state:
        state = {"format": 3, "table": state["surface"]} | state
    if state.get("format") == 3:  # one leaf, which had a class of its own
        import numpy as np

        table = dict(state["table"])
        table["nodes"] = np.array([[table.pop("link"), len(table["strips"]), table.pop("end")]])
        return state | {"table": table}
    return {"format": 1} | state


def _as_numbers(value: Any) -> Any:
    """Strings of digits were read as numbers."""
    is_text = getattr(getattr(value, "dtype", None), "kind", "f") in "OSUT"
    return value.astype(float) if is_text else value
