"""Cut the integers into panels on which a mass function is smooth, noisy or irregular."""

import enum
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from ..._errors import Refusal
from ..._numerics.accuracy import SUMMATION_SHARE
from ..._numerics.floats import LOWER, UPPER, Floats, Function, Indices, ragged, ulp
from ..densities.panels import DEGREE, MEAN, NODES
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
_FRACTIONS = ((1 + NODES) / 2)[:, None]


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
    k = first + np.rint(_FRACTIONS * (last - first))
    beside = np.minimum(k[1:-1] + 1, last)  # neighbours show a comb that the nodes fall in with
    values = mass(np.concatenate([k, beside]).ravel()).reshape(-1, first.size)
    series = np.zeros((DEGREE + 1, first.size))
    wide = last - first >= _FEWEST
    basis = chebyshev.chebvander(_scaled(k, first, last).T[wide], DEGREE)
    series[:, wide] = np.linalg.solve(basis, values[: DEGREE + 1].T[wide, :, None])[..., 0].T
    misses = chebyshev.chebval(_scaled(beside, first, last), series, False) - values[DEGREE + 1 :]
    error = np.maximum(np.abs(series[-3:]).sum(axis=0), np.abs(misses).max(axis=0))
    return series, values.mean(axis=0), error


def _allowed(first: Floats, masses: Floats, done: list[MassPanels], request: Request) -> Floats:
    """Return the error that each open panel's mass may have, by how far out in a tail it lies."""
    order = np.concatenate([first, *(part.first for part in done)]).argsort()
    every = np.abs(np.concatenate([masses, *(part.mass for part in done)]))[order]
    below, above = np.append(0, every[:-1].cumsum()), np.append(every[:0:-1].cumsum()[::-1], 0)
    side = np.where(below < above, LOWER, UPPER)
    allowed = np.empty(order.size)
    depth = np.minimum(below, above) / every.sum()
    allowed[order] = SUMMATION_SHARE * every.sum() * request.allowed(side, depth)
    return allowed[: first.size]


def _against_probes(
    seen: MassScan, first: Floats, last: Floats, series: Floats, matters: Floats
) -> tuple[Floats, Indices]:
    """Return each panel's largest miss of a mass that the scan saw, and the sharp bends there."""
    deviation, bends = np.zeros(first.size), np.zeros(first.size, dtype=np.intp)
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
