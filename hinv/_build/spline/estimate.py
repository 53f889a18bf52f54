"""Decide whether a fitted interval keeps the promise. Only the CDF has a say."""

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.floats import LOWER, UPPER, Floats, Indices, Mask
from . import schemes
from .intervals import AGE, SHAPE, Intervals, tails_at

# Where floats are too coarse for the tolerance, the fit may be off by this many of them. With the
# rounding of x and a slope that varies across the row, that stays within 2 ulp.
_FIT_ULPS = 0.6
# A law that rounds its own argument is noisy by up to 1 ulp of x. Such a row is tested on many
# probes with no weights, and may be off by this many ulp there.
_NOISY_ULPS = 1.25
# With its own rounding, such a result may be off by 1.75 spacings. That can break the resolution
# once a spacing is this share of it.
_COARSE_SPACING = 0.4
# Splits that a row gets before its error is put down to rounding, where the resolution itself may
# be in reach.
_TRIES_IN_REACH = 2
# The most that rounding can make of one spacing, through the fit and the probes' weights.
_ROUNDING_GAIN = 16.0
# The share of the tolerance that such a row may add to the rounding.
_FIT_SLACK = 0.25
# Under this share of the tolerance, the spacing of floats is not worth the work of allowing for.
_FAINT_ROUNDING = 1 / 64
_DENSE = 32
_DENSE_PROBES = ((np.arange(_DENSE) + 0.5) / _DENSE)[:, None]
# The 2-ulp rule would hide an atom in an interval of fewer floats than this.
_ATOM_FLOATS = 64
# The widest that a row may be, as a share of its v, if x heads for 0 in it. One ulp of v then
# moves x by more than the rounding of the sum that cancels.
_CANCELLING_WIDTH = 1 / 8

_POWERS = np.arange(1.0, 6)[:, None]
_LOWER_POWERS = np.arange(5.0)


def error_ratios(
    law: Law, request: Request, batch: Intervals, kind: Indices, tolerance: Floats
) -> tuple[Floats, Mask]:
    """Return each interval's error over what it is allowed, and whether floats ran out in it.

    An interval passes at 1 or less.
    """
    if np.count_nonzero(kind != kind[0]):
        count = schemes.PROBE_COUNTS[kind].max()
        t = schemes.PLACES[:count].take(kind, 1)
        weights = schemes.WEIGHTS[:count].take(kind, 1)
    else:
        t, weights = schemes.probes_of(kind[0])
    spacing = batch.dv / batch.floats  # in u, between neighbouring floats
    rounding_matters = bool(np.count_nonzero(spacing > _FAINT_ROUNDING * tolerance))

    errors, _, _ = _probe(law, batch, t, rounding_matters)
    # A monotone row cannot be further off than its own mass.
    error = np.minimum((np.abs(errors) * weights).max(axis=0), batch.dv)
    if rounding_matters:
        coarse = spacing >= tolerance
        ratio = error / np.where(coarse, _FIT_ULPS * spacing, tolerance - spacing / 2)
        only_rounded = _only_rounding(law, request, batch, ratio, tolerance, spacing)
        ratio[only_rounded] = 1
        limited = spacing >= np.where(only_rounded, _COARSE_SPACING, 1) * request.bulk_tolerance
    else:
        ratio = error / tolerance
        limited = np.zeros(batch.size, dtype=bool)

    cancelling = heads_for(0.0, batch)
    if request.origin:
        cancelling |= heads_for(request.origin, batch)
    cancelling &= (batch.dv > _CANCELLING_WIDTH * batch.v0) & (kind != schemes.LINEAR)
    return np.where(cancelling, np.maximum(ratio, 2), ratio), limited


def heads_for(origin: float, batch: Intervals) -> Mask:
    """Say in which intervals x covers more than half its way to the origin."""
    return (batch.x1 - origin) / (batch.x0 - origin) < 0.5


def _probe(
    law: Law, batch: Intervals, t: Floats, undo_rounding: bool
) -> tuple[Floats, Floats, Floats]:
    """Return the fit's error in u at each t, with the x and the v there."""
    shape = t * _polynomial(batch.data[SHAPE], t)
    x = batch.x0 + batch.dx * shape
    v = batch.v0 + t * batch.dv
    errors = tails_at(law, batch.side, x) - v
    if undo_rounding:
        errors -= ((x - batch.x0) / batch.dx - shape) * batch.dv / _slope(batch, t)
    return errors, x, v


def _slope(batch: Intervals, t: Floats) -> Floats:
    return _polynomial(_POWERS * batch.data[SHAPE], t)


def _polynomial(coefficients: Floats, t: Floats) -> Floats:
    """Evaluate the coefficients of 1, t, ..., t^4, of which each row has a column."""
    if t.shape[1] == 1:  # all rows share their probes, so one product evaluates them
        return (t**_LOWER_POWERS).dot(coefficients)
    return np.asarray(np.polynomial.polynomial.polyval(t, coefficients, tensor=False), np.float64)


def _only_rounding(
    law: Law,
    request: Request,
    batch: Intervals,
    ratio: Floats,
    tolerance: Floats,
    spacing: Floats,
) -> Mask:
    """Say which rows failed only through the law's own rounding of x."""
    forgivable = (ratio > 1) & (ratio < _ROUNDING_GAIN) & (spacing > tolerance / _ROUNDING_GAIN)
    if not np.count_nonzero(forgivable):
        return forgivable
    in_reach = (spacing > _COARSE_SPACING * request.bulk_tolerance) & (
        spacing < request.bulk_tolerance
    )
    forgivable &= ~(in_reach & (batch.data[AGE] < _TRIES_IN_REACH))
    forgivable &= (batch.floats > _ATOM_FLOATS) | (batch.dv <= request.bulk_tolerance)
    if not np.count_nonzero(forgivable):
        return forgivable

    def keep_within_rounding(t: Floats) -> Floats:
        """Strike the forgivable rows that fail at t, and return the errors of the others."""
        part = batch[forgivable]
        slack = _FIT_SLACK * tolerance[forgivable]
        errors, x, v = _probe(law, part, t, undo_rounding=True)
        allowed = _NOISY_ULPS * spacing[forgivable] / _slope(part, t) + slack
        fits = np.asarray((np.abs(errors) <= allowed).all(axis=0))
        for side in (LOWER, UPPER):
            if np.count_nonzero(half := fits & (part.side == side)):
                least, greatest = law.bracket(side, x[:, half])
                miss = np.maximum(least - v[:, half], v[:, half] - greatest)
                fits[half] = (miss <= slack[half]).all(axis=0)
        forgivable[forgivable] = fits
        return errors[:, fits]

    errors = keep_within_rounding(_DENSE_PROBES)
    if errors.size:
        # A faint step or cusp peaks between probes, where the errors bend most. Look there again.
        bend = np.abs(np.diff(errors, 2, axis=0)).argmax(axis=0)
        keep_within_rounding((bend - 0.5 + 4 * _DENSE_PROBES).clip(0, _DENSE) / _DENSE)
    return forgivable
