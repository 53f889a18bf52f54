"""Values with weights."""

from dataclasses import replace

import numpy as np

from .._laws.floats import Floats
from .._laws.law import Law, Window
from .steps import shares, step_law, within


def weights_law(values: Floats, weights: Floats, window: Window) -> Law:
    """Return the law on the values, which may be unsorted or repeated."""
    values, weights = within(values + 0.0, weights, window)
    order = np.argsort(values, kind="stable")
    values = values[order]
    below, above, log_mass = shares(weights[order])
    last = np.append(values[1:] != values[:-1], True)
    law = step_law(values[last], below[last], above[last], (float(values[0]), float(values[-1])))
    return replace(law, log_mass=log_mass)
