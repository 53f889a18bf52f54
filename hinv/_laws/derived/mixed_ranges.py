"""The ranges of integers in a mixture: where a wide lattice is all that there is."""

import math
from collections.abc import Sequence

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import NOISE_MARGIN
from ..._numerics.floats import EMPTY, LOWER, UPPER, Floats, Mask, integer_below, ragged
from ..base import MOST_INTERVALS, Law, Ranges
from ..integers import climbs_by_integers
from ..request import Request

# A range shorter than this is listed.
_SHORTEST = 64
# A component has ended where its tail is this share of the smallest error that matters.
_ENDED_SHARE = 0.01
# Where a component that is only a CDF is tried for steps, as shares of its range.
_TRIED = np.geomspace(1e-6, 1, 64)


def joined_ranges(
    weighted: Sequence[tuple[float, Law]], request: Request
) -> tuple[Ranges | None, Floats]:
    """Return the mixture's ranges, and its atoms with the values of the ranges cut away."""
    atoms = np.unique(np.concatenate([part.atoms for _, part in weighted]))
    ranges = [part.ranges for _, part in weighted if part.ranges]
    if not ranges:
        return None, atoms
    offset = max(ranges, key=lambda each: (each.last - each.first).sum()).offset
    # Other mass, from each low to its high, breaks a range.
    blocks = [np.array([atoms, atoms])]
    for weight, part in weighted:
        if not part.discrete:
            low, high = _extent(part, weight, request)
            if part.pdf is None and climbs_by_integers(part, low + (high - low) * _TRIED, offset):
                ranges.append(Ranges(offset, *integer_below(np.array([[low], [high]]), offset)))
            else:
                blocks.append(np.array([[low], [high]]))
    moved = [_in_terms_of(each, offset) for each in ranges]
    foreign = [each for each in moved if each.offset != offset]
    blocks += [np.array([each.first, each.last]) + each.offset for each in foreign]
    low, high = np.concatenate(blocks, axis=1)
    opens = -integer_below(-low, -offset)
    closes = integer_below(high, offset) + 1
    first, last = np.hstack(
        [each[1:] for each in moved if each.offset == offset] or [(EMPTY, EMPTY)]
    )
    cuts = np.unique(np.concatenate([first, last + 1, opens, closes]))
    starts = cuts[:-1]
    ends = cuts[1:] - 1
    inside = _covered(starts, first, last + 1)
    kept = inside & ~_covered(starts, opens, closes) & (ends - starts >= _SHORTEST)
    listed = [Ranges(offset, starts[inside & ~kept], ends[inside & ~kept]), *foreign]
    return Ranges(offset, starts[kept], ends[kept]), np.union1d(atoms, _values(listed))


def _in_terms_of(ranges: Ranges, offset: float) -> Ranges:
    """Give ranges the other offset, if that leaves their values the same to the bit."""
    step = ranges.offset - offset
    dyadic = (offset * 1024).is_integer() and step.is_integer()
    return Ranges(offset, ranges.first + step, ranges.last + step) if dyadic else ranges


def _covered(k: Floats, opens: Floats, closes: Floats) -> Mask:
    return np.sort(opens).searchsorted(k, "right") > np.sort(closes).searchsorted(k, "right")


def _extent(part: Law, weight: float, request: Request) -> tuple[float, float]:
    ends = []
    for side in (LOWER, UPPER):
        level = max(_ENDED_SHARE * request.finest / weight, NOISE_MARGIN * part.tail_noise(side))
        x, mass = part.point_at(side, min(level, 0.01))
        ends.append(part.support[side] if math.isnan(mass) else x)
    return ends[LOWER], ends[UPPER]


def _values(listed: list[Ranges]) -> Floats:
    count = sum((ranges.last - ranges.first + 1).sum() for ranges in listed)
    if count > MOST_INTERVALS // 3:  # each also cuts the rows of what lies between them
        low = min(ranges.first.min(initial=np.inf) + ranges.offset for ranges in listed)
        raise Refusal(
            f"From x = {low:.6g} on, about {count:.2g} values of a discrete component lie among "
            "the mass of another, and each would take intervals of its own. Build a generator for "
            "each component, and choose between them with one more uniform."
        )
    values = []
    for offset, first, last in listed:
        owner, rank = ragged((last - first + 1).astype(np.intp))
        values.append(first[owner] + (rank - 1) + offset)
    return np.concatenate(values)
