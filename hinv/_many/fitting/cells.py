"""The members' quantiles at normal scores, and the link and the cells that make them smooth."""

import math
from typing import Any, NamedTuple

import numpy as np

from ..._build.builder import Built
from ..._errors import InversionError
from ..._laws.request import Request
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, ulp
from ..._tables.kernels.elementary import paired
from ..kernels import surface_reference
from ..kernels import surface_reference as layout
from ..kernels.surface_reference import Link
from ..normal_scores import score_of, tail_of
from ..series import powers_through
from ..tables.family_table import TAIL_RESOLUTION
from .members import Members, Theta, in_words
from .pieces import NODES, PEAKS, Miss, worst_miss

# The step in z of the differences that give a slope. The table's own error must be small beside it.
_STEP = 2.0**-6
# Within this many floats of an end, x is too coarse for its log, and the tail is a power.
NEAR_FLOATS = 2.0**24
NEARER = 0.25
# A law that is steep there has not yet become a power, and is read this much nearer, in turn.
_STEEPER = 16.0 ** -np.arange(4)
# A rough tail is still smooth this far above its limit. It is a power if two slopes agree so well.
_ABOVE_NOISE = 1e4
_SAME_POWER = 1e-4
# Beside 0, the same holds where floats begin to underflow.
NEAR_ZERO = 1e-290

# Cells in each half at first and at most. More are a kink, not a curve.
_FIRST_CELLS = 4
MOST_CELLS = 400
# More cells that do not cut the error by this factor have met noise.
_PROGRESS = 1.5
# A tail that a member's noise has ended is too rough there for a fit through many members.
_ROUGH_TAIL = 32.0
# No tail ends before this, however rough it is, or its limit would reach into the bulk.
HIGHEST_LIMIT = 0.01
# An end of the support may be off by this many floats of the quartiles, if that moves less than
# this share of the resolution.
_END_ROUNDING_FLOATS = 16.0
_END_ROUNDING_SHARE = 0.02
# Members that are kept for the panels beside theirs. Each takes some 100 kB.
_KEPT_MEMBERS = 400
# On a rectangle, the width is a plane if that misses no corner by this share.
_WIDTH_MISFIT = 0.5
_QUARTILES = np.array([0.25, 0.5, 0.75])
# The link for each set of finite ends.
_BY_ENDS = {(True, True): Link.LOGIT, (True, False): Link.LOG_LOW, (False, True): Link.LOG_HIGH}


class Scaling(NamedTuple):
    """A link, with the centre and the width that it needs where the support gives none."""

    link: int
    centre: tuple[float, ...] = (0.0,)  # a constant, and a slope in each parameter
    width: tuple[float, ...] = (1.0,)

    def of(self, x: Floats, theta: Any, support: tuple[Any, Any]) -> Floats:
        """Return y."""
        if self.link in (Link.SHIFT, Link.SINH):
            offset = x - self.centre_at(theta)
            return (
                offset
                if self.link == Link.SHIFT
                else np.arcsinh(offset / (2 * self.width_at(theta)))
            )
        return surface_reference.linked(self.link, x, *support)

    def near_an_end(self, side: int, log_distance: Floats, support: tuple[Any, Any]) -> Floats:
        """Return y at distances from an end, which may be too small for x to show them."""
        logs = log_distance
        if self.link == Link.LOGIT:
            logs = logs - np.log(support[UPPER] - support[LOWER] - np.exp(log_distance))
        return -logs if side else logs

    def centre_at(self, theta: Any) -> Any:
        """Return the centre, rounded as the kernel rounds it."""
        return linear(self.centre, theta)

    def width_at(self, theta: Any) -> Any:
        """Return the width likewise."""
        return linear(self.width, theta)

    def has_end(self, side: int) -> bool:
        """Say whether the link measures from this end of the support."""
        return self.link in (Link.LOGIT, Link.LOG_HIGH if side else Link.LOG_LOW)


class Values(NamedTuple):
    """y at some scores, how fast it grows with them, and how much of it one float of x makes."""

    y: Floats
    slope: Floats
    spacing: Floats


class PowerTail(NamedTuple):
    """A tail that is a power of the distance from a finite end, from one point on."""

    log_distance: Any
    log_v: Any
    rate: Any  # of the first log over the second
    floats: float = NEAR_FLOATS  # from the end to that point, at least

    def log_distance_at(self, v: Floats) -> Floats:
        """Return the log of the distance from the end at which the tail is v."""
        return np.asarray(self.log_distance + self.rate * (np.log(v) - self.log_v))


def linear(terms: Any, theta: Any) -> Any:
    """Return a constant plus a slope times each parameter."""
    each = theta if isinstance(theta, tuple) else (theta,)
    return sum((a * b for a, b in zip(terms[1:], each, strict=False)), terms[0])


def linked(member: Built, theta: Any, scaling: Scaling, z: Floats) -> Values:
    """Take the member's table, and correct it by one Newton step on the law's own tail function."""
    parts = [
        _half(member, theta, scaling, side, np.abs(z[(z > 0) == side])) for side in (LOWER, UPPER)
    ]
    return Values(*np.concatenate(parts, axis=1))


def _half(member: Built, theta: Any, scaling: Scaling, side: int, depth: Floats) -> Floats:
    law, table = member
    outward = 2 * side - 1
    # The difference is taken inward, where the table is not yet flat, and to second order.
    depths = depth - _STEP * np.arange(3)[:, None]
    v = tail_of(depths)
    x = table.quantiles(side, np.where(depths < 0, 1 - v, v))
    y, inner, innermost = scaling.of(x, theta, law.support)
    first = outward * (y - inner) / _STEP
    slope = outward * (3 * y - 4 * inner + innermost) / (2 * _STEP)
    slope = np.maximum(slope, first / 2)  # beside a valley, the second order can even be negative
    spacing = np.abs(scaling.of(x[0] - outward * ulp(x[0]), theta, law.support) - y)
    step = outward * (depth - score_of(law.tail_anywhere(side, x[0]))) * slope
    y = y + np.where(np.isfinite(step), step, 0)
    if scaling.has_end(side) and (tail := power_tail(member, side)):
        near = v[0] < np.exp(tail.log_v)
        v = v[0, near]
        log_distance = tail.log_distance_at(v)
        y[near] = scaling.near_an_end(side, log_distance, law.support)
        slope[near] = tail.rate * np.exp(-(depth[near] ** 2) / 2) / np.sqrt(2 * np.pi) / v
        log_ulp = math.log(math.ulp(law.support[side]))
        spacing[near] = np.exp(np.minimum(log_ulp - log_distance, 0))
    return np.array([y, slope, spacing])


def power_tail(member: Built, side: int) -> PowerTail | None:
    """Return the tail beside a finite end, if floats are too coarse or the law too rough there."""
    law, table = member
    outward = 2 * side - 1
    edge = law.support[side]
    limit = table.tail_limits[side]
    is_rough = limit > ROUNDING
    level = min(_ABOVE_NOISE * limit, 0.5) if is_rough else ROUNDING / 2
    reach = abs(table.quantiles(side, np.array([level]))[0] - edge)
    for floats in NEAR_FLOATS * _STEEPER:
        coarse = max(floats * math.ulp(edge), NEAR_ZERO)
        if math.isinf(edge) or not (is_rough or reach < coarse):
            return None
        near_end = edge - outward * (
            max(reach, coarse) if is_rough else coarse
        ) * NEARER ** np.arange(3)
        log_distance = np.log(np.abs(near_end - edge))
        log_v = np.log(law.tail_anywhere(side, near_end))
        first, second = np.diff(log_distance) / np.diff(log_v)
        change = abs(first / second - 1)
        if not change < min(_SAME_POWER, table.u_resolution / level):
            return None
        # The extrapolation is off by about the change in the power, times the tail where it starts.
        if change * np.exp(log_v[0]) < table.u_resolution or floats == NEAR_FLOATS * _STEEPER[-1]:
            break
    return PowerTail(log_distance[0], log_v[0], first, floats)


class ScoreCells(NamedTuple):
    """Even cells on each side of z = 0. They reach the cutoffs, or further if they can."""

    counts: tuple[int, int]
    request: Request
    power_from: Floats  # the v under which each tail is a power in all the members, or else 0
    power_floats: Floats  # the fewest floats from each end at which such a power starts

    def scales(self) -> Floats:
        depths = np.where(self.power_from > 0, ROUNDING, self.request.cutoffs)
        return np.array(self.counts) / score_of(depths)

    def scores(self, t: Floats) -> Floats:
        """Return z at each place t of each cell."""
        place = np.arange(-self.counts[LOWER], self.counts[UPPER])[:, None] + 0.5 + t
        return place / np.where(place < 0, *self.scales())


class MemberQuantiles:
    """The members' quantiles at given scores. A cell may use `share` of the tolerance."""

    def __init__(self, members: Members, share: float) -> None:
        self.members = members
        self._share = share
        self._built: dict[Theta, Built] = {}

    def forget_before(self, theta: float) -> None:
        """Free the members that no later panel needs."""
        self._built = {t: member for t, member in self._built.items() if t >= theta}

    def forget_old(self) -> None:
        """Free all but the latest members."""
        self._built = dict(list(self._built.items())[-_KEPT_MEMBERS:])

    def ends(self, thetas: list[Theta]) -> Floats:
        """Return the lower and the upper ends of the members' supports."""
        return np.array([self.member(theta).law.support for theta in thetas]).T

    def end_rounding(self, thetas: list[Theta], side: int) -> Floats:
        """Return how far each member's end may be moved, which rounding may have done already."""
        tables = [self.member(theta).table for theta in thetas]
        edge = self.ends(thetas)[side]
        harmless = np.array([_END_ROUNDING_SHARE * self.members.resolution])
        near = np.abs([table.quantiles(side, harmless)[0] for table in tables] - edge)
        size = np.abs([table.quantiles(LOWER, _QUARTILES) for table in tables]).max(axis=1)
        return np.maximum(np.minimum(near, _END_ROUNDING_FLOATS * ulp(size)), ulp(edge))

    def request_with_ends(
        self, thetas: list[Theta], side: int, fitted: Floats, request: Request
    ) -> Request:
        """End a tail where it matters that the table's end is not quite the law's."""
        edge = self.ends(thetas)[side]
        moved = np.abs(fitted - edge)
        if not (is_moved := moved > 2 * ulp(edge)).any():
            return request
        inside = edge + (1 - 2 * side) * moved[is_moved].max()
        mass = max(
            self.member(t).law.tail_anywhere(side, inside[[i]])[0] for i, t in enumerate(thetas)
        )
        return request.with_limit(side, NOISE_MARGIN * mass / TAIL_RESOLUTION)

    def links(self, finite: tuple[bool, ...], usual: int | None = None) -> list[int]:
        """Return the links that these finite ends allow, in the order in which to try them."""
        by_ends = [link for ends, link in _BY_ENDS.items() if all(map(bool.__le__, ends, finite))]
        others = [Link.SINH, Link.SHIFT] if usual == Link.SINH else [Link.SHIFT, Link.SINH]
        return by_ends + others

    def open_link(self, thetas: list[Theta], request: Request) -> int:
        """Return the link with no end under which the hardest member needs the fewest cells."""

        def cells(link: int) -> float:
            grids = [
                self.grid([t], self.scaling(link, [t]), self.request_for([t], request))
                for t in thetas
            ]
            return max(math.inf if isinstance(g, Miss) else sum(g.counts) for g in grids)

        return min((Link.SHIFT, Link.SINH), key=cells)

    def scaling(self, link: int, corners: list[Theta]) -> Scaling:
        """Return the link, with a centre that follows the medians of these members."""
        if link not in (Link.SHIFT, Link.SINH):
            return Scaling(link)
        q1, median, q3 = np.array(
            [self.member(t).table.quantiles(LOWER, _QUARTILES) for t in corners]
        ).T
        theta = np.reshape(corners, (len(corners), -1))
        span = np.maximum(np.ptp(theta, axis=0), 1e-300)
        slopes = np.linalg.lstsq((theta - theta[0]) / span, median - median[0])[0] / span
        rounded = [float(f"{each:.8g}") for each in slopes]  # a plain shift is then exact
        width = float(np.exp(np.log(np.maximum(q3 - q1, 1e-300)).mean()))
        centre = (median[0] - theta[0] @ rounded, *rounded)
        if theta.shape == (4, 2) and (q3 > q1).all():  # a plain scale is then exact too
            basis = np.column_stack([np.ones(4), theta]) / (q3 - q1)[:, None]
            plane = np.linalg.lstsq(basis, np.ones(4))[0]
            if np.abs(basis @ plane - 1).max() < _WIDTH_MISFIT:
                return Scaling(link, centre, tuple(plane.tolist()))
        return Scaling(link, centre, (width,))

    def first_grid(
        self,
        links: list[int],
        corners: list[Theta],
        thetas: list[Theta],
        request: Request,
        most: int,
    ) -> tuple[Scaling, ScoreCells | Miss]:
        """Return the first link that serves the members, or else the first one's miss."""
        tried = []
        for link in links:
            scaling = self.scaling(link, corners)
            tried.append((scaling, self.grid(thetas, scaling, request, most)))
            if isinstance(tried[-1][1], ScoreCells):
                return tried[-1]
        return tried[0]

    def member(self, theta: Theta) -> Built:
        if theta not in self._built:
            self._built[theta] = self.members.built(theta)
        return self._built[theta]

    def request_for(self, thetas: list[Theta], request: Request) -> Request:
        own = np.max([self.member(theta).table.tail_limits for theta in thetas], axis=0)
        own = np.where(own > ROUNDING, _ROUGH_TAIL * own, own)
        return request.with_limits(own.clip(max=HIGHEST_LIMIT))

    def values(
        self, theta: Theta, scaling: Scaling, z: Floats, request: Request
    ) -> tuple[Floats, Floats]:
        """Return y, and the error in it that the promise allows."""
        member = self.member(theta)
        if any(
            scaling.has_end(side) and math.isinf(member.law.support[side])
            for side in (LOWER, UPPER)
        ):
            raise InversionError(
                f"At {in_words(theta)} the support is {member.law.support}, and its infinite end "
                "is finite elsewhere in the range. Build a family on each side of that value."
            )
        order = np.argsort(z.ravel(), kind="stable")
        found = np.empty((3, z.size))
        found[:, order] = linked(member, theta, scaling, z.ravel()[order])
        y, slope, spacing = Values(*found.reshape(3, *z.shape))
        return y, np.maximum(allowed_in_score(request, z) * slope, spacing)

    def _power_from(self, thetas: list[Theta], side: int) -> tuple[float, float]:
        tails = [power_tail(self.member(theta), side) for theta in thetas]
        least = min(math.exp(tail.log_v) if tail else 0.0 for tail in tails)
        return least, min(tail.floats if tail else NEAR_FLOATS for tail in tails)

    def grid(
        self, thetas: list[Theta], scaling: Scaling, request: Request, most: int = MOST_CELLS
    ) -> ScoreCells | Miss:
        """Return the fewest cells that serve these members."""
        powers = np.array([self._power_from(thetas, side) for side in (LOWER, UPPER)])
        grid = ScoreCells((_FIRST_CELLS, _FIRST_CELLS), request, *powers.T)
        before = np.full(2, np.inf)
        stalls = np.zeros(2, dtype=int)
        while True:
            z = grid.scores(np.append(NODES, PEAKS))
            ratio = np.empty((len(thetas), len(z), PEAKS.size))
            for i, theta in enumerate(thetas):
                y, allowed = self.values(theta, scaling, z, request)
                curve = paired(
                    powers_through(NODES, y[:, : NODES.size].T, layout.TERMS)[..., None], PEAKS
                )
                ratio[i] = (
                    np.abs(curve - y[:, NODES.size :]) / allowed[:, NODES.size :] / self._share
                )
            ratio = np.nan_to_num(ratio, nan=1e300)
            worst = np.array([half.max() for half in np.split(ratio, grid.counts[:1], axis=1)])
            if worst.max() <= 1:
                return grid
            growth = np.where(worst > 1, (1.1 * worst ** (1 / layout.TERMS)).clip(1.25, 4), 1)
            counts = np.ceil(growth * grid.counts).astype(int)
            stalls += (worst > 1) & (worst * _PROGRESS > before)
            if counts.max() > most or stalls.max() > 2:
                i = int(ratio.max(axis=(1, 2)).argmax())
                return worst_miss(request, ratio[i], z[:, NODES.size :], thetas[i])._replace(
                    along_u=True
                )
            grid = grid._replace(counts=(int(counts[0]), int(counts[1])))
            before = np.minimum(worst, before)


def allowed_in_score(request: Request, z: Floats) -> Floats:
    """Return the error in each normal score that the error allowed in u amounts to."""
    v = tail_of(z)
    in_u = request.allowed((z > 0).astype(np.intp), v)
    # Past a tail's limit the error may be many times v. It is the log of v that follows the score.
    return v * np.log1p(in_u / v) * np.sqrt(2 * np.pi) * np.exp(z * z / 2)
