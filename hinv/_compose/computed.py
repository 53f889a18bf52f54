"""The law of atoms and panels that hinv has computed."""

import numpy as np

from .._density.panels import Panels
from .._discrete.atoms import Atoms
from .._discrete.weights import weights_law
from .._laws.floats import Floats, ulp
from .._laws.law import WHOLE_LINE, Law, Request, Window
from .._laws.logs import no_mass
from .mixture import as_it_is, mixture_law


def computed_law(
    atoms: Atoms,
    panels: Panels | None,
    weight: float,
    marks: Floats,
    support: Window,
    request: Request,
) -> Law:
    """Mix the atoms with panels of mass `weight`. The caller adds the source and the errors."""
    parts, ends = [], []
    if atoms.values.size:
        parts.append((weights_law(*atoms, WHOLE_LINE), atoms.mass))
        ends += atoms.values[[0, -1]].tolist()
    if panels:
        smooth = Law.of(
            panels.cdf, sf=panels.sf, pdf=panels.pdf, own_logpmf=no_mass, breakpoints=marks
        )
        parts.append((smooth, weight))
        ends += panels.edges[[0, -1]].tolist()
    law = parts[0][0]
    if len(parts) > 1:
        each = [as_it_is(part) for part, _ in parts]
        law = mixture_law(each, np.array([mass for _, mass in parts]), WHOLE_LINE, request)
    # The ends of a sum round, in another order than its values did.
    return law.derive(
        support=(min(support[0], *ends), max(support[1], *ends)), log_mass=0.0, parts=()
    )


def blurred_mass(panels: Panels | None, blur: float) -> float:
    """Return the error in u if mass may have moved by `blur`, at places where floats are finer."""
    if not (panels and blur):
        return 0.0
    x = np.append(panels.edges, panels.edges[:-1] / 2 + panels.edges[1:] / 2)
    x = x[ulp(x) < blur]
    reach = blur - ulp(x)
    return float((panels.cdf(x + reach) - panels.cdf(x - reach)).max(initial=0)) / 2
