"""The integral of a hazard, in stretches that each add about as much as all before them."""

import functools
import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._errors import InversionError, Refusal, in_place
from .._laws.base import Law, MasslessError
from .._laws.densities.density import density_law
from .._laws.densities.probes import first_probes
from .._laws.densities.sampled import Density
from .._laws.request import Request
from .._numerics.accuracy import FAR_RESOLUTION, LEFT_OUT_SHARE, NEGLIGIBLE_SHARE
from .._numerics.floats import LARGEST, LOWER, Floats, Indices, Mask
from .._numerics.search import first_failure

# Points in each doubling of the time, for the rough integral that chooses the stretches.
_ROUGH_POINTS = 8
_DISTANCES = [
    np.exp2(np.arange(a, b, 1 / _ROUGH_POINTS)) for a, b in ((-1000, 12), (12, 64), (64, 1023))
]
# The first stretch ends near this integral. A cross-check takes the other, and so other nodes.
_FIRST_INTEGRAL = {False: 1.0, True: 0.7}
# The shares of the screen's points for the first stretch, and for each later one.
_SCREEN_SHARES = (2 / 3, 1 / 6)
# Where narrow peaks keep coming, a stretch is this many times as long as the last at most.
_LONGER = 2.0
# Within this many floats of a finite end, a hazard like c / distance is integrated in closed form.
_POLE_FLOATS = 2.0**16
# The finest resolution that a quadrature is asked for. Beyond it there is only rounding.
_FINEST = 2e-14
# The times up to which an infinite hazard is looked for, in turn.
_REACHES = (2.0**12, 2.0**64, math.inf)
# Past this integral the survivors underflow, and past this rate an infinite one is an overflow.
_NO_SURVIVORS = 746.0
_OVERFLOWING = 1e150


class Stretch(NamedTuple):
    """The hazard on a stretch of time, as a law and its total."""

    start: float
    before: float
    total: float
    law: Law | None


class CumulativeHazard:
    """H(x) from the lower end of `support`, until it reaches `enough`.

    By default, that is as far as any mass that matters survives.
    """

    def __init__(self, hazard: Density, request: Request, enough: float | None = None) -> None:
        self._hazard = hazard
        self._request = request
        low, self._high = hazard.support
        self._enough = enough or -math.log(NEGLIGIBLE_SHARE * request.finest)
        self.stretches: list[Stretch] = []
        self.end = low
        self.total = 0.0
        self._power = 0.0  # of the distance from a finite end, with which the sf then falls
        x, rough = self._rough_integral()
        if not x.size:  # the support is a point or two
            return
        x, rough = self._with_patterns(x, rough)
        last = self._before_a_pole()
        while self.end < last and self.total < self._enough:
            step = max(
                _FIRST_INTEGRAL[request.cross_check], min(self.total, self._enough - self.total)
            )
            done = rough[max(int(x.searchsorted(self.end, side="right")) - 1, 0)]
            at = rough.searchsorted(done + step)
            # A hazard like 1 / t is still adding up at the largest float, and has no total.
            still_grows = self.end < x[-1] and rough[-1] - rough[-_ROUGH_POINTS:][0] > 1e-3
            if at == x.size and still_grows and math.isinf(last):
                at -= 1
            end = min(x[at], last) if at < x.size else last
            # The rough integral may miss most of a pattern, and a stretch would then hold too much.
            if self.stretches and (self._hazard.features[0] >= self.stretches[-1].start).sum() > 1:
                end = min(end, self.end + _LONGER * (self.end - self.stretches[-1].start))
            self._add(end)

    @property
    def survivors(self) -> float:
        """The mass that is left at the upper end of the support."""
        return 0.0 if self._power or self.total >= self._enough else math.exp(-self.total)

    @property
    def unfollowed(self) -> float:
        """The most mass that may lie beyond the last stretch, and be left out."""
        return math.exp(-self._enough)

    def __call__(self, x: Floats) -> Floats:
        """Return H(x)."""
        result = np.zeros(x.size)
        for stretch, here in self._by_stretch(x):
            share = stretch.law.tail(LOWER, x[here]) if stretch.law else 0.0
            result[here] = stretch.before + stretch.total * share
        beyond = x > self.end
        if self._power:
            left = (self._high - x[beyond]) / (self._high - self.end)
            result[beyond] = self.total - self._power * np.log(left)
        elif self.total >= self._enough:
            result[beyond] = np.inf
        return result

    def rate(self, x: Floats) -> Floats:
        """Return the slope of H, where it was integrated."""
        result = np.zeros(x.size)
        for stretch, here in self._by_stretch(x):
            if stretch.law and stretch.law.pdf:
                result[here] = stretch.total * stretch.law.pdf(x[here])
        return result

    def _by_stretch(self, x: Floats) -> list[tuple[Stretch, Mask]]:
        if not self.stretches:
            return []
        owner = np.searchsorted([each.start for each in self.stretches[1:]], x, side="right")
        return [(self.stretches[index], owner == index) for index in np.unique(owner).tolist()]

    def _rough_integral(self) -> tuple[Floats, Floats]:
        """Far points are asked only if the near ones leave survivors."""
        low, high = self._hazard.support
        start = low if math.isfinite(low) else min(high, 0.0)
        x = np.concatenate([start - np.concatenate(_DISTANCES), high - np.concatenate(_DISTANCES)])
        x = x[np.isfinite(x)]
        for distances in _DISTANCES:
            x = np.union1d(x, start + distances)
            x = x[(x > low) & (x < high)]
            rate = np.nan_to_num(self._hazard.function(x), nan=0, posinf=LARGEST)
            rough = _lower_sums(x, rate)
            if not x.size:
                break
            if (negative := (rate < 0) & (rough < self._enough)).any():
                self._check_sign(x, rate, rough, negative)
            if rough[-1] > 2 * self._enough and math.isinf(high):
                break
        return x, rough

    def _with_patterns(self, x: Floats, rough: Floats) -> tuple[Floats, Floats]:
        """Sample the hazard more densely while anyone survives, so that narrow peaks count too."""
        reach = x.take(rough.searchsorted(self._enough), mode="clip")
        searched = replace(self._hazard, support=(self._hazard.support[LOWER], float(reach)))
        probes = first_probes(searched, searched.breakpoints, 0, self._request)
        x = np.union1d(x, probes[(probes > x[0]) & (probes < reach)])
        rate = np.nan_to_num(self._hazard.function(x), nan=0, posinf=0).clip(0)
        gaps = np.diff(x)
        sampled = rate[1:-1] * np.minimum(gaps[1:], gaps[:-1])
        # The cap keeps a probe beside a pole from hiding all that follows it.
        return x, _lower_sums(x, rate) + np.pad(
            (sampled - np.minimum(rate[:-2], rate[2:]) * gaps[1:]).clip(0, 1).cumsum(), 1, "edge"
        )

    def _check_sign(self, x: Floats, rate: Floats, rough: Floats, negative: Mask) -> None:
        gained = np.where(negative, -rate * np.gradient(x) * np.exp(-rough), 0)
        # Far out, a hazard that has died away may round to either sign.
        gained[np.abs(rate) < 1e-14 * np.median(rate[rate > 0].tolist() or [0])] = 0
        if (matters := gained.cumsum() > self._request.u_resolution).any():
            at = matters.argmax()
            raise InversionError(
                f"The hazard is negative at x = {x[at]:.6g}: {rate[at]:.3g}. A hazard is a rate, "
                "and never under 0. Fix the formula, or end the `support` before that."
            )

    def _before_a_pole(self) -> float:
        """Return where quadrature must end: at the support's end, or just before c / distance."""
        if math.isinf(self._high):
            return self._high
        near = _POLE_FLOATS * max(math.ulp(self._high), 1e-300) * np.array([1.0, 1 / 16])
        x = (self._high - near).clip(self._hazard.support[LOWER])
        powers = self._hazard.function(x) * (self._high - x)
        if powers[0] > 0 and abs(powers[1] / powers[0] - 1) < 1e-3:
            self._power = float(powers[0])
            return float(x[0])
        return self._high

    def _add(self, end: float) -> None:
        """An error in H moves the CDF by its size times the sf, and the sf by that share."""
        request = self._request
        expected = 2 * max(self.total, 1)
        allowed = min(
            request.u_resolution * math.exp(min(self.total, 700)),
            request.tail_resolution,
            FAR_RESOLUTION,
        )
        finer = request.but(
            u_resolution=max(min(allowed / expected / 2, 1e-8), _FINEST),
            screen_points=int(_SCREEN_SHARES[bool(self.stretches)] * request.screen_points),
            tail_limits=(0.5 if self.total else request.tail_limits[LOWER] / expected, 0.5),
        )
        try:
            law = density_law(replace(self._hazard, support=(self.end, end)), finer)
            total = math.exp(min(law.log_mass, 700))
        except MasslessError:
            law = None
            total = 0.0
        except InversionError as error:
            if math.exp(-self.total) <= LEFT_OUT_SHARE * request.u_resolution:
                self._enough = self.total  # the tail ends here, and `unfollowed` says so
                return None
            if isinstance(error, Refusal):
                scale = request.u_resolution / finer.u_resolution
                # A coarser resolution may also end the integral before this stretch.
                attainable = (error.attainable or math.inf) * scale
                attainable = min(attainable, math.exp(-self.total) / LEFT_OUT_SHARE)
                error = error.but(attainable=attainable, advice="", changes=tuple)
            place = f"In the hazard, integrated like a density from {self.end:.6g} to {end:.6g}"
            raise in_place(place, error) from error.__cause__
        if law and total > 4 * expected:  # a peak that the rough integral missed: stop inside it
            cdf = functools.partial(law.tail, LOWER)
            share = expected / total
            inside = first_failure(
                lambda x, _: cdf(x.ravel()).reshape(x.shape) < share,
                *np.clip(law.support, -LARGEST, LARGEST),
            )[1][0]
            if inside < end:
                return self._add(float(inside))
        if law:  # a narrow peak may come back
            self._hazard = replace(self._hazard, features=law.features)
        self.stretches.append(Stretch(self.end, self.total, total, law))
        self.end = end
        self.total = self.total + total


def _lower_sums(x: Floats, rate: Floats) -> Floats:
    rate = np.nan_to_num(rate, nan=0, posinf=LARGEST)
    return np.append(0, np.cumsum(np.minimum(rate[1:], rate[:-1]).clip(0) * np.diff(x)))


def closed_at_infinity(hazard: Density, request: Request) -> Density:
    """End the support where the hazard becomes infinite, so that all who are left fail there.

    One that overflows has grown past all bounds before, and leaves nobody to fail.
    """
    x = first_probes(hazard, hazard.breakpoints, 0, request)
    for reach in _REACHES:  # far points are asked only if the near ones leave survivors
        near = x[x <= max(hazard.support[LOWER], 0) + reach]
        rate = hazard.function(near)
        is_infinite = (rate[:-1] == np.inf) & (rate[1:] == np.inf)
        first = int(is_infinite.argmax()) if is_infinite.any() else near.size
        if _lower_sums(near[:first], rate[:first])[-1] > _NO_SURVIVORS:
            return hazard
        if first < near.size:
            break
    else:
        return hazard
    if not first:
        return replace(hazard, support=(hazard.support[LOWER],) * 2)
    if rate[first - 1] > _OVERFLOWING:
        return hazard

    def is_finite(points: Floats, _: Indices) -> Mask:
        return hazard.function(points.ravel()).reshape(points.shape) < np.inf

    (before,), (after,) = first_failure(is_finite, near[first - 1], near[first])
    end = min(before, after, key=lambda place: len(repr(float(place))))  # t <= 3 ends at 3 too
    return replace(hazard, support=(hazard.support[LOWER], float(end)))
