"""Cover a range of one parameter with pieces: split the range, change the link, or cut the laws."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._errors import InversionError, log_failure
from ..._laws.request import Request
from ..._numerics.floats import LARGEST, LOWER, UPPER, ulp
from ..._tables.kernels.rows import CONSTANT
from ..._tables.limits import MAX_STRIPS, MAX_SURFACE_ROWS
from ..kernels.surface_reference import TERMS
from ..kernels.tree_reference import CUT, INFINITY, ROUND
from ..series import PANEL_FLOATS, Panel, TryInstead, cover
from ..tables.family_table import TAIL_RESOLUTION
from .cells import HIGHEST_LIMIT, MOST_CELLS, MemberQuantiles
from .continuous import CELL_SHARE, ContinuousFit
from .curves import atom_piece, odds_piece
from .cuts import Cut, NoCut, atoms_of, find_cut, have_the_same_parts
from .integers import IntegerFit
from .members import Members
from .pieces import TOO_LARGE, FitFailure, Miss, OutOfWork, Piece, line_through

Covered = tuple[Piece, Request]

# A panel this narrow that still fails holds a jump or a kink: for its distance from the nearest end
# or from 0, and if it touches one of those, for the whole range.
_NARROWEST = 2.0**-12
_NARROWEST_AT_AN_END = 1e-30
# If an end's law is read further inside, a tail keeps its digits down to this many times that step.
_LIMIT_OVER_THE_STEP = 1e7
# A smooth family's error falls by more than this when a panel is cut. Noise does not, and a tail
# limit is raised once that has happened this many times in a row.
_PROGRESS = 8.0
_STALLS = 2
# It is raised to this many times the last v that failed. Up to this many times the resolution,
# that is done before a cut is tried.
LIMIT_MARGIN = 8.0
_CHEAP_LIMIT = 100.0
# A panel of counts is cut into this many at most, and into this many more than seem needed.
_MOST_PIECES = 6
_SPARE = 1.1
# Between the members that were weighed, a part may be this many times heavier.
_MASS_MARGIN = 2.0
# With more cells in a half than this, at a resolution of 1e-10, a cut is tried. It is tried this
# many times within its own parts, and on panels that are this many splits narrower.
_FEW_CELLS = 48
_MOST_CUTS = 5
_NARROWER = 4
# Laws with more values than this are smoothed and rounded. Within this many values of an end of
# the support, they are too rough for that. The smooth law is raised and fitted by this share.
_WIDE = 600
_ROUGH_VALUES = 32
_SMOOTH_SHARE = 0.4
# What is then left for the rounding of the smooth quantile.
_FLOAT_SHARE = 1 - 2 * _SMOOTH_SHARE

_ROUGH = "The law's functions are rough there, or it has too many kinks, atoms or valleys."


def first_request(members: Members) -> Request:
    """Return the request with both tails at their full depth."""
    return Request(members.resolution, TAIL_RESOLUTION)


class _WaitingPanel(NamedTuple):
    """A panel, with the error of the one that it was cut from."""

    panel: Panel
    earlier_ratio: float = math.inf
    stalls: int = 0  # the cuts in a row that have not made the error fall


class Cover:
    """The fit of a family, or of one part of its laws, on a range."""

    def __init__(self, members: Members, whole: Panel, cuts: int = 0) -> None:
        self._members = members
        self._whole = whole
        self._cuts = cuts
        self._quantiles = MemberQuantiles(members, CELL_SHARE)
        self._may_smooth = True
        self._trials = whole.nodes(2).tolist()
        self._continuous: ContinuousFit | None = None
        low, high = self._quantiles.member(self._trials[1]).table.integer_range or (0, -1)
        # One integer alone is an atom like any other, unless all the laws are counts.
        on_integers = low < high or (low == high and (not cuts or members.are_counts))
        members.are_counts = on_integers
        self._integers = IntegerFit(members) if on_integers else None
        self._least_limit = 0.0
        if not (on_integers or cuts):
            self._step_off_degenerate_ends()

    def _step_off_degenerate_ends(self) -> None:
        """At a weight of 0 or 1 a law lacks a part, and so is read a float further inside."""
        middle = self._quantiles.member(self._trials[1])
        atoms = atoms_of(middle, first_request(self._members))
        if not (atoms.size or middle.table.reaches_infinity):
            return
        start, end, _ = self._whole
        step = _NARROWEST_AT_AN_END * (end - start)
        neighbours = {
            start: max(start + step, math.nextafter(start, end)),
            end: min(end - step, math.nextafter(end, start)),
        }
        inside = {}
        for theta, neighbour in neighbours.items():
            law = self._quantiles.member(theta).law
            with contextlib.suppress(InversionError):  # the end's own law is then fitted
                if not have_the_same_parts(law, self._members.law(neighbour), atoms):
                    inside[theta] = neighbour
        if inside:
            self._members = self._members.read_inside(inside)
            self._quantiles = MemberQuantiles(self._members, CELL_SHARE)
            moved = max(abs(old - new) for old, new in inside.items())
            self._least_limit = min(_LIMIT_OVER_THE_STEP * moved / (end - start), HIGHEST_LIMIT)

    def piece(self, request: Request, advance: Callable[[float], None] = lambda _: None) -> Covered:
        """Return the whole range's piece, and the request that it keeps."""
        pieces: list[Piece] = []
        request = request.with_limits(np.full(2, self._least_limit))

        def fit(waiting: _WaitingPanel) -> Piece | TryInstead[_WaitingPanel]:
            nonlocal request
            panel = waiting.panel
            found = self._fit(panel, request)
            if not isinstance(found, Miss):
                piece, request = found
                self._quantiles.forget_before(panel.end)
                refuse_if_too_large([*pieces, piece], panel)
                return piece
            # A tail ends earlier if only its relative error fails, and finer pieces do not help.
            has_stalled = (
                found.limits is not None and found.ratio * _PROGRESS > waiting.earlier_ratio
            )
            stalls = waiting.stalls + 1 if has_stalled else 0
            if not self._integers and stalls >= _STALLS and (raised := shallower(request, found)):
                request = raised
                return TryInstead([_WaitingPanel(panel)])
            self._refuse_if_hopeless(found, panel)
            count = 2
            if self._integers:  # a strip's error falls with this power of its width
                count = min(max(math.ceil(_SPARE * found.ratio ** (1 / TERMS)), 2), _MOST_PIECES)
            parts = panel.split(count, self._whole)
            return TryInstead([_WaitingPanel(part, found.ratio, stalls) for part in parts])

        first = [_WaitingPanel(panel) for panel in self._whole.first_panels()]
        for piece in cover(first, fit, advance):
            pieces.append(piece)
        return Piece.joined(pieces), request

    def _fit(self, panel: Panel, request: Request) -> Covered | Miss:
        """Return the panel's piece, or the miss that a narrower panel may avoid."""
        self._members.findings.panels = [panel]
        return (
            self._of_integers(self._integers, panel, request)
            if self._integers
            else self._of_reals(panel, request)
        )

    def _one_atom(self, panel: Panel) -> Piece | None:
        thetas = panel.nodes(4)
        values = []
        for theta in thetas.tolist():
            rows = self._quantiles.member(theta).table.rows
            if np.ptp(rows[:, CONSTANT]) or rows[:, CONSTANT + 1 :].any():
                return None
            values.append(rows[0, CONSTANT])
        line = line_through(thetas, np.array(values))
        return atom_piece(panel, line) if line else None

    def _of_reals(self, panel: Panel, request: Request) -> Covered | Miss:
        """Try a few cells, then a cut of the laws into smooth parts, and then many cells."""
        if atom := self._one_atom(panel):
            return atom, request
        if any(self._quantiles.member(t).table.reaches_infinity for t in panel.nodes(2).tolist()):
            return self._cut(self._members, lambda _: LARGEST, panel, request, [self._part(panel)])
        if self._continuous is None:
            self._continuous = ContinuousFit(self._quantiles, self._trials, request)
        fit = self._continuous

        few = math.ceil(_FEW_CELLS * (1e-10 / self._members.resolution) ** (1 / TERMS))
        found = fit.fit(panel, request, few)
        if not _needs_more_cells(found):
            return found
        assert isinstance(found, Miss)
        is_finite = np.isfinite(self._quantiles.ends(panel.nodes(2).tolist()))
        if (is_finite.any(axis=1) != is_finite.all(axis=1)).any():
            return found._replace(along_u=False, limits=None)  # a narrower panel can use that end

        request = self._quantiles.request_for(panel.nodes(8).tolist(), request)
        cut = self._cut_for(found, fit, panel, request)
        if cut is NoCut.NOT_THROUGHOUT and panel.depth < _NARROWER:
            return found._replace(limits=None)
        failed_part = None
        if not isinstance(cut, NoCut):
            try:
                return self._cut(self._members, cut, panel, request, [self._part(panel)] * 2)
            except OutOfWork:
                raise
            except FitFailure as failure:
                failed_part = failure
            except InversionError:  # a part has no table, and the whole law may still have one
                cut = NoCut.NOT_THROUGHOUT

        found = fit.fit(panel, request, MOST_CELLS)
        if not _needs_more_cells(found):
            return found
        assert isinstance(found, Miss)
        if raised := shallower(request, found):
            return self._of_reals(panel, raised)
        if cut is NoCut.NOT_THROUGHOUT:
            return found._replace(limits=None)
        if failed_part:
            raise FitFailure(found, failed_part.panels, failed_part.cause)
        raise FitFailure(found, panel, _ROUGH)

    def _cut_for(
        self, miss: Miss, fit: ContinuousFit, panel: Panel, request: Request
    ) -> Cut | NoCut:
        """Look for a cut, unless a slightly shorter tail would serve too."""
        raised = shallower(request, miss)
        is_cheap = raised and raised.limits.max() < _CHEAP_LIMIT * self._members.resolution
        if is_cheap or self._cuts >= _MOST_CUTS:
            return NoCut.NOT_LOCAL
        return find_cut(self._quantiles, fit.scaling, panel, request, miss.theta)

    def _part(self, panel: Panel) -> Callable[[Members, Request], Covered]:
        whole = Panel(panel.start, panel.end)
        return lambda members, request: Cover(members, whole, self._cuts + 1).piece(request)

    def _cut(
        self,
        members: Members,
        cut: Cut,
        panel: Panel,
        request: Request,
        covers: list[Callable[[Members, Request], Covered]],
    ) -> Covered:
        """Cover both parts. A part's inner tail counts only where the other part is light.

        With only one function to cover a part, the upper part is a cure fraction: mass at inf.
        """
        pieces = []
        limits = request.limits.copy()
        laws = {t: members.law(t) for t in panel.nodes(8).tolist()}
        masses = np.array(
            [[laws[t].tail_anywhere(s, np.array([cut(t)]))[0] for t in laws] for s in (0, 1)]
        )
        for side, cover_part in enumerate(covers):
            # Steps are moved by a share of the whole law's resolution, which a part must keep.
            most = 1.0 if members.are_counts else min(_MASS_MARGIN * masses[side].max(), 1)
            other = 1 - side
            part = members.part(side, cut, most)
            outer_limit = min(request.limits[side] / most, HIGHEST_LIMIT)
            piece, kept = cover_part(part, first_request(part).with_limit(side, outer_limit))
            pieces.append(piece)
            limits[side] = max(limits[side], most * kept.limits[side])
            if masses[other].min() < (needed := kept.limits[other] / TAIL_RESOLUTION):
                limits[other] = max(
                    limits[other], min(needed, members.resolution / TAIL_RESOLUTION)
                )
        request = request.with_limits(limits)
        if len(covers) == 1:
            pieces.append(Piece([(INFINITY, 0, panel.end)], []))
        return Piece.of(CUT, [odds_piece(members, cut, panel, request), *pieces]), request

    def _of_integers(self, fit: IntegerFit, panel: Panel, request: Request) -> Covered | Miss:
        if self._may_smooth:
            first, last, low, high = fit.reach(panel.nodes(2).tolist(), request)
            if (last - first).min() > _WIDE:
                self._refuse_if_floats_are_coarse(panel)
                rough = [
                    (first - low).min() < 2 * _ROUGH_VALUES,
                    (high - last).min() < 2 * _ROUGH_VALUES,
                ]
                cuts = {LOWER: low.max() + _ROUGH_VALUES, UPPER: high.min() - _ROUGH_VALUES}
                try:
                    sides = [(side, cuts[side]) for side in cuts if rough[side]]
                    return self._rounded(self._members, sides, panel, request)
                except OutOfWork:
                    raise
                except (FitFailure, InversionError):  # each value can still have its row
                    log_failure("Smoothing the counts")
                self._may_smooth = False
            elif (last - first).max() > 3 * _WIDE:
                return Miss(1, 0.5, panel.middle, 1.0)
        return fit.fit(panel, request)

    def _rounded(
        self, members: Members, cuts: list[tuple[int, float]], panel: Panel, request: Request
    ) -> Covered:
        """List the steps beyond each cut, and smooth those between."""
        if not cuts:
            smoothed = members.smoothed(_SMOOTH_SHARE)
            piece, kept = self._part(panel)(
                smoothed, first_request(smoothed).with_limits(request.limits)
            )
            return Piece.of(ROUND, [piece]), request.with_limits(kept.limits)
        (side, x), *others = cuts
        covers = [self._part(panel), lambda part, own: self._rounded(part, others, panel, own)]
        return self._cut(members, lambda _: x, panel, request, covers[:: 1 - 2 * side])

    def _refuse_if_floats_are_coarse(self, panel: Panel) -> None:
        """A smooth quantile is good to 2 ulp, which moves each step by 2 ulp times its mass."""
        for theta in panel.nodes(2).tolist():
            member = self._quantiles.member(theta)
            x = member.table.quantiles(LOWER, np.linspace(0.02, 0.98, 49))
            masses = np.diff(member.law.tail_anywhere(LOWER, np.array([x - 1, x])), axis=0)[0]
            if (error := (2 * ulp(x) * masses).max()) > _FLOAT_SHARE * self._members.resolution:
                cause = "The counts are too large for floats to place their steps that closely."
                raise FitFailure(Miss(1, 0.5, theta, error), panel, cause)

    def _refuse_if_hopeless(self, miss: Miss, panel: Panel) -> None:
        whole = self._whole
        width = panel.end - panel.start
        distance = min(abs(end - anchor) for end in panel[:2] for anchor in (0.0, *whole[:2]))
        least = _NARROWEST * distance or _NARROWEST_AT_AN_END * (whole.end - whole.start)
        if width < least or panel.floats < (TERMS if self._integers else PANEL_FLOATS):
            cause = "The law jumps or bends there as the parameter changes, or is noisy."
            if miss.along_u:
                cause = "The law has kinks, atoms or valleys that begin or end there, or too many."
            raise FitFailure(miss, panel, cause)


def _needs_more_cells(found: Covered | Miss) -> bool:
    return isinstance(found, Miss) and found.along_u


def shallower(request: Request, miss: Miss) -> Request | None:
    """Return a request whose tails end before a miss, if only their relative error has failed."""
    if miss.limits is None:
        return None
    limits = np.minimum(LIMIT_MARGIN * miss.limits, HIGHEST_LIMIT)
    return request.with_limits(limits) if (limits > request.limits).any() else None


def refuse_if_too_large(pieces: list[Piece], panel: Panel) -> None:
    strips = [len(strip.cells) for piece in pieces for strip in piece.strips]
    if sum(strips) > MAX_SURFACE_ROWS or len(strips) > MAX_STRIPS:
        raise OutOfWork(Miss(1, 0.5, panel.start, math.nan), panel, TOO_LARGE)
