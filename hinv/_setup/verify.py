"""Check the finished table through its kernel, at points that the fit never saw."""

import numpy as np

from .._errors import Refusal
from .._laws.floats import ROUNDING, SMALLEST, Floats, Mask
from .._laws.law import LOWER, NOISE_MARGIN, UPPER, Law
from .._table.rows import INVERSE_WIDTH
from .._table.table import Table
from .refusals import refuse_nan

# Multiples of this fill (0, 1) evenly, so each row is probed at a place of its own.
_GOLDEN = 0.6180339887498949
# Rows that are copied from a list involve no fit, so this many probes of each half do for them.
_COPIED_PROBES = 2**16


def misses(law: Law, table: Table) -> Floats:
    """Return the x, the u-error and the side (the rows) of each probe that breaks the promise."""
    found = [np.empty((3, 0))]
    for side in (LOWER, UPPER):
        first, last = table.spans(side)
        at_step = table.half(side)[:, INVERSE_WIDTH] < 0
        if (law.structure.discrete or law.structure.linear) and law.structure.ranges is None:
            stride = 1 + first.size // _COPIED_PROBES
            first, last, at_step = first[::stride], last[::stride], at_step[::stride]
        fraction = np.arange(1, first.size + 1) * _GOLDEN
        fraction -= np.floor(fraction)
        v = first + (last - first) * fraction
        x = table.quantiles(side, np.maximum(v, SMALLEST))
        allowed = table.allowed_error(v, table.tail_limits[side])
        allowed = np.minimum(allowed, table.u_resolution - law.provenance.error)
        errors = law.u_errors(side, v, x, allowed, at_step)
        wrong = ~(errors <= allowed)
        if np.count_nonzero(wrong):
            if np.isnan(errors).any():
                refuse_nan(law, side, x[np.isnan(errors)][0])
            found.append(np.array([x, errors, np.full(x.size, side)])[:, wrong])
        elif side == UPPER and law.functions.sf is not None:
            _check_against_cdf(law, table.u_resolution, v, x, at_step)
    return np.concatenate(found, axis=1)


def _check_against_cdf(law: Law, resolution: float, v: Floats, x: Floats, at_step: Mask) -> None:
    """The upper half was fitted to the sf, but the promise is about the CDF."""
    errors = law.u_errors(LOWER, 1 - v, x, np.full(v.size, resolution + ROUNDING), at_step)
    # The CDF may break down past the last digit that it can show.
    errors[np.isnan(errors) & (v < resolution)] = 0
    worst = errors.argmax()
    if np.isnan(errors[worst]):
        refuse_nan(law, LOWER, x[worst])
    if errors[worst] > resolution + ROUNDING:
        raise Refusal(
            f"The CDF and the survival function `sf` disagree by {errors[worst]:.1e} at "
            f"x = {x[worst]:.17g}, so one of them is wrong or noisy there.",
            advice="Fix it, or leave it out.",
            attainable=NOISE_MARGIN * errors[worst],
        )
