"""Sums of many terms, through the product of their characteristic functions.

That takes one pass for any number of terms. But it needs a function that ends, and its errors are
absolute, so that its tails end near 1e-11.
"""

import bisect
import functools
import math
from fractions import Fraction

import numpy as np

from ..._laws.request import Request
from ..._numerics.accuracy import COMPUTED_SHARE
from ..._numerics.floats import ROUNDING, Floats
from ..fourier.inversion import inverted
from ..fourier.spectrum import Samples, fit_spectrum, phase_slopes
from . import transforms
from .legendre import Complex
from .measure import Measure
from .random_sum import Count, RandomSum
from .transforms import LOG_GRID, on_grid

# The function is cut off where its ceiling falls under this.
NEGLIGIBLE = 2e-17
# The most samples that see its peaks, the most work on them, and the most panels of its fit. More
# would take over a few seconds.
MOST_SAMPLES = 2**16
_MOST_WORK = 2**27
_MOST_PANELS = 1000
# A function is quick to invert if it takes so few samples, and ends at this many times the first.
_FEW_SAMPLES = 2**12
_SOON = 2.0**24
# What the fit spends on each doubling of t, in samples.
_SAMPLES_FOR_AN_OCTAVE = 64
# Counts within this factor share one grid in the search for peaks.
_COUNT_RATIO = 8
# A step lets the log of the function fall by this much from the top of a peak.
_FALL_IN_A_STEP = 4.0
# A term is taken about 0 if its median lies within this many times its spread from there.
_NEAR_ZERO = 4.0


class Product:
    """The characteristic function of a sum, less a shift that keeps its phase small."""

    def __init__(self, random_sum: RandomSum) -> None:
        self.random_sum = random_sum
        measures = [group.measure for group in random_sum.groups]
        self._centres = {
            id(each): _centre(each) if random_sum.is_plain else 0.0 for each in measures
        }
        self._ceilings = {id(each): transforms.ceiling(each) for each in measures}
        exact = sum(
            Fraction(self._centres[id(measure)]) * Fraction(weight) * int(count)
            for measure, weights, counts in random_sum.groups
            for weight, count in zip(weights.tolist(), counts, strict=True)
        )
        self._shift = float(exact), float(exact - Fraction(float(exact)))

    def logs(self, t: Floats) -> Complex:
        """Return the log of the function of one draw."""

        def log_of(measure: Measure, s: Floats) -> Complex:
            return transforms.log1p(transforms.less_one(measure, s, self._centres[id(measure)]))

        return self.random_sum.logs(log_of, t)

    def cf(self, t: Floats) -> Complex:
        """Return the function of the total."""
        return self.random_sum.count.generating(self.logs(t))

    def panels_ceiling(self, measure: Measure, t: Floats) -> Floats:
        """Return a bound on what a term's panels add to its function."""
        return on_grid(self._ceilings[id(measure)], t)

    @functools.cached_property
    def _log_ceiling(self) -> Complex:
        def log_of(measure: Measure, s: Floats) -> Floats:
            return np.log((measure.atoms.mass + self.panels_ceiling(measure, s)).clip(1e-300, 1))

        return self.random_sum.logs(log_of, LOG_GRID)

    @functools.cached_property
    def _reach(self) -> tuple[Floats, Floats]:
        farthest, moment = np.zeros((2, LOG_GRID.size))
        for measure, weights, counts in self.random_sum.groups:
            own = transforms.reach(measure, self._centres[id(measure)])
            distances, moments = (on_grid(each, np.outer(weights, LOG_GRID)) for each in own)
            farthest = np.maximum(farthest, (np.abs(weights[:, None]) * distances).max(axis=0))
            moment += counts * weights**2 @ moments
        return farthest, moment

    def _falls_by(self, fall: float, draws: float) -> float:
        """Return about the least t at which the log of the function of so many draws has fallen."""
        level = 1 - min(fall / draws, 1 / 2)

        def has_fallen(t: Floats) -> np.ndarray:
            z = np.exp(self.logs(t))
            return (np.abs(z) if self.random_sum.is_plain else z.real) < level

        # The search starts where every phase is still small.
        groups = self.random_sum.groups
        size = max(np.abs(np.outer(weights, measure.ends)).max() for measure, weights, _ in groups)
        t = np.exp2(np.arange(-8.0, 8)) / size / math.sqrt(draws)
        while (fallen := has_fallen(t))[0] and t[0] > LOG_GRID[0]:
            t = t * 2.0**-15
        while not fallen.any() and t[-1] < LOG_GRID[-1]:
            fallen = has_fallen(t := t * 2.0**16)
        return float(t[fallen.argmax()] if fallen.any() else t[-1])

    def samples(self, most: float, last: float = math.inf) -> Floats | None:
        """Return t that see each peak up to the function's end or `last`, if few enough do.

        The peaks of n draws are as wide as the one at 0, or wider where `reach` says so. They stop
        where the ceiling to the n does.
        """
        count = self.random_sum.count
        heavy = count.trimmed(NEGLIGIBLE)
        top = heavy.first + heavy.masses.size - 1
        farthest, moment = self._reach
        grids = [np.empty(0)]
        while top >= max(heavy.first, 1):
            upper = count.between(top // _COUNT_RATIO + 1, top + 1)
            end = min(self._end_of(upper), last)
            if math.isinf(end):
                return None
            if end > LOG_GRID[0]:
                step = self._falls_by(_FALL_IN_A_STEP, top)
                wider = np.minimum(np.sqrt(2 * _FALL_IN_A_STEP / top / moment), 1 / farthest)
                steps = np.maximum(step, np.minimum(wider, LOG_GRID / 16))
                passed = np.append(0, (np.diff(LOG_GRID) / steps[:-1]).cumsum())
                needed = float(np.interp(end, LOG_GRID, passed)) + 2
                if not needed + sum(grid.size for grid in grids) < most:
                    return None
                grids.append(np.interp(np.arange(1, needed), passed, LOG_GRID))
            top //= _COUNT_RATIO
        t = np.unique(np.concatenate(grids))
        return t if t.size and self._work(t) <= _MOST_WORK else None

    def _end_of(self, count: Count) -> float:
        """The ceiling never rises, so a few of its values find where it has become negligible."""

        def has_ended(at: int) -> bool:
            return bool(count.generating(self._log_ceiling[[at]])[0].real < NEGLIGIBLE)

        at = bisect.bisect_left(range(LOG_GRID.size), True, key=has_ended)
        return float(LOG_GRID[at]) if at < LOG_GRID.size else math.inf

    def _work(self, t: Floats) -> float:
        points = t.size + _SAMPLES_FOR_AN_OCTAVE * math.log2(2 * t[-1] / t[0])
        return points * sum(
            weights.size * transforms.cost(measure, t[t.size // 2] * np.median(np.abs(weights)))
            for measure, weights, _ in self.random_sum.groups
        )

    def inverse(self, t: Floats, request: Request, least_error: float = 0.0) -> Measure:
        """Return the law from the function up to the last of its samples, with no term's error."""
        mass = self.random_sum.count.mass
        values = self.cf(t)
        seen = np.flatnonzero(np.abs(values) > NEGLIGIBLE)
        count = min(int(seen.max(initial=0)) + 2, t.size)
        width = self._width(t[0])
        near = np.array([width / 4])
        slope = phase_slopes(self.cf, near, near)[0]
        spectrum = fit_spectrum(
            self.cf, mass, (min(width / 4, t[0]), max(t[count - 1], width)),
            Samples(t[:count], values[:count]),
            needed=max(COMPUTED_SHARE * request.u_resolution, least_error),
            most_panels=_MOST_PANELS, other_nodes=request.cross_check,
            noise=max(ROUNDING * abs(slope) * width * mass / 4, least_error / 64),
        )  # fmt: skip
        spectrum = spectrum._replace(errors=spectrum.errors + least_error / spectrum.errors.size)
        support = self.random_sum.support
        middle = float(np.clip(self._shift[0] + slope, *support))

        def tail(side: int, x: Floats) -> Floats:
            return spectrum.tail(mass, side, (x - self._shift[0]) - self._shift[1])

        ends = np.array([end for end in support if math.isfinite(end)])
        found = inverted(spectrum, tail, mass, 1 / width, middle, support=support, breaks=ends)
        if not (panels := found.fit.panels):
            return Measure(error=mass, noise=np.full(2, mass))
        own = found.error + max(float(found.fit.errors.max()), *found.fit.noise)
        return Measure(
            panels=panels,
            weight=mass,
            breaks=found.fit.breaks,
            error=own,
            noise=np.full(2, own),
            fit_displacement=found.fit.displacement,
        )

    def _width(self, guess: float) -> float:
        """Return about the least t at which the total's function has fallen by half."""
        steps = np.exp2(np.arange(-8.0, 1))
        for _ in range(LOG_GRID.size // 32):
            under = np.abs(self.cf(guess * steps)) < self.random_sum.count.mass / 2
            if under.any() and not under[0]:
                break
            guess *= steps[0] if under[0] else 1 / steps[0]
        return float(guess * steps[under.argmax()])


def _centre(measure: Measure) -> float:
    """A pole at 0 shapes the function far out, where no other centre would keep its phase."""
    lower, _, upper = measure.quartiles
    return 0.0 if abs(measure.median) < _NEAR_ZERO * (upper - lower) else measure.median


def by_fourier(
    random_sum: RandomSum, request: Request, *, only_if_quick: bool = False
) -> Measure | None:
    """Return nothing if the sum is not smooth enough to show where its function ends."""
    product = Product(random_sum)
    t = product.samples(_FEW_SAMPLES if only_if_quick else MOST_SAMPLES)
    if t is None or (only_if_quick and t[-1] > _SOON * t[0]):
        return None
    return random_sum.inherit(product.inverse(t, request))
