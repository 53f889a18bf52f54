"""A weighted sum of laws."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._errors import Refusal, in_percent
from .._laws.base import MOST_INTERVALS, Law, MasslessError, Ranges, no_mass
from .._laws.consistency import worst_of
from .._laws.integers import climbs_by_integers
from .._laws.request import Request
from .._laws.truncation import RoundingRefusal, by_differences
from .._numerics.accuracy import DIFFERENCE_SHARE, NOISE_MARGIN
from .._numerics.far_tails import LOG_UNDERFLOW
from .._numerics.floats import (
    EMPTY,
    LOWER,
    UPPER,
    WHOLE_LINE,
    Floats,
    Mask,
    Window,
    integer_below,
    ragged,
)

# Makes a component's law on a window.
OnWindow = Callable[[Window], Law]

# A range shorter than this is listed.
_SHORTEST = 64
# A component has ended where its tail is this share of the smallest error that matters.
_ENDED_SHARE = 0.01
# Where a component that is only a CDF is tried for steps, as shares of its range.
_TRIED = np.geomspace(1e-6, 1, 64)


class Mixture(Law):
    """A weighted sum of laws. The weights add up to 1."""

    source = "its components"

    def __init__(self, weighted: Sequence[tuple[float, Law]], request: Request) -> None:
        self._weighted = weighted
        parts = [part for _, part in weighted]
        ends = np.array([part.support for part in parts])
        ranges, atoms = joined_ranges(weighted, request)
        super().__init__(
            pdf=self._density if all(part.pdf for part in parts) else None,
            support=(float(ends.min()), float(ends.max())),
            breakpoints=np.concatenate([ends[np.isfinite(ends)], *(p.breakpoints for p in parts)]),
            atoms=atoms,
            ranges=ranges,
            discrete=all(part.discrete for part in parts),
            linear=all(part.discrete or part.linear for part in parts) and ranges is None,
            noise=tuple(self._noise(side, ends[:, side], request) for side in (LOWER, UPPER)),
            error=sum(weight * part.error for weight, part in weighted),
            relative_error=max(part.relative_error for part in parts),
            has_cross_check=any(part.has_cross_check for part in parts),
            is_screened=any(part.is_screened for part in parts),
            slow=any(part.slow for part in parts),
            slow_logs=any(part.slow_logs for part in parts),
            parts=tuple(weighted),
            consistency=worst_of([part.consistency for part in parts]),
        )

    @classmethod
    def of(cls, laws: Sequence[Law], weights: Floats, request: Request) -> "Mixture":
        """Mix finished laws, by weights with any total."""
        return cls(list(zip(weights / math.fsum(weights), laws, strict=True)), request)

    def _tail(self, side: int, x: Floats) -> Floats:
        terms = (weight * part.tail_anywhere(side, x) for weight, part in self._weighted)
        return sum(terms, np.zeros(x.size))

    def _density(self, x: Floats) -> Floats:
        density = np.zeros(x.size)
        for weight, part in self._weighted:
            inside = (x > part.support[0]) & (x < part.support[1])
            if part.pdf and inside.any():
                density[inside] += weight * part.pdf(x[inside])
        return density

    def _noise(self, side: int, ends: Floats, request: Request) -> float:
        """A component's noise stops at its end, and so only counts if that lies far out."""
        each = np.array([weight * part.tail_noise(side) for weight, part in self._weighted])
        if not each.any():
            return 0.0
        just_outside = np.nextafter(ends, (2 * side - 1) * np.inf)
        far_out = self._tail(side, just_outside) * request.tail_resolution < NOISE_MARGIN * each
        return float(each[far_out].sum())

    def _log_density(self, x: Floats) -> Floats:
        return self._log_sum(lambda part: part.log_density(x), x)

    def _log_masses(self, x: Floats) -> Floats:
        logs = [np.log(weight) + part.log_masses(x) for weight, part in self._weighted]
        return np.logaddexp.reduce(logs)

    def _far_log_tail(self, side: int, x: Floats, limit: float) -> Floats:
        return self._log_sum(lambda part: part.log_tail(side, x, limit), x)

    def _log_sum(self, of_part: Callable[[Law], Floats], x: Floats) -> Floats:
        total = no_mass(x)
        may_underflow = np.zeros(x.size, bool)
        for weight, part in self._weighted:
            logs = of_part(part)
            total = np.logaddexp(total, np.log(weight) + logs)
            if not part.discrete:
                may_underflow |= (logs == -np.inf) & (x > part.support[0]) & (x < part.support[1])
        # A part that has underflowed may be larger than the rest.
        return np.where(may_underflow & (total < LOG_UNDERFLOW), -np.inf, total)


def mixture_law(
    components: Sequence[OnWindow], weights: Floats, window: Window, request: Request
) -> Law:
    """Mix the components. Each is cut to the window by itself, where it can keep its digits."""
    weighted, log_mass, hidden = _cut(components, weights, window, request)
    law = Mixture(weighted, request)
    noise = law.noise[LOWER] + hidden[LOWER], law.noise[UPPER] + hidden[UPPER]
    return law.replace(log_mass=log_mass, noise=noise)


def _cut(
    components: Sequence[OnWindow], weights: Floats, window: Window, request: Request
) -> tuple[list[tuple[float, Law]], float, Floats]:
    """Return the components that have mass in the window with their shares, and that mass's log.

    The last result is the share that the other components may hide there, in each of their tails.
    """
    parts: list[Law] = []
    log_shares = []
    refusals = {}
    hidden = np.zeros(2)
    for component, weight in zip(components, weights, strict=True):
        whole = component(WHOLE_LINE)
        try:
            part = whole if window == WHOLE_LINE else component(window)
        except MasslessError as error:
            log_shares.append(-math.inf)
            if error.hidden:
                before = whole.tail_anywhere(LOWER, np.array([window[LOWER]]))[0]
                hidden[int(before > 0.5)] += weight * error.hidden
            continue
        except RoundingRefusal as refusal:
            if (rough := by_differences(whole, window)) is None:
                raise
            part = rough
            refusals[len(parts)] = refusal
        parts.append(part)
        log_shares.append(part.log_mass - whole.log_mass)
    if not parts:
        raise MasslessError(window, "no component has any there", hidden.sum() / weights.sum())
    top = max(log_shares)
    weights = (weights * np.exp(np.array(log_shares) - top))[np.isfinite(log_shares)]
    total = math.fsum(weights)
    log_mass = top + math.log(total)
    hidden = np.exp(np.log(hidden) - log_mass)
    # A component that is too noisy by itself counts only by its share of the mixture.
    noises = {k: weights[k] / total * max(parts[k].noise) for k in refusals}
    noise = sum(noises.values()) + hidden.sum()
    if noise > DIFFERENCE_SHARE * request.u_resolution:
        if hidden.sum() > noise / 2:
            raise _hidden_component(window, float(hidden.sum()), noise)
        worst = refusals[max(noises, key=noises.__getitem__)]
        raise worst.but(attainable=min(noise / DIFFERENCE_SHARE, worst.attainable or math.inf))
    return list(zip(weights / total, parts, strict=True)), log_mass, hidden


def _hidden_component(window: Window, share: float, noise: float) -> Refusal:
    return Refusal(
        f"On the domain {window}, the mass of a component of the mixture rounds to 0. The others "
        f"have so little there that it could still be {in_percent(share)} of the whole.",
        advice="Give that component an `sf` or a `logpdf`, or declare where its `support` ends.",
        attainable=noise / DIFFERENCE_SHARE,
    )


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
