"""Split the intervals that failed, and find out why one will not converge: a defect, or noise."""

from typing import NamedTuple

import numpy as np

from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import (
    EMPTY,
    LOWER,
    UPPER,
    Floats,
    Indices,
    Mask,
    adjacent,
    between,
    ragged,
    rounder,
    ulp,
)
from . import schemes
from .intervals import AGE, BY_DERIVATIVES, Intervals, divide, tails_at
from .refusals import NOISE_GAIN, refuse_budget, refuse_noise

# Cells in one grid. More cells zoom faster and tell closer defects apart, and cost more points.
CELLS = 32
_GRID = np.linspace(0, 1, CELLS + 1)[:, None]
# A defect stands alone if its fourth difference is this far above the quiet quarter of the grid.
# Less would take steep, smooth stretches for defects.
_STANDS_OUT = 100.0
# Finer grids on what seems to be noise, and the shares of its size between which a ripple lands
# once a grid resolves it. Its fourth differences fall 256-fold from one grid to the next.
_ZOOMS = 4.0 ** np.arange(1, 6)
_FADED = (1e-4, 1 / 16)

# Pieces aim at this share of the tolerance, by degree. Aiming higher saves rows, and costs
# rounds, because the error is not even across an interval.
_AIM = np.array([0, 0.75, 0, 0.5, 0, 0.3])
# The most pieces at once, by degree. More would waste rows on a kink, whose error falls slowly.
_MOST_PIECES = np.array([0, 256, 0, 64, 0, 32])
# Pieces for an interval whose error predicts nothing.
_BLIND_PIECES = 6
# A piece that misses the prediction by this factor, or this many times over, is examined.
_SURPRISE = 8.0
_PATIENCE = 3
# A miss this large is worth a round of its own, to see whether the derivatives caused it.
_MISLED = 1000.0
# This many intervals that still fail after this many splits are multiplying, not converging.
_MOST_STALLED = 1000
_STALLED_AGE = 6
# A defect this close to an end, as a share of the interval, gets knots that close in on it.
_AT_THE_END = 1 / 16
# Rough stretches that are looked into for noise. A sample is enough to see it.
_NOISE_SAMPLE = 256
# If this share of them is noisy, noise and not detail has used up the rows.
_MOSTLY_NOISE = 0.25
# The rows that a noisy stretch would take: it has several defects in each of its cells.
_ROWS_FOR_NOISE = 8 * CELLS
# A tail's noise may be this much larger where the sample did not look.
_UNSEEN_NOISE = 3.0
# About the largest weight of a probe, by which an error over the tolerance overstates the noise.
_TOP_WEIGHT = schemes.WEIGHTS.max().round()
# Some pieces turn out flat and are dropped, so only this clear an overrun is refused unseen.
_OVERRUN = 4
_SPARE_ROWS = 1024
# Floats that a piece needs before its ends may be rounded, which moves them by up to 8.
_FLOATS_TO_ROUND = 16
# An interval of fewer floats fails through their spacing, however smooth it looks.
_RIPPLE_FLOATS = 2**20
# A tolerance must have grown by a little more than the miss, or the same fit fails again.
_CLEAR_RELIEF = 1.01


class Defects(NamedTuple):
    """What a grid over each stretch shows. A stretch with neither finding is smooth."""

    isolated: Mask  # one defect stands out, between `start` and `end`
    rough: Mask  # the grid resolves nothing
    start: Floats
    end: Floats
    peak: Floats  # the largest fourth difference
    mass: Floats


def find_defects(law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats) -> Defects:
    """Probe each stretch from a to b on an even grid, and read the differences."""
    x = a + _GRID * (b - a)
    x[-1] = b
    v = tails_at(law, side, x)
    first = v[1:] - v[:-1]
    mass = v[-1] - v[0]
    signed = np.diff(first, 3, axis=0)
    fourth = np.abs(signed)
    peak = fourth.max(axis=0)
    place = fourth.argmax(axis=0)

    cell_floats = np.abs(b - a) / ulp(np.maximum(np.abs(a), np.abs(b))) / CELLS
    grid_rounding = 16 * np.sort(np.abs(first), axis=0)[CELLS // 2] / cell_floats
    visible = (peak > tolerance / 4 + grid_rounding) & (cell_floats >= 1)
    stands_out = visible & (peak > _STANDS_OUT * np.sort(fourth, axis=0)[CELLS // 4])
    tallest = first.max(axis=0)
    step = (tallest > 0.75 * mass) & (tallest > tolerance / 4) & (stands_out | (cell_floats < 1))
    # Differences of a smooth function shrink with their order, and those of noise grow.
    rough = visible & ~stands_out & (np.abs(signed[1:] - signed[:-1]).max(axis=0) > peak)

    # A fourth difference spans four cells, and peaks when the defect is in the middle two.
    start = np.where(step, first.argmax(axis=0), np.where(place == 0, 0, place + 1))
    end = np.where(step, start + 1, np.where(place == CELLS - 4, CELLS, place + 3))
    each = np.arange(a.size)
    return Defects(stands_out | step, rough, x[start, each], x[end, each], peak, mass)


def locate_defect(
    law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats
) -> tuple[Floats, Floats]:
    """Shrink each stretch around its defect, until that is negligible or between two floats."""
    a, b = a.copy(), b.copy()
    active = np.flatnonzero(~adjacent(a, b))
    while active.size:  # each grid shrinks a stretch tenfold, or ends it
        seen = find_defects(law, side[active], a[active], b[active], tolerance[active])
        shrunk = seen.isolated & ((seen.start != a[active]) | (seen.end != b[active]))
        active = active[shrunk]
        a[active], b[active] = seen.start[shrunk], seen.end[shrunk]
        active = active[~adjacent(a[active], b[active])]
    return a, b


def stays_rough(
    law: Law, side: Indices, a: Floats, b: Floats, tolerance: Floats, peak: Floats
) -> tuple[Mask, Mask]:
    """Zoom into one cell of each rough stretch. Ripples turn smooth there, and noise does not.

    Return where the cell is as rough as the stretch, and where it is flat or holds a few steps.
    """
    start = a + (b - a) * (0.5 - 0.3 / CELLS)
    seen = find_defects(law, side, start, start + (b - a) / CELLS, tolerance)
    persists = seen.peak > peak / 8
    noisy = seen.rough & persists
    width = (b - a)[noisy] / CELLS
    noisy[noisy] = ~is_ripple(law, side[noisy], start[noisy], width, tolerance[noisy], peak[noisy])
    return noisy, (seen.isolated & persists) | (seen.mass == 0)


def is_ripple(
    law: Law, side: Indices, start: Floats, width: Floats, tolerance: Floats, peak: Floats
) -> Mask:
    """Close in further. Many ripples fade by degrees, where noise stays and steps end at once."""
    fades = np.zeros(side.size, bool)
    active = np.arange(side.size)
    for zoom in _ZOOMS:
        if not active.size:
            break
        end = start[active] + width[active] / zoom
        seen = find_defects(law, side[active], start[active], end, tolerance[active])
        left = seen.peak / peak[active]
        fades[active] = (left < _FADED[1]) & (left > _FADED[0]) & ~seen.isolated & ~seen.rough
        active = active[(left >= _FADED[1]) & ~seen.isolated]
    return fades


class _Subdivision(NamedTuple):
    """How to cut some intervals."""

    parents: Intervals  # with what their pieces inherit
    pieces: Indices  # the number of equal pieces of each
    owner: Indices = EMPTY.astype(np.intp)  # further cuts around defects, and whose they are
    cuts: Floats = EMPTY


def split(
    law: Law,
    request: Request,
    failed: Intervals,
    kind: Indices,
    ratio: Floats,
    order: int,
    used: int,
) -> tuple[Intervals, Request]:
    """Return the pieces of the failed intervals, and the request. `used` rows are in the table."""
    degree = schemes.DEGREES[kind]
    # In a tail, a piece's tolerance is that of its own v, and so above its parent's.
    relief = np.sqrt(
        request.allowed(failed.side, failed.v1) / request.allowed(failed.side, failed.v0)
    )
    gain = np.maximum(ratio / np.minimum(relief, 2) / _AIM[degree], 2)
    # The error falls as width^(degree + 1), so one measurement says how many pieces are needed.
    pieces = np.minimum(np.ceil(gain ** (1 / (degree + 1))), _MOST_PIECES[degree])
    pieces = np.where(degree < order, np.minimum(pieces, _BLIND_PIECES), pieces).astype(np.intp)
    suspect = is_suspect(failed.data[AGE], ratio)
    failed = Intervals(failed.data.copy())
    failed.data[AGE] += 1
    if failed.size > _MOST_STALLED:
        request = _after_a_stall(law, request, failed, ratio)
    plan = _Subdivision(failed, pieces)
    if np.count_nonzero(suspect):
        plan, request = _examined(law, request, plan, suspect, ratio)
    failed = plan.parents
    pieces = plan.pieces

    if used + (needed := int(pieces.sum())) > _OVERRUN * request.max_intervals + _SPARE_ROWS:
        _refuse_overflow(law, request, failed, ratio, used + needed)
    owner, rank = ragged(pieces - 1)
    x = failed.x0[owner] + failed.dx[owner] * (rank / pieces[owner])
    x = np.where((failed.floats > _FLOATS_TO_ROUND * pieces)[owner], rounder(x), x)
    if plan.cuts.size:
        owner = np.concatenate([owner, plan.owner])
        x = np.concatenate([x, plan.cuts])
        sequence = np.lexsort((x * np.sign(failed.dx[owner]), owner))
        owner = owner[sequence]
        x = x[sequence]
    children, request = divide(law, request, failed, owner, x)
    if used + children.size > request.max_intervals + 1:
        _refuse_overflow(law, request, failed, ratio, used + children.size)
    return children, request


def is_suspect(age: Floats, ratio: Floats) -> Mask:
    """Say which intervals fail in a way that a smooth law would not, after so many splits."""
    return (age >= _PATIENCE) | ((age > 0) & (ratio > _SURPRISE))


def _examined(
    law: Law, request: Request, plan: _Subdivision, suspect: Mask, ratio: Floats
) -> tuple[_Subdivision, Request]:
    """Return the plan that a closer look at the suspects calls for, and the request."""
    failed = Intervals(plan.parents.data.copy())
    pieces = plan.pieces.copy()
    places = np.flatnonzero(suspect)
    part = failed[suspect]
    tolerance = request.tolerance(part.side, part.v0)
    seen = find_defects(law, part.side, part.x0, part.x1, tolerance)
    # Where the law is smooth, the derivatives misled the fit: try the same interval without them.
    misled = (part.data[BY_DERIVATIVES] > 0) & ~seen.rough & (ratio[places] > _MISLED)
    pieces[places[misled]] = 1
    failed.data[BY_DERIVATIVES, places] = 0

    if seen.rough.any():
        pieces[places[seen.rough]] = np.minimum(pieces[places[seen.rough]], _BLIND_PIECES)
        request = _allowing_for_noise(law, request, part[seen.rough], seen.peak[seen.rough])
    # Where a tail limit has just been raised, the same fit may now pass.
    relieved = request.tolerance(part.side, part.v0) >= _CLEAR_RELIEF * tolerance * ratio[places]
    pieces[places[relieved]] = 1

    isolated = seen.isolated & ~relieved
    places = places[isolated]
    part = part[isolated]
    a, b = locate_defect(
        law, part.side, seen.start[isolated], seen.end[isolated], tolerance[isolated]
    )
    pieces[places] = 1
    owner, x = _closing_in(part, a, b)
    failed.data[AGE, places] = 1
    failed.data[AGE, places[owner]] = 0
    owner = np.concatenate([places, places, places[owner]])
    return _Subdivision(failed, pieces, owner, np.concatenate([a, b, x])), request


def _closing_in(part: Intervals, a: Floats, b: Floats) -> tuple[Indices, Floats]:
    """Return knots that halve their way to a defect at an end, as a pole or a zero needs."""
    at_start = np.abs(b - part.x0) < np.abs(a - part.x1)
    end = np.where(at_start, part.x0, part.x1)
    near, far = np.where(at_start, b, a), np.where(at_start, part.x1, part.x0)
    octaves = np.log2(np.abs(part.dx)) - np.log2(np.abs(near - end))
    is_step = np.abs(b - a) <= ulp(np.maximum(np.abs(a), np.abs(b)))
    # A step needs no such knots, unless a first cut beside it has not helped.
    wanted = (octaves > -np.log2(_AT_THE_END)) & (~is_step | (part.data[AGE] > 2))
    counts = np.where(wanted, octaves, 0).astype(np.intp)
    owner, rank = ragged(counts)
    return owner, between(near[owner], far[owner], rank / (counts[owner] + 1), end[owner])


def _allowing_for_noise(law: Law, request: Request, rough: Intervals, peak: Floats) -> Request:
    """End a tail that noise has overtaken, or refuse noise above the resolution."""
    stride = 1 + rough.size // _NOISE_SAMPLE
    sample = Intervals(rough.data[:, ::stride])
    peak = peak[::stride]
    tolerance = request.tolerance(sample.side, sample.v0)
    noisy, stepped = stays_rough(law, sample.side, sample.x0, sample.x1, tolerance, peak)
    noise = peak / NOISE_GAIN
    tolerable = peak < request.bulk_tolerance * 2
    for side in (LOWER, UPPER):
        in_tail = (noisy | stepped) & tolerable & (tolerance < request.bulk_tolerance)
        in_tail &= (sample.side == side) & (peak > tolerance / 2)
        if in_tail.any():
            worst = np.where(in_tail, noise, 0).argmax()
            cause = f"its function is rough by {noise[worst]:.1e} near x = {sample.x0[worst]:.6g}"
            request = request.with_noise(side, _UNSEEN_NOISE * noise[worst], cause)
    fatal = noisy & ~tolerable
    budget = max(request.max_intervals, Request.max_intervals)
    if np.count_nonzero(fatal) * stride * _ROWS_FOR_NOISE > budget:
        worst = np.where(fatal, noise, 0).argmax()
        refuse_noise(law, sample.side[worst], sample.x0[worst], noise[worst], request)
    return request


def _after_a_stall(law: Law, request: Request, failed: Intervals, ratio: Floats) -> Request:
    """Noise just over the tolerance makes intervals fail narrowly, again and again."""
    stalled = (failed.data[AGE] > _STALLED_AGE) & (ratio < _SURPRISE)
    if np.count_nonzero(stalled) > _MOST_STALLED:
        part = failed[stalled]
        if _are_ripples(law, request, part, ratio[stalled]):
            return request
        spacing = part.dv / part.floats
        noise = np.maximum(
            ratio[stalled] * request.tolerance(part.side, part.v0) / _TOP_WEIGHT, spacing
        )
        worst = noise.argmax()
        side = int(part.side[worst])
        x = part.x0[worst]
        if NOISE_MARGIN * noise[worst] > request.u_resolution:
            refuse_noise(law, side, x, noise[worst], request)
        return request.with_noise(side, noise[worst], f"its function is rough near x = {x:.6g}")
    return request


def _are_ripples(law: Law, request: Request, part: Intervals, ratio: Floats) -> bool:
    """Say whether most errors are smooth on a closer look. Ripples too fail for many rounds."""
    stride = 1 + part.size // _NOISE_SAMPLE
    sample = Intervals(part.data[:, ::stride])
    tolerance = request.tolerance(sample.side, sample.v0)
    seen = find_defects(law, sample.side, sample.x0, sample.x1, tolerance)
    is_smooth = seen.peak < ratio[::stride] * tolerance / (_SURPRISE * _TOP_WEIGHT)
    is_smooth |= is_ripple(law, sample.side, sample.x0, sample.dx, tolerance, seen.peak)
    is_smooth &= sample.floats > _RIPPLE_FLOATS
    return bool(is_smooth.mean() > 1 - _MOSTLY_NOISE)


def _refuse_overflow(
    law: Law, request: Request, failed: Intervals, ratio: Floats, needed: int
) -> None:
    stride = 1 + failed.size // _NOISE_SAMPLE
    sample = Intervals(failed.data[:, ::stride])
    tolerance = request.tolerance(sample.side, sample.v0)
    seen = find_defects(law, sample.side, sample.x0, sample.x1, tolerance)
    noisy, _ = stays_rough(law, sample.side, sample.x0, sample.x1, tolerance, seen.peak)
    if np.count_nonzero(noisy & seen.rough) > _MOSTLY_NOISE * sample.size:
        worst = np.where(noisy, seen.peak, 0).argmax()
        noise = seen.peak[worst] / NOISE_GAIN
        if NOISE_MARGIN * noise > request.u_resolution:
            refuse_noise(law, sample.side[worst], sample.x0[worst], noise, request)
    error = np.minimum(ratio * request.tolerance(failed.side, failed.v0), failed.dv)
    worst = error.argmax()
    left = f"the u-error is still about {error[worst]:.1e}"
    if error[worst] <= request.u_resolution:
        left = "the fit is not yet sure to keep `u_resolution` and `tail_resolution`"
    refuse_budget(
        request,
        needed,
        f"{left} near x = {failed.x0[worst]:.6g}, so the "
        "law has more detail or steps than that many intervals of this order can hold",
        attainable=0.0,
    )
