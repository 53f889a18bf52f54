"""Find how far a mass function on the integers reaches, and keep what was seen as probes."""

from typing import NamedTuple

import numpy as np

from ..._numerics.accuracy import NEGLIGIBLE_SHARE
from ..._numerics.floats import Floats, Function, Window
from ..request import Request
from .lattice import FAR_MODES, ROUND_NUMBERS

# Distances from the mode at which panels first meet.
_DOUBLINGS = np.exp2(np.arange(8.0, 1000))
# Doublings that are looked at in one call. More would ask for masses far beyond the last.
_STAGE = 6
# Where each doubling is probed. A user's function gets all of these, and a library's every eighth.
_PLACES = np.exp2((np.arange(64) + 0.382) / 64)[:, None] - 1


class ScanCounts(NamedTuple):
    """The consecutive integers that are looked at: around the mode, and in each doubling."""

    near: int
    stretch: int


# A library's formula is smooth. A user's may hide a spike or a comb, which only a look can show.
LIBRARY = ScanCounts(0, 0)
ARRAYS = ScanCounts(2**20, 4096)
SCALARS = ScanCounts(2**16, 256)


class MassScan(NamedTuple):
    """The first integer of each panel and the one after the last, and the masses seen."""

    edges: Floats
    beyond: tuple[float, float]  # an estimate of the mass past each end
    k: Floats
    masses: Floats


def scan_masses(
    mass: Function,
    window: Window,
    mode: float,
    others: Floats,
    effort: ScanCounts,
    request: Request,
) -> MassScan:
    """Walk out from the mode, past all other peaks, until what is left of a tail cannot matter."""
    (lower, before, seen_low), (upper, after, seen_high) = (
        _walk(mass, mode, end, outward, (outward * (others - mode)).max(), effort, request)
        for end, outward in zip(window, (-1, 1), strict=True)
    )
    edges = np.unique(np.concatenate([lower, upper + 1]))
    more = [seen_low, seen_high, (others + np.array([[-1], [0], [1]])).ravel()]
    if effort.near:
        more.append(
            np.arange(max(mode - effort.near, edges[0]), min(mode + effort.near, edges[-1]))
        )
        more.append((edges[:60, None] + np.arange(effort.stretch)).ravel())
        more.append((ROUND_NUMBERS + np.array([[-1], [0], [1]])).ravel())
    k = np.unique(np.concatenate(more))
    k = k[(k >= edges[0]) & (k < edges[-1])]
    return MassScan(edges, (before, after), k, mass(k))


def _walk(
    mass: Function,
    mode: float,
    end: float,
    outward: int,
    least: float,
    effort: ScanCounts,
    request: Request,
) -> tuple[Floats, float, Floats]:
    """Return the outermost integer of each panel, the mass beyond them, and the integers seen.

    The panels reach the `least` distance.
    """
    places = _PLACES if effort.near else _PLACES[::8]
    distances = _DOUBLINGS[abs(end - mode) > _DOUBLINGS]
    seen = [np.empty(0)]
    shares = np.empty(0)
    count = 0
    while count < distances.size:
        stage = distances[count : count + _STAGE]
        k = np.rint(mode + outward * stage * (1 + places))
        k = np.concatenate([k, k + outward]).clip(min(mode, end), max(mode, end))
        seen.append(k.ravel())
        shares = np.append(shares, mass(k.ravel()).reshape(k.shape).mean(axis=0) * stage)
        count += stage.size
        # The mode has a mass of 1, and a tail falls from one doubling to the next as a power does.
        falls = shares[1:] < shares[:-1]
        left = np.where(falls, shares[1:] ** 2 / (shares[:-1] - shares[1:]), np.inf)
        left = np.append(np.inf, np.where(shares[1:] == 0, 0, left))
        left[0] = np.inf if shares[0] else 0
        matters = np.maximum(left, shares) > NEGLIGIBLE_SHARE * request.finest * (1 + shares.sum())
        matters |= distances[:count] < least
        searched = stage[-1] >= FAR_MODES or not effort.near or count == distances.size
        if searched and not matters[-1]:
            last = int(np.flatnonzero(np.append(True, matters))[-1])
            # Masses that underflow leave a tail that only the doublings before them can size.
            cut = left[last - 1] if last and not shares[last] and stage[-1] > FAR_MODES**2 else 0
            reach = np.append(distances[: last + 1], min(2 * distances[last], abs(end - mode)))
            return mode + outward * reach, float(max(left[last], cut)), np.concatenate(seen)
    if np.isinf(end):
        return mode + outward * distances, float(left[-1]), np.concatenate(seen)
    return np.append(mode + outward * distances, end), 0.0, np.concatenate(seen)
