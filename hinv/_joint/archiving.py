"""A joint law as an archive: a tree in JSON, whose leaves are the archives of its tables."""

import json
from collections.abc import Callable
from typing import Any

import numpy as np

from .._sampling.conditional import Conditional
from .._tables.archive import Archived, archived, packed
from .._tables.reading import unpacked
from .._tables.table import HELD_JOINT, JOINT, Arrays, Table, damaged
from .copulas.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from .copulas.elliptical import GaussianCopula, StudentCopula
from .copulas.held import Held
from .given import AfterHeld

_COPULAS = {
    kind.__name__: kind
    for kind in (ClaytonCopula, FrankCopula, GumbelCopula, GaussianCopula, StudentCopula)
}


def archived_joint(joint: Any) -> Archived:
    """Return the version and the members. A table that serves several columns is stored once."""
    numbers: dict[int, int] = {}
    parts: list[bytes] = []
    version = JOINT

    def node(part: Any, place: str) -> Any:
        nonlocal version
        copula: Any = getattr(part, "copula", None)
        held = {}
        if isinstance(copula, Held):
            held = {"held": copula.probabilities.tolist()}
            copula = copula.whole
            version = HELD_JOINT
        is_code = type(copula) not in (type(None), *_COPULAS.values())
        if is_code or isinstance(part, (Conditional, AfterHeld)):
            raise TypeError(
                f"{place} holds a function of yours or comes from `given`, and a file holds no "
                "code. Save its parts one by one, and join them again after `load`. Or use pickle."
            )
        if hasattr(part, "marginals"):
            kind, arguments = copula.__reduce__()[:2] if copula else (None, ())
            inner = [node(each, f"marginals[{k}]") for k, each in enumerate(part.marginals)]
            stored = kind and [kind.__name__, *(np.asarray(each).tolist() for each in arguments)]
            return {"copula": stored, "marginals": inner} | held
        if id(part) not in numbers:
            numbers[id(part)] = len(parts)
            own = archived(part, joint._origin) if isinstance(part, Table) else part._archived()
            parts.append(packed(*own))
        return numbers[id(part)]

    text = json.dumps({"tree": node(joint, "The copula"), "sizes": list(map(len, parts))})
    members = {"layout": text.encode(), "parts": b"".join(parts)}
    return version, joint._origin._asdict() | {
        k: np.frombuffer(v, np.uint8) for k, v in members.items()
    }


def assemble_joint(arrays: Arrays, table: Callable[[Arrays], Any], join: Callable[..., Any]) -> Any:
    """Return what `join` makes of the tree, in which `table` has read each leaf."""

    def read(node: Any) -> Any:
        if isinstance(node, int):
            return tables[node]
        name, *arguments = node["copula"] or [None]
        copula = name and _COPULAS[name](*arguments)
        if copula and "held" in node:
            copula = Held(copula, node["held"])
        return join([read(each) for each in node["marginals"]], copula)

    try:
        layout = json.loads(arrays["layout"].tobytes())
        tables = []
        at = 0
        for size in layout["sizes"]:
            if size <= 0:
                raise ValueError("a part has no size")
            tables.append(table(unpacked(arrays["parts"][at : (at := at + size)])))
        return read(dict(layout["tree"]))
    except (ValueError, TypeError, LookupError, RecursionError) as error:
        raise damaged(f"its `layout` is no joint law ({str(error)[:100]})") from None
