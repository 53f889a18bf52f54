"""The partial sums of a mass function on more integers than a list could hold."""

import numpy as np
from numpy.polynomial import chebyshev

from ..._errors import Refusal, in_percent
from ..._numerics.accuracy import LEFT_OUT_SHARE
from ..._numerics.floats import Floats, Function, Mask, Window, ragged, running_sum
from ..base import MOST_INTERVALS
from ..densities.panels import DEGREE, MEAN, Panels
from ..request import Request
from .mass_panels import Kind, MassPanels, mass_panels
from .mass_scan import ScanCounts, scan_masses

# Integers that are listed only to average out their rounding. More would take seconds.
_MOST_FOR_NOISE = 2**22
# A fit's error is some 4 times the noise in the values, and its mean is 4 times quieter than they.
_NOISE_GAIN = 4.0
_AVERAGED = 4.0
# The series of (D/2) / sinh(D/2) in D^2. It turns a polynomial into the one whose integral from
# k - 1/2 to k + 1/2 is the first one's value at k (Euler and Maclaurin's midpoint rule).
_MIDPOINT_TERMS = (1, -1 / 24, 7 / 5760, -31 / 967680, 127 / 154828800, -73 / 3503554560)
_SECOND_DERIVATIVE = np.pad(chebyshev.chebder(np.eye(DEGREE + 1), 2), ((0, 2), (0, 0)))


class MassSums:
    """Smooth panels are summed by their series, and the others are listed.

    `mass` is 1 at the mode. `first` and `last` bound the smooth ranges, and `atoms` are the
    other values. The sums include an estimate of what lies beyond them, `left_over`.
    """

    def __init__(
        self, mass: Function, window: Window, mode: float, effort: ScanCounts, request: Request
    ) -> None:
        seen = scan_masses(mass, window, mode, effort, request)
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
