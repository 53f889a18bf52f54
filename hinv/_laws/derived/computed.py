"""The law of atoms and panels that hinv has computed."""

from typing import Any

import numpy as np

from ..._numerics.floats import LOWER, UPPER, Floats, Window, ulp
from ..base import Law, Modified, unknown
from ..counts.atoms import Atoms
from ..counts.weights import Weighted
from ..densities.density import OnPanels
from ..densities.panels import Panels
from ..request import Request
from .mixture import Mixture


class Computed(Modified):
    """A law that is known only to within its noise, so that no formula holds under that."""

    def __init__(self, law: Law, *, direct: bool = False, **facts: Any) -> None:
        super().__init__(law, direct=direct, **facts)

    def _log_masses(self, x: Floats) -> Floats:
        below = self.tail_anywhere(LOWER, x)
        above = self.tail_anywhere(UPPER, np.nextafter(x, -np.inf))
        known = (below >= self.known_from(LOWER)) & (above >= self.known_from(UPPER))
        return np.where(known, self.inner._log_masses(x), np.nan)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return unknown(x) if any(self.noise) else self.inner._far_log_tail(side, x, limit)


def computed_law(
    atoms: Atoms,
    panels: Panels | None,
    weight: float,
    breaks: Floats,
    support: Window,
    request: Request,
    **facts: Any,
) -> Law:
    """Mix the atoms with panels of mass `weight`. The facts are their source and their errors."""
    parts: list[tuple[Law, float]] = []
    ends = []
    if atoms.values.size:
        parts.append((Weighted(*atoms), atoms.mass))
        ends += atoms.values[[0, -1]].tolist()
    if panels:
        parts.append((OnPanels(panels, breakpoints=breaks), weight))
        ends += panels.edges[[0, -1]].tolist()
    law = parts[0][0]
    if len(parts) > 1:
        laws, masses = zip(*parts, strict=True)
        law = Mixture.of(laws, np.array(masses), request)
    # The ends of a sum round, in another order than its values did.
    support = min(support[0], *ends), max(support[1], *ends)
    return Computed(law, support=support, log_mass=0.0, parts=(), has_cross_check=True, **facts)


def displaced_mass(panels: Panels | None, displacement: float) -> float:
    """Return the error in u if mass may have moved this far, at places where floats are finer."""
    if not (panels and displacement):
        return 0.0
    x = np.append(panels.edges, panels.edges[:-1] / 2 + panels.edges[1:] / 2)
    x = x[ulp(x) < displacement]
    reach = displacement - ulp(x)
    return float((panels.cdf(x + reach) - panels.cdf(x - reach)).max(initial=0)) / 2
