"""Sums on a lattice, by one FFT of each term.

Terms that lie on a lattice are added exactly. Others are rounded down and rounded up, and the
true CDF lies between those of the two results.
"""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._laws.densities.panels import DEGREE, Panels
from ..._laws.request import Request
from ..._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Window
from ..atoms import MOST_ATOMS, Atoms, heavy_sums, lattice_scale
from .measure import Measure
from .random_sum import RandomSum

# A lattice's range leaves out exp(-this) of the mass on each side.
_DEPTH = 40.0
# That range is from Chernoff's bound, at these rates over a term's size, and on so many runs.
_RATES = np.exp2(np.arange(-28, 40, 0.5))[:, None]
_RUNS = 2**10
# The points of a lattice for rounded terms, and of all its terms together. More would cost seconds.
_POINTS = 2**21
_ALL_POINTS = 2**25
# A heavy tail makes the lattice coarse, and its start is then done again in shrinking windows.
# What would wrap around is damped by exp(-tilt) over twice the window. More amplifies rounding.
_MOST_WINDOWS = 6
_SHRINK = 4
_TILT = 20.0
_TILT_ERROR = 4 * math.exp(-_TILT)
# Atoms of the total with this mass are listed exactly, in sums of so many draws at most.
_HEAVY = 2.0**-18
_MOST_HEAVY_DRAWS = 64
# The steps of a tail grow by this share at least, which bounds their number.
_LEAST_RATIO = 1e-4
# The steps that one line may replace. Fewer would take too much memory.
_STRIDES = (256, 32, 4)
# The rounding of a CDF for each draw, apart from that which shows in the masses.
_FFT_ERROR = 2 * ROUNDING


class _Bracket(NamedTuple):
    """The CDF lies between two bounds, from each x up to the next."""

    x: Floats
    lower: Floats
    upper: Floats


def _terms(random_sum: RandomSum) -> list[tuple[Measure, int]]:
    return [term for group in random_sum.groups for term in group.scaled()]


def _range(random_sum: RandomSum) -> Window:
    """Return bounds on the total, from its moment-generating function."""
    from scipy import special

    terms = _terms(random_sum)
    count = random_sum.count
    starts = np.arange(0, count.masses.size, count.masses.size // _RUNS + 1)
    draws = count.first + np.array([starts, np.append(starts[1:], count.masses.size) - 1])
    masses = np.add.reduceat(count.masses, starts)
    size = max(
        np.ptp(term.ends) if random_sum.is_plain else np.abs(term.ends).max() for term, _ in terms
    )
    ends = []
    for sign in (-1, 1):
        rates = _RATES / (size or 1.0)
        logs = np.zeros(rates.shape)
        for term, copies in terms:
            tops, weights = _tops(term if sign > 0 else term.mirror)
            logs += copies * special.logsumexp(rates * tops, 1, weights, keepdims=True)
        of_total = special.logsumexp(np.maximum(*(logs * n for n in draws)), 1, masses)
        ends.append(sign * float(((of_total + _DEPTH) / rates[:, 0]).min()))
    return ends[LOWER], ends[UPPER]


def _tops(term: Measure) -> tuple[Floats, Floats]:
    """Return the upper ends and the masses of a few runs."""
    trees = [(term.atom_tree, 1.0)] if term.atoms.values.size else []
    trees += [(term.panel_tree, term.weight)] if term.panels else []
    tops, masses = [], []
    for tree, weight in trees:
        first = min(tree.first_leaf, 16 * _RUNS)
        tops.append(tree.high[first : 2 * first])
        masses.append(weight * np.abs(tree.mass[first : 2 * first]))
    return np.concatenate(tops), np.concatenate(masses)


def _total(random_sum: RandomSum, terms: Iterable[tuple[Floats, int]], size: int) -> Floats:
    """Return the total's masses on a circle, from those of the terms."""
    from scipy import fft

    logs = np.zeros(size // 2 + 1, complex)
    for masses, copies in terms:
        spectrum = fft.rfft(masses, size)
        logs.real += copies * np.log(np.abs(spectrum).clip(1e-300, 1))
        logs.imag += copies * np.angle(spectrum)
    return fft.irfft(random_sum.count.generating(logs), size)


class SharedLattice(NamedTuple):
    """The values k step / scale, for `size` integers k from `first` on, which hold the total."""

    step: int
    scale: float
    first: int
    size: int

    @classmethod
    def of(cls, random_sum: RandomSum) -> "SharedLattice | None":
        """Return the lattice of fractions on which all terms lie, if there is one."""
        if any(group.measure.panels for group in random_sum.groups):
            return None
        each = [
            np.outer(weights, term.atoms.values).ravel() for term, weights, _ in random_sum.groups
        ]
        if not (scale := lattice_scale(values := np.concatenate(each))):
            return None
        step = max(int(np.gcd.reduce(np.rint(values * scale).astype(np.int64))), 1)
        low, high = (end * scale / step for end in _range(random_sum))
        return cls(step, scale, math.floor(low), math.ceil(high - low) + 2)

    def exactly(self, random_sum: RandomSum) -> Measure | None:
        """Return the total, with the rounding of the FFT as its only error."""
        from scipy import fft

        terms = _terms(random_sum)
        if self.size > 2 * MOST_ATOMS or self.size * len(terms) > _ALL_POINTS:
            return None
        size = fft.next_fast_len(self.size, real=True)

        def wrapped(atoms: Atoms) -> Floats:
            k = np.rint(atoms.values * self.scale).astype(np.int64) // self.step
            return np.bincount(k % size, atoms.masses).astype(float)

        masses = _total(random_sum, ((wrapped(term.atoms), n) for term, n in terms), size)
        masses = np.roll(masses, -(self.first % size))
        # Rounding shows in the masses that come out negative, and is as large in the others.
        is_kept = masses > -2 * masses.min(initial=0)
        if np.count_nonzero(is_kept) > MOST_ATOMS:
            return None
        draws = random_sum.count.mean * sum(copies for _, copies in terms)
        error = float(np.abs(np.where(is_kept, 0, masses).cumsum()).max())
        error += _FFT_ERROR * (draws + math.log2(size))
        k = np.flatnonzero(is_kept)
        atoms = Atoms((self.first + k) * float(self.step) / self.scale, masses[k])
        return random_sum.inherit(Measure(atoms, error=error, noise=np.full(2, error)))


def by_rounding(random_sum: RandomSum, request: Request) -> Measure | None:
    """Return the heavy atoms exactly, and the rest in small steps within the bounds."""
    if not random_sum.is_plain and random_sum.support == (-math.inf, 0):
        mirrored = [group._replace(weights=-group.weights) for group in random_sum.groups]
        opposite = by_rounding(RandomSum(mirrored, random_sum.count), request)
        return opposite and opposite.mirror
    terms = _terms(random_sum)
    size = min(_POINTS, 1 << (_ALL_POINTS // len(terms)).bit_length() - 1)
    origins = [term.ends[LOWER] if random_sum.is_plain else 0.0 for term, _ in terms]
    start = math.fsum(origin * copies for origin, (_, copies) in zip(origins, terms, strict=True))

    def bracket(low: float, step: float, tilt: float) -> _Bracket:
        first = math.floor((low - start) / step)
        kept = size // 2 if tilt else size
        bounds = []
        for upwards in (True, False):
            rounded = (
                (_rounded(term, origin, step, upwards, size, tilt), copies)
                for origin, (term, copies) in zip(origins, terms, strict=True)
            )
            masses = np.roll(_total(random_sum, rounded, size), -(first % size))[:kept]
            bounds.append((masses * np.exp(tilt / size * np.arange(kept))).cumsum())
        x = start + step * (first + np.arange(kept, dtype=float))
        return _Bracket(x, bounds[LOWER] - _TILT_ERROR, bounds[UPPER] + _TILT_ERROR)

    low, high = _range(random_sum)
    most_draws = random_sum.count.values[-1] * sum(copies for _, copies in terms)
    if not 4 * most_draws < size:  # the rounding of each draw widens the range by a step
        return None
    step = (high - low) / (size - 2 * most_draws - 2)
    heavy = _heavy_atoms(random_sum, terms)
    whole = _without(heavy, bracket(low - most_draws * step, step, 0), random_sum.count.mass)
    is_bounded = random_sum.is_plain or random_sum.support[LOWER] == 0
    for _ in range(_MOST_WINDOWS if is_bounded else 0):
        gap = whole.upper - whole.lower
        # Only a gap that is worse than all those beyond the next window is worth another.
        end = start + step * size / 2 / _SHRINK
        least = max(float(gap[whole.x > end].max(initial=0)), request.u_resolution / 8, _HEAVY)
        if not gap.max() > 2 * least:
            break
        step = (whole.x[gap > least][-1] + 2 * step - start) / (size // 2 - 1)
        near = _without(heavy, bracket(start, step, _TILT), random_sum.count.mass)
        far = whole.x.searchsorted(near.x[-1], side="right") - 1
        whole.x[far] = near.x[-1]
        whole = _Bracket(*(np.append(a[:-1], b[far:]) for a, b in zip(near, whole, strict=True)))
    mass = random_sum.count.mass
    steps = _steps_between(whole, max(mass - heavy.mass, 0), request)
    if not any(term.panels for term, _ in terms):
        return random_sum.inherit(_judged(Measure(steps), heavy, whole, request))
    # A law with a density keeps one, on as few lines as do about as well as the steps.
    allowed = 2 * _judged(Measure(steps), heavy, whole, request).error
    for stride in _STRIDES:
        found = _judged(_lines_through(steps, stride, step), heavy, whole, request)
        if found.error <= allowed:
            break
    return random_sum.inherit(found)


def _rounded(
    term: Measure, origin: float, step: float, upwards: bool, size: int, tilt: float
) -> Floats:
    """Return a term's masses on the circle. With a tilt, those past its length are left out."""
    k = (np.ceil if upwards else np.floor)((term.atoms.values - origin) / step)
    masses = term.atoms.masses
    if term.panels:
        first, last = (term.panels.edges[[0, -1]] - origin) / step
        points = np.arange(math.floor(first), math.ceil(min(last, size) if tilt else last) + 1.0)
        k = np.append(k, points[1:] if upwards else points[:-1])
        masses = np.append(masses, np.diff(term.tail(LOWER, origin + step * points)))
    if tilt:
        masses = np.where(k < size, masses * np.exp(-tilt / size * k), 0)
    return np.bincount((k % size).astype(np.intp), masses).astype(float)


def _heavy_atoms(random_sum: RandomSum, terms: list[tuple[Measure, int]]) -> Atoms:
    """Return a part of the total that holds its heavy atoms. Light products are left out."""
    power = draw = Atoms(np.zeros(1), np.ones(1))
    for term, copies in terms:
        doubled = term.atoms
        while copies and draw.values.size:
            draw = heavy_sums(draw, doubled, _HEAVY) if copies % 2 else draw
            doubled = heavy_sums(doubled, doubled, _HEAVY) if copies > 1 else doubled
            copies //= 2
    count = random_sum.count.between(0, _MOST_HEAVY_DRAWS)
    masses = np.append(np.zeros(min(count.first, _MOST_HEAVY_DRAWS)), count.masses)[
        :_MOST_HEAVY_DRAWS
    ]
    parts = [Atoms()]
    for n, mass in enumerate(masses):
        parts.append(Atoms(power.values, mass * power.masses))
        power = heavy_sums(power, draw, _HEAVY / masses[n + 1 :].max(initial=_HEAVY))
    found = Atoms.of(*map(np.concatenate, zip(*parts, strict=True)))
    return found.trimmed(_HEAVY / 16 * found.masses.size)


def _without(heavy: Atoms, bracket: _Bracket, mass: float) -> _Bracket:
    """Return bounds on the rest. That never falls, which closes the gaps at the heavy atoms."""
    x, lower, upper = bracket
    before_the_next = np.nextafter(np.append(x[1:], 2 * x[-1] - x[-2]), -np.inf)
    lower = np.maximum.accumulate(lower - heavy.tail(LOWER, x))
    upper = np.minimum.accumulate((upper - heavy.tail(LOWER, before_the_next))[::-1])[::-1]
    rest = max(mass - heavy.mass, 0)
    return _Bracket(x, lower.clip(0, rest), upper.clip(0, rest))


def _steps_between(bracket: _Bracket, rest: float, request: Request) -> Atoms:
    """Put steps along the middle of the bounds, which are finer in the tails."""
    x, lower, upper = bracket
    relative = request.tail_resolution / 4
    height = max(float((upper - lower).max()) / 4, request.u_resolution / 8, _HEAVY / 4)
    bulk = height / relative
    ratio = max(relative, _LEAST_RATIO)
    tail = _TILT_ERROR * np.exp(np.arange(0, math.log(bulk / _TILT_ERROR), ratio))
    levels = np.concatenate([[0, rest], np.arange(0, rest, height), tail, rest - tail])
    levels = np.unique(levels.clip(0, rest))
    middle = np.maximum.accumulate(lower / 2 + upper / 2)
    inside = (levels[:-1] / 2 + levels[1:] / 2).clip(2 * _TILT_ERROR, middle[-1] - 2 * _TILT_ERROR)
    return Atoms.of(x[middle.searchsorted(inside).clip(max=x.size - 1)], np.diff(levels))


def _lines_through(steps: Atoms, stride: int, width: float) -> Measure:
    """Spread each run of steps evenly up to the next. The last gets this width at least."""
    if not steps.values.size:
        return Measure()
    starts = np.arange(0, steps.values.size, stride)
    last = steps.values[-1]
    edges = np.append(steps.values[starts], max(last + width, np.nextafter(last, np.inf)))
    masses = np.add.reduceat(steps.masses, starts)
    series = np.zeros((DEGREE + 1, masses.size))
    series[0] = masses / np.diff(edges)
    return Measure(panels=Panels(edges, series, masses, []), weight=steps.mass, breaks=edges)


def _judged(rest: Measure, heavy: Atoms, bracket: _Bracket, request: Request) -> Measure:
    """Return the total, whose errors are the distances of the rest from its bounds."""
    x, lower, upper = bracket
    of_steps = rest.atoms.tail(LOWER, x)
    of_lines = rest.tail(LOWER, np.append(x, np.inf))
    errors = np.maximum(upper - of_steps - of_lines[:-1], of_steps + of_lines[1:] - lower)
    errors += _TILT_ERROR
    mass = rest.mass + heavy.mass
    below = of_steps + of_lines[:-1] + heavy.tail(LOWER, x)
    relative = request.tail_resolution / 4
    noise = [
        errors[(v < mass / 2) & (errors > relative * v)].max(initial=0)
        for v in (below, mass - below)
    ]
    return replace(
        rest,
        atoms=Atoms.of(*map(np.concatenate, zip(heavy, rest.atoms, strict=True))),
        error=float(errors.max()),
        relative_error=relative,
        noise=np.array(noise),
    )
