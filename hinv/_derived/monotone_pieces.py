"""The law of a function's values, from the pieces on which that function is monotone."""

import functools
import math
from typing import NoReturn

import numpy as np

from .._errors import InversionError, Refusal, log_failure
from .._laws.base import Law, no_mass, unknown
from .._laws.request import Request
from .._numerics.accuracy import LEFT_OUT_SHARE, NEGLIGIBLE_SHARE
from .._numerics.callbacks import breakdown_at
from .._numerics.far_tails import CLEAR_OF_DOUBT, log_integral_nearby
from .._numerics.floats import (
    LARGEST,
    LOWER,
    ROUNDING,
    UPPER,
    WHOLE_LINE,
    Floats,
    Function,
    Indices,
    Window,
    between,
    ragged,
    ulp,
)
from .._numerics.screen import spread, worst_of_each_run
from .._numerics.search import first_failure, zoom
from .component import Component, masses_between
from .computed import Computed
from .monotone import Monotone, falls, without_dips
from .smooth_turns import Turn, smooth_turn, with_turns

# The first grid cuts each of the inner table's rows into this many cells, and the whole law into
# this many. More would see a narrower turn of the function.
_CELLS_PER_ROW = 4
CELLS = 8192
# This share of the screen's points lies evenly in the rows, whatever their mass. A value there must
# stand out by the second share of the values' size.
_EVEN_SHARE = 0.1
_OVER_THE_ROUNDING = 1e-9
# A cell is cut into this many while it lies within a few cells of two turns. Past the limits the
# function oscillates without end, or is noisy.
_FINER = 4
_CROWDED = 6
_MOST_POINTS = 2**20
_MOST_PIECES = 2000
# The most turns that get a fit. Each takes some milliseconds.
_MOST_FITS = 200
# Each piece is solved at each point. With more pieces, or with fits, a report spends fewer points.
_FEW_PIECES = 4
# A value that passes this and then becomes inf has overflowed, and is no mass at infinity.
_HUGE = 1e150
SOURCE = "the function and its inner law"
ADVICE = (
    "If large terms cancel where the function turns, write it without them, as a completed square "
    "does."
)


def first_grid(inner: Component, function: Function, breaks: Floats, request: Request) -> Floats:
    """Return points over the inner law, which lie closer where it has more mass."""
    x = inner.points_to_depth(NEGLIGIBLE_SHARE * request.finest)
    ends = [end for end in inner.law.support if math.isfinite(end)]
    breaks = np.concatenate([breaks, [0.0], inner.law.breakpoints])
    x = np.union1d(x, np.append(breaks[(breaks > x[0]) & (breaks < x[-1])], ends))
    masses = masses_between(inner.law, x[:-1], x[1:])
    grid = _subdivided(x, (_CELLS_PER_ROW + CELLS * masses).astype(np.intp))
    if not masses.sum() > 0:
        return grid
    # The screen. A value outside those at the ends of its cell shows a turn that the grid lacks.
    dense = spread(x, masses + _EVEN_SHARE / masses.size, request.screen_points)[0]
    y = function(grid)
    cell = grid[1:-1].searchsorted(dense)
    values = function(dense)
    misses = np.maximum(
        values - np.maximum(y[cell], y[cell + 1]), np.minimum(y[cell], y[cell + 1]) - values
    )
    stands_out = misses > _OVER_THE_ROUNDING * (np.abs(values) + np.nanmedian(np.abs(y)))
    return np.union1d(grid, dense[worst_of_each_run(misses, stands_out)])


def derived(inner: Component, law: Law, function: Function, ends: list[tuple[float, float]]) -> Law:
    """Hand on the inner law's errors. `ends` are its outermost x, and the mass beyond each."""
    support = list(law.support)
    noise = list(law.noise)
    for edge, (x, unsure) in zip(inner.law.support, ends, strict=True):
        value = function(np.array([x]))[0]
        side = int(law.tail_anywhere(LOWER, np.array([np.nextafter(value, -np.inf)]))[0] > 0.5)
        noise[side or int(value == law.support[UPPER])] += unsure
        if x != edge:  # the inner law goes on, and the support with it
            least, greatest = _range_beyond(function, x, edge, inner.law.discrete)
            support = [min(support[LOWER], least), max(support[UPPER], greatest)]
    return Computed(
        law,
        support=(float(support[0]), float(support[1])),
        log_mass=0.0,
        noise=(noise[0], noise[1]),
        error=inner.law.error + law.error,
        relative_error=max(inner.law.relative_error, law.relative_error),
        slow=inner.law.slow or law.slow,
        slow_logs=inner.law.slow_logs,
        has_cross_check=inner.law.has_cross_check,
        consistency=inner.law.consistency,
        source=SOURCE,
        advice_on_error=ADVICE,
        goes_on=isinstance(law, Transformed),
    )


def _range_beyond(function: Function, x: float, edge: float, by_integers: bool) -> Window:
    """Return the least and the greatest value from x to the end of the inner law's support."""

    def values_at(points: Floats) -> Floats:
        if by_integers:
            points = np.where(np.isfinite(points), x + np.trunc(points - x), points)
        return function(points.ravel()).reshape(points.shape)

    def extreme(sign: int) -> float:
        tops = [sign * values_at(np.array([x, edge]))]

        def around_the_top(grid: Floats, _: Indices) -> tuple[int, int]:
            heights = sign * values_at(grid[:, 0])
            at = int(np.where(np.isnan(heights), -np.inf, heights).argmax())
            before, after = max(at - 1, 0), min(at + 1, heights.size - 1)
            tops.append(heights[[at]])
            return before, after

        inner, outer = zoom(x, np.clip(edge, -LARGEST, LARGEST), around_the_top, cells=64)
        top = float(np.fmax.reduce(np.concatenate(tops)))
        # A formula that breaks down on its way out, while it still grows, has no known bound.
        further = np.nextafter(outer, edge).clip(-LARGEST, LARGEST)
        has_broken = abs(inner[0]) > abs(x) and np.isnan(values_at(further)[0])
        return sign * (math.inf if has_broken or top > _HUGE else top)

    try:
        return extreme(-1), extreme(1)
    except Exception:  # it holds only where the law has mass, so nothing bounds it further out
        log_failure("The function at the ends of the support")
        return WHOLE_LINE


class Transformed(Law):
    """The law of the function's values, from a grid over the inner law that is cut at each turn."""

    def __init__(self, inner: Component, function: Function, x: Floats, request: Request):
        self._inner = inner
        self._function = function
        self._request = request
        self._mass = functools.partial(masses_between, inner.law)
        self._harmless = LEFT_OUT_SHARE * request.u_resolution
        self.x, self.y = self._resolved(*self._sound(x))
        fits = self._smooth_turns()
        self._function = function = with_turns(function, fits)
        self.y = function(self.x)
        self._has_fits = bool(fits)
        self._unresolved = sum(
            float(self._mass(*(fit.place + fit.unresolved * np.array([[-1], [1]])))[0])
            for fit in fits
        )
        turns = self._locate_turns()
        # Each piece holds the floats after one cut, up to and including the next.
        self.cuts = np.concatenate([[-np.inf], self.x[turns], [LARGEST]])
        self._tails = np.array([inner.law.tail_anywhere(side, self.cuts) for side in (0, 1)])
        self.pieces = []
        for x, y in zip(np.split(self.x, turns + 1), np.split(self.y, turns + 1), strict=True):
            way = np.s_[::-1] if y[-1] < y[0] else np.s_[:]
            piece = Monotone(function, x[way], without_dips(y[way]), self._on_fall)
            self.pieces.append(piece.with_corners())
        self._inf_image = function(np.array([np.inf]))[0] if inner.at_infinity else math.nan

    def _sound(self, x: Floats) -> tuple[Floats, Floats]:
        """Leave out points where the function fails, if next to no mass lies among them."""
        y = self._function(x)
        broken = ~(y > -np.inf)
        among = np.flatnonzero(broken[:-1] & broken[1:])
        if broken.all() or (lost := self._mass(x[among], x[among + 1])).sum() > self._harmless:
            refuse_value(
                self._function, x[among[lost.argmax()] if not broken.all() else x.size // 2]
            )
        if broken.any():  # the sound floats beside them, so that no mass is lost on the way
            border = np.flatnonzero(broken[:-1] != broken[1:])
            good, bad = x[border + broken[border]], x[border + ~broken[border]]
            good, bad = first_failure(lambda p, _: self._on(p) > -np.inf, good, bad)
            beyond = x[border + ~broken[border]]
            if (lost := self._mass(np.nextafter(bad, beyond), beyond)).sum() > self._harmless:
                refuse_value(self._function, bad[lost.argmax()])
            x = np.union1d(x[~broken], good)
            y = self._function(x)
        return x, y

    def _on(self, x: Floats) -> Floats:
        return self._function(x.ravel()).reshape(x.shape)

    def _resolved(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """Refine the grid until its turns lie several cells apart, wherever mass matters."""
        while True:
            turns, _ = _turns(y)
            close = np.flatnonzero(np.diff(turns) < _CROWDED)
            cells = np.unique(turns[close] + np.arange(-_CROWDED, _CROWDED)[:, None])
            cells = cells[(cells >= 0) & (cells < x.size - 1)]
            wide = x[cells + 1] - x[cells] > _FINER * ulp(
                np.abs([x[cells], x[cells + 1]]).max(axis=0)
            )
            mass = self._mass(x[cells], x[cells + 1])
            cells = cells[wide & (mass > NEGLIGIBLE_SHARE * self._request.finest)]
            if turns.size > _MOST_PIECES or x.size > _MOST_POINTS:
                raise Refusal(
                    f"`function` turns more than {min(turns.size, _MOST_PIECES)} times where the "
                    f"law has mass, as near x = {x[turns[turns.size // 2]]:.6g}. It oscillates "
                    "without end, or is noisy.",
                    advice="Write it so that no large terms cancel, or cut the law's tails off.",
                )
            if not cells.size:
                return x, y
            counts = np.ones(x.size - 1, np.intp)
            counts[cells] = _FINER
            x, y = self._sound(_subdivided(x, counts))

    def _smooth_turns(self) -> list[Turn]:
        """Fit each turn whose rounding matters, on a stretch that keeps clear of the others."""
        turns = self._locate_turns()
        if not 0 < turns.size <= _MOST_FITS:
            return []
        places = self.x[turns]
        below = self._inner.law.tail_anywhere(LOWER, self.x)
        gaps = np.diff(np.concatenate([self.x[:1], places, self.x[-1:]]))
        spread = np.ptp(self.x[below.searchsorted([0.05, 0.95]).clip(max=self.x.size - 1)])
        widest = np.minimum(np.minimum(gaps[:-1], gaps[1:]) / 3, spread / 16)
        fits = map(functools.partial(smooth_turn, self._function), places, widest)
        return [fit for fit in fits if fit]

    def _locate_turns(self) -> Indices:
        """Put each extreme and the floats beside it on the grid. Return where the pieces end."""
        turns, peaks = _turns(self.y)
        if not turns.size:
            return turns
        signs = np.where(peaks, 1, -1)

        def around_the_top(x: Floats, active: Indices) -> tuple[Indices, Indices]:
            height = np.nan_to_num(signs[active] * self._on(x), nan=-np.inf)
            top = x[height.argmax(axis=0), np.arange(active.size)]
            return np.maximum((x < top).sum(axis=0) - 1, 0), np.minimum(
                (x <= top).sum(axis=0), len(x) - 1
            )

        a, b = zoom(self.x[turns - 1], self.x[turns + 1], around_the_top)
        self.x, self.y = self._sound(np.unique(np.concatenate([self.x, a, b, np.nextafter(a, b)])))
        return _turns(self.y)[0]

    def _on_fall(self, a: Floats, b: Floats) -> None:
        if (mass := self._mass(a, b)).max() > self._harmless:
            worst = mass.argmax()
            if np.isnan(values := self._function(np.array([a[worst], b[worst]]))).any():
                refuse_value(self._function, (a, b)[np.isnan(values).argmax()][worst])
            raise Refusal(
                f"`function` turns back between x = {a[worst]:.17g} and x = {b[worst]:.17g}, in a "
                f"stretch of mass {mass[worst]:.1e} that the search for its turns passed over.",
                advice="If that is no rounding noise, list the place in `breakpoints`.",
                attainable=mass[worst] / LEFT_OUT_SHARE,
            )

    def _tail(self, side: int, level: Floats) -> Floats:
        """Add up, over the pieces, the mass whose values lie on this side of each level."""
        total = np.zeros(level.size)
        for index, piece in enumerate(self.pieces):
            rising = piece.x[0] <= piece.x[-1]
            ends = [index, index + 1][:: 1 if rising else -1]
            # The mass is measured from the piece's own end, by the tail that is smaller there.
            by = int(self._tails[LOWER, ends[side]] > 0.5)
            v = np.where(level < piece.y[0], *self._tails[by, ends])
            if (inside := (level >= piece.y[0]) & (level < piece.y[-1])).any():
                v[inside] = self._inner.law.tail_anywhere(
                    by, piece.split(level[inside]).min(axis=0)
                )
            total += np.abs(v - self._tails[by, ends[side]])
        return total + self._inner.at_infinity * (
            self._inf_image > level if side else self._inf_image <= level
        )

    def _far_log_tail(self, side: int, level: Floats, limit: float) -> Floats:
        """Each piece adds the stretch from its most extreme value to the level."""
        total = no_mass(level)
        pieces, unseen = self._continued
        for piece in pieces:
            is_inside = (level >= piece.y[0]) & (level < piece.y[-1])
            total[~is_inside & ((level < piece.y[0]) == side)] = np.nan
            if is_inside.any():
                x = piece.split(level[is_inside]).min(axis=0)
                total[is_inside] = np.logaddexp(total[is_inside], self._log_mass(piece.x[-side], x))
        return np.where(total > unseen + CLEAR_OF_DOUBT, total, np.nan)

    def _log_mass(self, extreme: float, x: Floats) -> Floats:
        law = self._inner.law
        if not self.x[0] < extreme < self.x[-1]:
            end = int(extreme >= self.x[-1])
            return law.log_tail(end, x, self._inner.request.tail_limits[end])
        has_atom = (np.abs(law.atoms - extreme) <= np.abs(x - extreme).max()).any()
        return unknown(x) if has_atom else log_integral_nearby(law.log_density, extreme, x)

    @functools.cached_property
    def _continued(self) -> tuple[list[Monotone], float]:
        """The pieces, whose outermost go on while monotone, and the log of the mass beyond."""
        pieces = self.pieces.copy()
        unseen = -math.inf
        for end in (LOWER, UPPER):
            piece = pieces[-end]
            at = 0 if piece.x[0] == self.x[-end] else -1
            x = np.append(piece.x[at], self._inner.far_points(end, self.x[-end]))
            y = np.append(piece.y[at], self._function(x[1:]) if x.size > 1 else [])
            holds = np.diff(y) >= 0 if at else np.diff(y) <= 0
            count = 1 + int(np.append(holds & np.isfinite(y[1:]), False).argmin())
            if x[count - 1] != self._inner.law.support[end]:
                unseen = np.maximum(unseen, self._log_mass(x[0], x[count - 1 : count])[0])
            parts = [(own, new[1:count]) for own, new in ((piece.x, x), (piece.y, y))]
            x, y = (np.append(own, new) if at else np.append(new[::-1], own) for own, new in parts)
            pieces[-end] = Monotone(self._function, x, y, lambda *_: None)
        return pieces, float(unseen)

    def finished(self, images: Floats) -> Law:
        """Return the law with its facts. `images` are the values at the inner law's atoms."""
        x, y = self.x, self.y
        mass = self._mass(x[:-1], x[1:])
        flat = (y[:-1] == y[1:]) & (mass > 0)
        # Beside an extreme, rounding alone makes short flat stretches. They are no atoms.
        real = np.isin(y[1:], y[1:][flat & (mass > 0.25 / CELLS)])
        atoms = np.union1d(images, y[1:][flat & real])
        if (y == np.inf).any() and math.inf not in images:
            last = [
                self._on(p.split(np.array([LARGEST]))[0])
                for p in self.pieces
                if p.y[0] < p.y[-1] == np.inf
            ]
            if any((values > _HUGE).any() for values in last):
                atoms = atoms[atoms < np.inf]
        values = np.append(y, images)
        cancelling = [ROUNDING * self._cancelling(side) for side in (LOWER, UPPER)]
        law = self.replace(
            support=(float(values.min()), float(values.max())),
            atoms=atoms,
            breakpoints=np.unique(
                [end for p in self.pieces for end in p.y[[0, -1]] if abs(end) < np.inf]
            ),
            noise=tuple(cancelling),
            is_screened=True,
            error=self._staircase(mass) + self._unresolved,
            slow=len(self.pieces) > _FEW_PIECES or self._has_fits,
        )
        beyond = [self._inner.law.tail_anywhere(side, x[[-side]])[0] for side in (LOWER, UPPER)]
        beyond = [
            beyond[LOWER] if x[0] > self._inner.law.support[LOWER] else 0.0,
            beyond[UPPER] - self._inner.at_infinity,
        ]
        ends = [(x[-side], max(self._inner.noise(side), beyond[side])) for side in (LOWER, UPPER)]
        return derived(self._inner, law, self._function, ends)

    def _cancelling(self, side: int) -> float:
        """Return the inner tail at the function's extreme. A tail there is a difference from it."""
        at = self.x[[self.y.argmax() if side else self.y.argmin()]]
        if at[0] in self._inner.law.support or at[0] in self.x[[0, -1]]:
            return 0.0
        return min(float(self._inner.law.tail_anywhere(end, at)[0]) for end in (LOWER, UPPER))

    def _staircase(self, mass: Floats) -> float:
        """Return the largest mass of one float of x, where the values have many floats for it."""
        x, y = self.x, self.y
        floats = np.maximum(np.diff(x) / ulp(np.maximum(-x[:-1], x[1:])), 1)
        stride = np.abs(np.diff(y)) / floats / ulp(np.minimum(np.abs(y[:-1]), np.abs(y[1:])))
        smooth = (floats > _FINER) & ~np.isin(x[1:], self._inner.steps)
        step = float((mass / floats)[smooth & (stride > 4)].max(initial=0))
        return step if step > NEGLIGIBLE_SHARE * self._request.u_resolution else 0.0


def _subdivided(x: Floats, cells: Indices) -> Floats:
    owner, rank = ragged(cells - 1)
    a = x[owner]
    b = x[owner + 1]
    share = rank / cells[owner]
    return np.union1d(x, np.where((a == 0) | (b == 0), a + share * (b - a), between(a, b, share)))


def _turns(y: Floats) -> tuple[Indices, np.ndarray]:
    """Return the points at which the values turn by more than rounding, and which are peaks."""
    moves = falls(y[1:], y[:-1]).astype(int) - falls(y[:-1], y[1:])
    moving = np.flatnonzero(moves)
    turning = moves[moving[:-1]] != moves[moving[1:]]
    return moving[:-1][turning] + 1, moves[moving[:-1]][turning] > 0


def refuse_value(function: Function, x: float) -> NoReturn:
    """Refuse a function that is NaN or -inf at x."""
    value = function(np.array([x]))[0]
    remedy = "Only inf can have mass, so change the sign" if value < 0 else "Fix the formula"
    raise InversionError(
        f"`function` is {value} at x = {x:.17g}, where the law has mass. {remedy}, or keep the "
        "inner law away from there, as a generator with a `domain` does."
    ) from breakdown_at(function, x)
