"""Find a curve x(theta) along which to cut the laws, so that both parts are smooth.

An atom, a kink or a cusp must be hit exactly. For a valley or a bend, any line close by serves.
"""

import enum
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev

from ..._build.builder import Built
from ..._derived.component import are_atoms, masses_between
from ..._laws.base import Law
from ..._laws.request import Request
from ..._numerics.accuracy import Accuracy
from ..._numerics.floats import LARGEST, LOWER, ROUNDING, UPPER, Floats, ulp
from ..normal_scores import score_of, tail_of
from ..series import Panel
from .cells import MemberQuantiles, Scaling
from .pieces import line_through

Cut = Callable[[float], float]

# The scores at which a member is read, and the order of the differences that show a cell's error.
_SCORES = 256
_ORDER = 8
# A fault is local if no more scores than this need half as many cells as the worst one.
_LOCAL = 48
# The peaks that are looked at in each member, and the scores on either side that belong to one.
_PEAKS = 3
_AROUND = 6
# A zoom reads this many cells, and shrinks them by this factor. A smooth function's differences
# then fall by its 8th power, and those at a singular point by less than this power.
_CELLS = 64
_SHRINK = 4
_SINGULAR_POWER = 6.5
_ZOOM: Floats = np.linspace(-_CELLS / 2, _CELLS / 2, _CELLS + 1, dtype=np.float64)
# Differences of a tail function under this many roundings are noise. A peak stands out by this.
_NOISE = 4000
_STANDS_OUT = 30
# A formula may round as 1 - (almost 1) does, so only a tail under this has less than the bulk's.
_RELATIVE_UNDER = 1e-7
# A bend is followed to the members whose differences are at least this share of the largest.
_SAME_BEND = 1e-5
# An atom lighter than this share of the resolution needs no part of its own.
_LIGHT = 0.05


class NoCut(enum.Enum):
    """Why there is no cut."""

    NOT_LOCAL = enum.auto()  # the law is rough, or hard everywhere
    NOT_THROUGHOUT = enum.auto()  # the place cannot be followed across the panel


class _Peak(NamedTuple):
    """A stretch in which a member's quantiles are hard to fit."""

    z: float
    height: float
    low: float
    high: float


def find_cut(
    quantiles: MemberQuantiles, scaling: Scaling, panel: Panel, request: Request, theta: float
) -> Cut | NoCut:
    """Return the last x of the lower part. `theta` is a member that could not be fitted."""
    thetas = panel.nodes(8).tolist()
    middle = thetas[len(thetas) // 2]
    if with_atoms := [t for t in (theta, middle) if atoms_of(quantiles.member(t), request).size]:
        cut = _beside_an_atom(quantiles, thetas, with_atoms[0], request)
    elif (
        not (peaks := _peaks(quantiles, scaling, theta, request))
        or (found := _zoom(quantiles.member(theta), peaks[0])) is NoCut.NOT_LOCAL
    ):
        return NoCut.NOT_LOCAL
    elif found:
        cut = _at_a_singular_point(quantiles, scaling, panel, request, theta, peaks[0].z)
        # A zoom may find either side of a gap, so that its points lie on no one curve.
        cut = cut or _in_a_gap(quantiles, scaling, thetas, request)
    else:
        cut = _at_a_bend(quantiles, scaling, thetas[::2], request)
    if not cut or not all(_has_two_parts(quantiles.member(t), cut(t)) for t in thetas):
        return NoCut.NOT_THROUGHOUT
    return cut


def _has_two_parts(member: Built, x: float) -> bool:
    return all(member.law.tail_anywhere(side, np.array([x]))[0] > 0 for side in (LOWER, UPPER))


def atoms_of(member: Built, request: Request) -> Floats:
    """Return the values that have a mass of their own."""
    law, table = member
    x = table.constants()
    x = x[~table.is_float_limited(x) | np.isin(x, law.atoms)]
    masses = law.mass_at(x)
    matters = masses > _LIGHT * request.u_resolution
    # On an end of the support, even the lightest atom stands in the way of a tail's fit.
    is_light = ~matters & np.isin(x, law.support) & (masses > _LIGHT * request.cutoffs.min())
    matters[is_light] = are_atoms(law, x[is_light])
    return x[matters & (x < np.inf)]


def have_the_same_parts(one: Law, other: Law, atoms: Floats) -> bool:
    """Say whether two laws have mass alike: on these atoms, between them, and at inf."""
    edges = np.sort([-np.inf, *np.nextafter(atoms, -np.inf), *atoms, LARGEST, np.inf])
    in_one, in_other = (masses_between(law, edges[:-1], edges[1:]) > 0 for law in (one, other))
    return one.atoms.size == other.atoms.size and np.array_equal(in_one, in_other)


def _beside_an_atom(
    quantiles: MemberQuantiles, thetas: list[float], theta: float, request: Request
) -> Cut | None:
    """Cut just before the middle atom, or just after it if the law starts with it."""
    member = quantiles.member(theta)
    own = atoms_of(member, request)
    atoms = [atoms_of(quantiles.member(t), request) for t in thetas]
    alike = [
        (t, x[own.size // 2]) for t, x in zip(thetas, atoms, strict=True) if x.size == own.size
    ]
    if len(alike) < 3 or not (line := line_through(*np.transpose(alike))):
        return None
    before = np.nextafter(own[[own.size // 2]], -np.inf)
    if member.law.tail_anywhere(LOWER, before)[0] > 0:
        return lambda t: math.nextafter(line[0] + line[1] * t, -math.inf)
    return lambda t: line[0] + line[1] * t


def _at_scores(member: Built, z: Floats) -> Floats:
    lower, upper = (member.table.quantiles(side, tail_of(z)) for side in (LOWER, UPPER))
    return np.where(z > 0, upper, lower)


def _peaks(
    quantiles: MemberQuantiles, scaling: Scaling, theta: float, request: Request
) -> list[_Peak]:
    """Return where a member needs far more cells than elsewhere, the worst first."""
    lower, upper = score_of(request.cutoffs)
    z = np.linspace(-lower, upper, _SCORES)
    y, allowed = quantiles.values(theta, scaling, z, request)
    inner = np.s_[_ORDER // 2 : -_ORDER // 2]
    sizes = np.nan_to_num(np.abs(np.diff(y, _ORDER)) / allowed[inner], posinf=0)
    z = z[inner]
    peaks: list[_Peak] = []
    if np.count_nonzero(sizes > sizes.max() / 2**_ORDER) > _LOCAL:
        return []
    while len(peaks) < _PEAKS and sizes.any():
        top = int(sizes.argmax())
        near = np.s_[max(top - _AROUND, 0) : top + _AROUND + 1]
        centre = float(np.average(z[near], weights=sizes[near]))
        ends = _at_scores(
            quantiles.member(theta), centre + (z[1] - z[0]) * np.array([-_AROUND, _AROUND])
        )
        peaks.append(_Peak(centre, sizes[top], *ends))
        sizes[near] = 0
    return peaks


def _zoom(member: Built, peak: _Peak) -> tuple[float, float] | NoCut | None:
    """Return a singular point of the CDF and how far off that may be, or None if it is smooth."""
    law = member.law
    side = int(peak.z > 0)
    own_noise = max(law.tail_noise(side), member.table.accuracy.noise_shown(Accuracy())[side])
    found = (0.0, 0.0)
    heights: list[float] = []
    if not 0 < peak.high - peak.low < math.inf:
        return None
    step = 2.0 ** math.ceil(math.log2((peak.high - peak.low) / _CELLS))
    centre = (peak.low + peak.high) / 2
    while step >= max(2 * math.ulp(centre), 2.0**-60 * (peak.high - peak.low)):
        x = step * (round(centre / step) + _ZOOM)
        x = x[(x > law.support[LOWER]) & (x < law.support[UPPER])]
        v = law.tail_anywhere(side, x)
        sizes = np.abs(np.diff(v, _ORDER))
        height = sizes.max(initial=0)
        rounding = ROUNDING * min(v.max(initial=0) / _RELATIVE_UNDER, 0.5)
        noise = _NOISE * (rounding + own_noise / 8)
        background = _STANDS_OUT * np.median(sizes) if len(heights) > 1 else 0
        if not height > max(noise, background):
            if len(heights) == 2 and height > max(noise, heights[0] / 2):
                return NoCut.NOT_LOCAL
            break
        centre = float(x[sizes.argmax() + _ORDER // 2])
        heights.append(height)
        found = (centre, _ORDER / 2 * step)
        step = step / _SHRINK
    if len(heights) < 2 or heights[-2] > _SHRINK**_SINGULAR_POWER * heights[-1]:
        return None
    if min(abs(found[0] - end) for end in law.support) <= 2 * found[1]:
        return None  # it is the pole at an end, which the link takes care of
    breaks = law.breakpoints
    breaks = breaks[np.abs(breaks - found[0]) <= found[1]]
    return (float(breaks[0]), math.ulp(breaks[0]) + 1e-300) if breaks.size else found


def _at_a_singular_point(
    quantiles: MemberQuantiles,
    scaling: Scaling,
    panel: Panel,
    request: Request,
    theta: float,
    z: float,
) -> Cut | None:
    """Follow the point from member to member. Some may lack it, as a cusp's family has a normal."""
    for degree in (8, 16, 32):
        thetas = panel.nodes(degree).tolist()
        found = []
        for way in ([t for t in thetas if t >= theta], [t for t in thetas[::-1] if t < theta]):
            last = z
            for t in way:
                peaks = _peaks(quantiles, scaling, t, request)
                for _, peak in sorted((abs(each.z - last), each) for each in peaks):
                    if isinstance(point := _zoom(quantiles.member(t), peak), tuple):
                        found.append((t, *point))
                        last = peak.z
                        break
        if len(found) < 3:
            return None
        at, x, uncertainty = np.transpose(found)
        if line := line_through(at, x, uncertainty):
            return lambda t: line[0] + line[1] * t
        if len(found) < len(thetas):
            return None
        for terms in range(2, 3 * degree // 4):
            curve = Chebyshev.fit(at, x, terms, w=uncertainty.min() / uncertainty)
            if (np.abs(curve(at) - x) <= uncertainty + 4 * ulp(x)).all():
                return lambda t: float(curve(t))
    return None


def _in_a_gap(
    quantiles: MemberQuantiles, scaling: Scaling, thetas: list[float], request: Request
) -> Cut | None:
    """Draw a line through a stretch with no mass. It may have closed in one member."""
    found = []
    for theta in thetas:
        for peak in _peaks(quantiles, scaling, theta, request)[:1]:
            x, rises = _rises_across(quantiles.member(theta), peak)
            if (empty := np.flatnonzero(rises == 0)).size:
                start = x[empty[0]]
                end = x[empty[-1] + 1]
                found.append((theta, (start + end) / 2, (end - start) / 2))
    if len(found) < len(thetas) - 1 or not (line := line_through(*np.transpose(found))):
        return None
    return lambda t: line[0] + line[1] * t


def _at_a_bend(
    quantiles: MemberQuantiles, scaling: Scaling, thetas: list[float], request: Request
) -> Cut | None:
    """Draw a line through the bottom of the valley, or else the middle of the bend."""
    found = []
    for theta in thetas:
        member = quantiles.member(theta)
        for peak in _peaks(quantiles, scaling, theta, request)[:1]:
            x, rises = _rises_across(member, peak)
            lowest = int(rises.argmin())
            place = (
                x[lowest] if 0 < lowest < _CELLS - 2 else _at_scores(member, np.array([peak.z]))[0]
            )
            found.append((theta, place, peak.height))
    at, x, heights = np.transpose(found)
    if np.count_nonzero(kept := heights > _SAME_BEND * heights.max()) < len(thetas) - 1:
        return None
    slope, constant = (float(f"{each:.6g}") for each in np.polyfit(at[kept] - at[0], x[kept], 1))
    return lambda t: constant + slope * (t - at[0])


def _rises_across(member: Built, peak: _Peak) -> tuple[Floats, Floats]:
    """Return even points across a peak, and the mass between each and the next."""
    x = np.linspace(peak.low, peak.high, _CELLS)
    return x, np.abs(np.diff(member.law.tail_anywhere(int(peak.z > 0), x)))
