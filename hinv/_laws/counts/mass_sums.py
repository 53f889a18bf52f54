"""The sums of a mass function over very many integers, by polynomials on panels."""

import enum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._errors import Refusal, in_percent
from ..._numerics.accuracy import LEFT_OUT_SHARE, SUMMATION_SHARE
from ..._numerics.floats import (
    Floats,
    Function,
    Indices,
    Mask,
    ragged,
    running_sum,
    ulp,
)
from ..._numerics.rules import series_through
from ..base import MOST_INTERVALS
from ..densities.panels import DEGREE, FRACTIONS, MEAN, Panels, depths
from ..integers import LARGEST_INTEGER
from ..request import Request
from .mass_scan import MassScan

# A panel of up to this many integers is listed. Its nodes would round onto each other.
_FEWEST = 256
_PIECES = 4
# An error that a split does not cut by this factor is noise, if it is under this relative size.
_NOISE_KEPT = 4.0
_ROUGHEST = 1e-3
# Three neighbours that bend by this much in the log are no smooth curve. One spike bends three
# such triples, so more than that many are a pattern that goes on between the probes.
_SHARP = 1e-2
_LONE_BENDS = 3
# More open panels than this are not converging. They are taken as irregular.
_MOST_OPEN = 4096
# A domain that is offered ends here, where floats still tell the integers well apart.
_WELL_INSIDE = 1e15

# Integers that are listed only to average out their rounding. More would take seconds.
_MOST_FOR_NOISE = 2**22
# A fit's error is some 4 times the noise in the values, and its mean is 4 times quieter than they.
_NOISE_GAIN = 4.0
_AVERAGED = 4.0
# The series of (D/2) / sinh(D/2) in D^2. It turns a polynomial into the one whose integral from
# k - 1/2 to k + 1/2 is the first one's value at k (Euler and Maclaurin's midpoint rule).
_MIDPOINT_TERMS = (1, -1 / 24, 7 / 5760, -31 / 967680, 127 / 154828800, -73 / 3503554560)
_SECOND_DERIVATIVE = np.pad(chebyshev.chebder(np.eye(DEGREE + 1), 2), ((0, 2), (0, 0)))


class Kind(enum.IntEnum):
    """What a mass function is like on a panel."""

    SMOOTH = 0
    NOISY = 1  # smooth but for rounding, which a full list averages out
    IRREGULAR = 2  # or just short


class MassPanels(NamedTuple):
    """Panels in order. Each series runs from half before `first` to half after `last`."""

    first: Floats
    last: Floats
    kind: Indices
    mass: Floats  # an estimate, unless the panel is smooth
    noise: Floats  # relative
    series: Floats


def mass_panels(mass: Function, seen: MassScan, request: Request) -> MassPanels:
    """Split the scan's panels until each is of one kind."""
    first, last = seen.edges[:-1], seen.edges[1:] - 1
    before = np.full(first.size, np.inf)
    done: list[MassPanels] = []
    while first.size:
        count = last - first + 1
        _refuse_between_floats(first, count, seen)
        series, level, error = _fit(mass, first, last)
        masses = np.where(error < _ROUGHEST * level, MEAN @ series, level) * count
        allowed = _allowed(first, masses, done, request)
        deviation, bends = _against_probes(seen, first, last, series, allowed / count)
        error = np.maximum(error, deviation)
        noise = error / np.maximum(level, deviation)
        kind = np.select(
            [
                (count <= _FEWEST) | (bends > _LONE_BENDS),
                (error * count <= allowed) & (bends == 0),
                (noise < _ROUGHEST) & (noise * _NOISE_KEPT > before) & (bends == 0),
                np.full(first.size, first.size > _MOST_OPEN),
            ],
            [Kind.IRREGULAR, Kind.SMOOTH, Kind.NOISY, Kind.IRREGULAR],
            -1,
        )
        masses = np.where(kind == Kind.IRREGULAR, np.maximum(masses, deviation), masses)
        settled = kind >= 0
        fields = first, last, kind, masses, np.where(kind == Kind.NOISY, noise, 0), series
        done.append(MassPanels(*(field[..., settled] for field in fields)))  # type: ignore[arg-type]
        first, last, before = _split(first[~settled], last[~settled], noise[~settled])
    joined = [np.concatenate(field, axis=-1) for field in zip(*done, strict=True)]
    return MassPanels(*(field[..., joined[0].argsort()] for field in joined))


def _refuse_between_floats(first: Floats, count: Floats, seen: MassScan) -> None:
    """Refuse panels with too few floats for a series, if those floats skip integers."""
    if (narrow := (np.abs(first) > LARGEST_INTEGER) & (count < _FEWEST * ulp(first))).any():
        low, high = np.clip([seen.edges[0], seen.edges[-1] - 1], -_WELL_INSIDE, _WELL_INSIDE)
        raise Refusal(
            f"The mass function ends or is irregular near k = {first[narrow][0]:.6g}, where "
            "float64 cannot hold each integer. Cut the law with `domain`.",
            changes=lambda: [{"domain": (float(low), float(high))}],
        )


def _scaled(k: Floats, first: Floats, last: Floats) -> Floats:
    return ((k - first) * 2 + 1) / (last - first + 1) - 1


def _fit(mass: Function, first: Floats, last: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each panel's series, its mean mass, and how far single masses are from the series."""
    k = first + np.rint(FRACTIONS * (last - first))
    beside = np.minimum(k[1:-1] + 1, last)  # neighbours show a comb that the nodes fall in with
    values = mass(np.concatenate([k, beside]).ravel()).reshape(-1, first.size)
    series = np.zeros((DEGREE + 1, first.size))
    wide = last - first >= _FEWEST
    series[:, wide] = series_through(_scaled(k, first, last)[:, wide], values[: DEGREE + 1, wide])
    misses = chebyshev.chebval(_scaled(beside, first, last), series, False) - values[DEGREE + 1 :]
    error = np.maximum(np.abs(series[-3:]).sum(axis=0), np.abs(misses).max(axis=0))
    return series, values.mean(axis=0), error


def _allowed(first: Floats, masses: Floats, done: list[MassPanels], request: Request) -> Floats:
    """Return the error that each open panel's mass may have, by how far out in a tail it lies."""
    order = np.concatenate([first, *(part.first for part in done)]).argsort()
    every = np.abs(np.concatenate([masses, *(part.mass for part in done)]))[order]
    side, depth = depths(every)
    allowed = np.empty(order.size)
    allowed[order] = SUMMATION_SHARE * every.sum() * request.allowed(side, depth / every.sum())
    return allowed[: first.size]


def _against_probes(
    seen: MassScan, first: Floats, last: Floats, series: Floats, matters: Floats
) -> tuple[Floats, Indices]:
    """Return each panel's largest miss of a mass that the scan saw, and the sharp bends there."""
    deviation = np.zeros(first.size)
    bends = np.zeros(first.size, dtype=np.intp)
    starts, ends = seen.k.searchsorted(first), seen.k.searchsorted(last, side="right")
    for i in np.flatnonzero((ends > starts) & (last - first >= _FEWEST)):
        k = seen.k[starts[i] : ends[i]]
        masses = seen.masses[starts[i] : ends[i]]
        curve = chebyshev.chebval(_scaled(k, first[i], last[i]), series[:, i])
        deviation[i] = np.abs(curve - masses).max()
        sharp = ~(np.abs(np.diff(np.log(masses), 2)) <= _SHARP) & (k[2:] - k[:-2] == 2)
        bends[i] = np.count_nonzero(sharp & (np.abs(np.diff(masses, 2)) > matters[i]))
    return deviation, bends


def _split(first: Floats, last: Floats, noise: Floats) -> tuple[Floats, Floats, Floats]:
    owner, rank = ragged(np.full(first.size, _PIECES))
    first, count = first[owner], (last - first + 1)[owner]
    starts, ends = (first + np.rint(count * (share / _PIECES)) for share in (rank - 1, rank))
    return starts, np.where(rank == _PIECES, last[owner], ends - 1), noise[owner]


class MassSums:
    """Smooth panels are summed by their series, and the others are listed.

    `mass` is 1 at the mode. `first` and `last` bound the smooth ranges, and `atoms` are the
    other values. The sums include an estimate of what lies beyond them, `left_over`.
    """

    def __init__(self, mass: Function, seen: MassScan, request: Request) -> None:
        panels, beyond = _within_budget(mass_panels(mass, seen, request), seen.beyond, request)
        count = panels.last - panels.first + 1
        listed = (panels.kind == Kind.IRREGULAR) | _worth_listing(panels, count)
        owner, rank = ragged(count[listed].astype(np.intp))
        k = panels.first[listed][owner] + (rank - 1)
        masses = mass(k)
        self.atoms = k[(masses > 0) & (panels.kind[listed] == Kind.IRREGULAR)[owner]]
        self._listed = k
        self._listed_sums = running_sum(masses), running_sum(masses[::-1])[::-1]

        series = np.where(listed, 0, _as_density(panels.series, count))
        sums = np.maximum(MEAN @ series, 0) * count
        # The mass of k lies from k - 1 to k here, as floats hold no halves from 2^52 on.
        edges = np.append(panels.first - 1, panels.last[-1])
        self._smooth = Panels(edges, series, sums, []) if sums.any() else None
        self._beyond = beyond
        self.total = float(running_sum(sums)[-1] + self._listed_sums[0][-1] + sum(beyond))
        self.left_over = (beyond[0] / self.total, beyond[1] / self.total)

        smooth = np.concatenate([[0], (panels.kind != Kind.IRREGULAR) & (panels.mass > 0), [0]])
        self.first = panels.first[np.diff(smooth)[:-1] > 0]
        self.last = panels.last[np.diff(smooth)[1:] < 0]
        self.borders = panels.last
        quieter = _NOISE_GAIN * np.where(listed, np.sqrt(count), _AVERAGED)
        self._variances = (panels.noise * panels.mass / quieter / self.total) ** 2

    def tail(self, side: int, k: Floats) -> Floats:
        """Return the share of the mass up to each integer, or for the upper side beyond it."""
        mass = self._listed_sums[side][self._listed.searchsorted(k, side="right")]
        if smooth := self._smooth:
            # All integers of a listed panel have the same smooth sum, which is computed once.
            function = smooth.sf if side else smooth.cdf
            panel = smooth.locate(k)
            part = function(smooth.edges[1:])[panel]
            varies = smooth.masses[panel] > 0
            part[varies] = function(k[varies])
            mass = mass + smooth.total * part
        return ((mass + self._beyond[side]) / self.total).clip(0, 1)

    def spread(self, k: Floats) -> Floats:
        """Return the standard deviation that the masses' rounding gives to the smaller tail."""
        panel = self.borders.searchsorted(k).clip(max=self.borders.size - 1)
        sums = self._variances.cumsum(), self._variances[::-1].cumsum()[::-1]
        return np.sqrt(np.minimum(sums[0][panel], sums[1][panel]))


def _as_density(series: Floats, count: Floats) -> Floats:
    density = np.zeros_like(series)
    for coefficient in _MIDPOINT_TERMS:
        density += coefficient * series
        series = _SECOND_DERIVATIVE @ series * (2 / count) ** 2
    return density


def _worth_listing(panels: MassPanels, count: Floats) -> Mask:
    """Choose the noisy panels that do the most harm for their length."""
    noisy = np.flatnonzero(panels.kind == Kind.NOISY)
    noisy = noisy[np.argsort(-(panels.noise * panels.mass / np.sqrt(count))[noisy])]
    chosen = np.zeros(count.size, dtype=bool)
    chosen[noisy[count[noisy].cumsum() <= _MOST_FOR_NOISE]] = True
    return chosen


def _within_budget(
    panels: MassPanels, beyond: tuple[float, float], request: Request
) -> tuple[MassPanels, tuple[float, float]]:
    """End the tails where irregular panels have used up the rows, or refuse if that loses mass."""
    masses = np.abs(panels.mass)
    below, above = masses.cumsum(), masses[::-1].cumsum()[::-1]
    depth = np.minimum(below, above)
    total = masses.sum()
    rows = np.where(panels.kind == Kind.IRREGULAR, panels.last - panels.first + 1, 0)
    order = np.argsort(-depth)
    # A limit of the user's is applied to the table, which can then say how many rows it needs.
    unserved = order[rows[order].cumsum() > MOST_INTERVALS]
    kept = depth > depth[unserved].max(initial=-1)
    upper = above < below
    lost = [beyond[side] + masses[~kept & (upper == side)].sum() for side in (0, 1)]
    if not max(lost) <= LEFT_OUT_SHARE * request.u_resolution * total:
        low = panels.first[kept][0] if kept.any() else panels.first[depth.argmax()]
        high = panels.last[kept][-1] if kept.any() else low + Request.max_intervals
        share = float(np.nan_to_num(max(lost) / (total + sum(beyond)), nan=1.0))
        cause = (
            f"The mass function is irregular on more than {MOST_INTERVALS} integers, and each of "
            "those takes an interval"
            if unserved.size
            else "The mass function's tail is too heavy to sum in floats"
        )
        domain = low, min(high, low + Request.max_intervals)
        inside = (domain[1] - panels.first + 1) / (panels.last - panels.first + 1)
        dropped = 1 - masses[kept] @ inside[kept].clip(0, 1) / (total + sum(beyond))
        raise Refusal(
            f"{cause}: about {in_percent(share)} of the mass lies outside k = {low:.17g} to "
            f"{high:.17g}. Cut the tail with `domain`.",
            attainable=None if unserved.size else share / LEFT_OUT_SHARE,
            changes=lambda: [{"domain": domain, "dropped": dropped}],
        )
    return MassPanels(*(field[..., kept] for field in panels)), (lost[0], lost[1])  # type: ignore[arg-type]
