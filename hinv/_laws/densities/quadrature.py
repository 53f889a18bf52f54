"""Integrate a density by adaptive Clenshaw-Curtis quadrature, all open panels at once."""

import math
from typing import NoReturn

import numpy as np

from ..._errors import Refusal
from ..._numerics.accuracy import NEGLIGIBLE_SHARE, QUADRATURE_SHARE
from ..._numerics.floats import LOWER, UPPER, Floats, Indices, Mask, between, ragged, ulp
from ..._numerics.rules import series_through
from ..request import Request
from .panels import DEGREE, FRACTIONS, MEAN, TO_SERIES, Panels, depths
from .poles import Cap, caps_near
from .sampled import Cost
from .scan import NEAREST_TO_ZERO, Scan

# The panels' errors are added in squares: the estimates are far above the truth unless they show
# noise, and noise does add up so. In a tail, each panel also keeps this share of its tolerance.
_TAIL_SHARE = 0.01
# Under this many floats, a panel's nodes would round onto each other, so it is taken as linear.
_LINEAR_FLOATS = 1024
# Under this many, the rounding of the nodes shows, and the series is fitted where they really are.
_ROUNDED_FLOATS = 2.0**42
# Limits on the work. More panels open at once than this are noise: it is refused in the bulk, and
# ends a tail. Higher limits would take a rougher density, and be slower to refuse.
_MAX_PANELS = 400_000
_MAX_OPEN_PANELS = 12_000
_MAX_TAIL_PANELS = 4000
_MAX_ROUNDS = 400
# Where each point is a call, noise is refused sooner.
_MAX_EXPENSIVE_PANELS = 3000
# A library's own quadrature that needs more panels than this is rough, and each costs it 20 ms.
_MAX_QUADRATURE_PANELS = 500
# Breakpoints that are examined for a pole. Those among more are found by the panels themselves.
_MOST_POLES = 256

# Once this many panels of the bulk fail together, slivers of some are examined for noise.
_NOISE_SAMPLE = 24
_SLIVER = 2.0**-12
_OFF_CENTRE = 0.382
# A sliver that keeps this share of its panel's relative error is noisy.
_NOISE_KEPT = 0.25
# For noise, a panel's estimate is some 3.5 times its true error, so the share may be larger.
_SHARE_WITH_NOISE = 3 * QUADRATURE_SHARE
# Panels differ in mass, and so number this many times what even ones would.
_UNEVEN = 4.0


def integrate(seen: Scan, request: Request) -> Panels:
    """Return panels that hold the mass within a share of the requested errors."""
    work = _Integration(seen, request)
    ends = np.concatenate([[0.0], seen.density.support, seen.density.breakpoints[:_MOST_POLES]])
    work.cap_poles(ends[np.isfinite(ends)])
    for _ in range(_MAX_ROUNDS):
        failing, ratio = work.failing()
        if np.count_nonzero(failing) > _NOISE_SAMPLE and work.allow_for_noise():
            failing, ratio = work.failing()
        if failing.any():
            work.split(failing, ratio)
        elif not work.cap_poles(work.spikes()):
            panels = work.panels()
            if not work.cut_at_probes(panels):
                work.check_values()
                return panels
    work.refuse()


class _Integration:
    """Consecutive panels, each with its values at the nodes, its series, mass and error."""

    def __init__(self, seen: Scan, request: Request) -> None:
        self.density = seen.density
        self.seen = seen
        self.request = request
        self.share = QUADRATURE_SHARE
        self.caps: list[Cap] = []
        self.noise = list(seen.lost)
        self.noisy_tail = [False, False]
        self.edges = seen.edges
        self.values, self.series, self.mass, self.error = self._fit(seen.edges[:-1], seen.edges[1:])

    def f(self, x: Floats) -> Floats:
        return self.density.scaled(self.density.function(x), self.seen.log_scale)

    def _fit(self, a: Floats, b: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        x = _nodes(a, b)
        width = b - a
        raw = self.f(x.ravel()).reshape(x.shape)
        f = np.where((raw > 0) & (raw < np.inf), raw, 0)
        series = TO_SERIES @ f
        floats = width / ulp(np.maximum(np.abs(a), np.abs(b)))
        rounded = np.flatnonzero((floats < _ROUNDED_FLOATS) & (floats >= _LINEAR_FLOATS))
        for part in np.array_split(rounded, 1 + rounded.size // 8192) if rounded.size else ():
            places = (x[:, part] - a[part]) / width[part] * 2 - 1
            series[:, part] = series_through(places, f[:, part])
        error = np.abs(series[-3:]).sum(axis=0)

        narrow = floats < _LINEAR_FLOATS
        if narrow.any():
            first, last = f[0, narrow], f[-1, narrow]
            share = (x[:, narrow] - x[0, narrow]) / (x[-1, narrow] - x[0, narrow])
            bend = np.abs(f[:, narrow] - first - share * (last - first)).max(axis=0)
            # Between two floats nothing more can be learnt. A zero wins, to keep a gap empty.
            single = floats[narrow] <= 2
            on_a_gap = np.minimum(first, last) == 0
            series[:, narrow] = 0
            series[0, narrow] = np.where(single & on_a_gap, 0, first / 2 + last / 2)
            series[1, narrow] = np.where(single, 0, last / 2 - first / 2)
            error[narrow] = np.where(single, 0, np.maximum(bend, on_a_gap * (first + last)))
        mass = np.maximum(MEAN @ series, 0) * width
        for cap in self.caps:
            covered = (a == cap.span[0]) & (b == cap.span[1])
            series[:, covered] = 0
            mass[covered] = cap.mass
            error[covered] = 0
        return raw, series, mass, error * width

    def _set_edges(self, edges: Floats) -> None:
        """Move to new edges, and fit only the panels that are new."""
        most = _MAX_QUADRATURE_PANELS if self.density.cost == Cost.QUADRATURE else _MAX_PANELS
        if edges.size > most + self.seen.edges.size:
            self.refuse()
        old = np.searchsorted(self.edges, edges[:-1]).clip(max=self.mass.size - 1)
        new = (self.edges[old] != edges[:-1]) | (self.edges[old + 1] != edges[1:])
        fitted = self._fit(edges[:-1][new], edges[1:][new])
        arrays = [a.take(old, axis=-1) for a in (self.values, self.series, self.mass, self.error)]
        for array, values in zip(arrays, fitted, strict=True):
            array[..., new] = values
        self.edges = edges
        self.values, self.series, self.mass, self.error = arrays

    def _allowed(self) -> float:
        return self.share * self.request.u_resolution * self.mass.sum() / math.sqrt(self.mass.size)

    def failing(self) -> tuple[Mask, Floats]:
        """Return the panels that must be split, and each panel's error over what is allowed."""
        request = self.request
        total = self.mass.sum()
        allowed = self._allowed()
        side, depth = depths(self.mass)
        finer = (
            _TAIL_SHARE * request.tail_resolution * np.maximum(depth, total * request.limits[side])
        )
        # Where the density starts or stops, go on to the very edge, so that a gap stays empty.
        finer[~(self.values.min(axis=0) > 0)] = _TAIL_SHARE * request.finest * total
        underflow = 16 * self.density.underflow(self.seen.log_scale) * np.diff(self.edges)
        finer = np.minimum(np.maximum(finer, underflow), allowed)

        for own in (LOWER, UPPER):
            in_tail = (self.error > finer) & (self.error <= allowed) & (side == own)
            if self.noisy_tail[own] or np.count_nonzero(in_tail) > _MAX_TAIL_PANELS:
                self.noisy_tail[own] = True
                self.noise[own] = self.seen.lost[own] + math.hypot(*self.error[in_tail])
                finer[side == own] = allowed
        ratio = self.error / finer
        return ratio > 1, ratio

    def allow_for_noise(self) -> bool:
        """Say whether noise in the bulk has just been found. Refuse it if it cannot average out."""
        over = np.flatnonzero((self.error > self._allowed()) & (self.mass > 0))
        if self.share == _SHARE_WITH_NOISE or over.size < _NOISE_SAMPLE:
            return False
        sample = over[:: over.size // (_NOISE_SAMPLE // 2)]
        start = self.edges[sample]
        width = np.diff(self.edges)[sample]
        start = start + _OFF_CENTRE * width
        *_, mass, error = self._fit(start, start + _SLIVER * width)
        # Detail turns smooth in a sliver of a panel, and noise stays as large.
        kept = error / mass / (self.error[sample] / self.mass[sample])
        if not np.median(kept) > _NOISE_KEPT:
            return False
        self.share = _SHARE_WITH_NOISE
        # Over n panels of like mass, the errors add up to their plain sum over the root of n.
        plain = np.median(error / mass) * self.mass[over].sum() / self.mass.sum()
        most = _MAX_OPEN_PANELS if self.density.cost == Cost.CHEAP else _MAX_EXPENSIVE_PANELS
        if (reach := plain / math.sqrt(most / _UNEVEN) / self.share) > self.request.u_resolution:
            self.refuse(float(reach))
        return True

    def split(self, failing: Mask, ratio: Floats) -> None:
        a, b = self.edges[:-1][failing], self.edges[1:][failing]
        if a.size > _MAX_OPEN_PANELS + self.seen.edges.size:
            self.refuse()
        steps = np.abs(np.diff(np.nan_to_num(self.values[:, failing], posinf=0), axis=0))
        # Around a jump, the two nodes beside it close in much faster than even pieces do.
        jumps = np.flatnonzero(steps.max(axis=0) > 0.9 * steps.sum(axis=0))
        x = _nodes(a[jumps], b[jumps])
        gap = steps[:, jumps].argmax(axis=0)
        beside = [x[gap + after, np.arange(jumps.size)] for after in (0, 1)]
        beside = [beside[0][gap > 0], beside[1][gap < DEGREE - 1]]

        pieces: Indices = np.clip(np.log10(ratio[failing]) / 2 + 2, 2, 6).astype(np.intp)
        pieces[jumps] = np.where(b[jumps] - a[jumps] < _LINEAR_FLOATS * ulp(a[jumps]), 2, 1)
        owner, rank = ragged(pieces - 1)
        a = a[owner]
        b = b[owner]
        share = rank / pieces[owner]
        cuts = np.where((a == 0) | (b == 0), a + share * (b - a), between(a, b, share))
        self._set_edges(np.unique(np.concatenate([self.edges, cuts, *beside])))

    def spikes(self) -> Floats:
        """Return the places where the panels have shrunk to a few floats around a maximum."""
        a = self.edges[:-1]
        width = np.diff(self.edges)
        tiny = (width <= 4 * ulp(a)) & (self.mass > 0)
        if not tiny.any():
            return np.empty(0)
        height = np.concatenate([[0], self.mass / width, [0]])
        return a[tiny & (height[1:-1] > height[:-2]) & (height[1:-1] >= height[2:])]

    def cap_poles(self, places: Floats) -> bool:
        """Put caps on any new poles near the places, and say whether there were some."""
        for cap in self.caps:
            places = places[np.abs(places - cap.pole) > 2 * abs(cap.reach)]
        places = places[(places >= self.edges[0]) & (places <= self.edges[-1])]
        new = caps_near(self.f, self.density.support, self._steep(places), self.request)
        if not new:
            return False
        self.caps += new
        edges = self.edges
        for cap in new:
            edges = np.union1d(edges[(edges < cap.span[0]) | (edges > cap.span[1])], cap.span)
        self.edges = edges
        self.values, self.series, self.mass, self.error = self._fit(edges[:-1], edges[1:])
        return True

    def _steep(self, places: Floats) -> Floats:
        """Keep the places towards which the density still grows over the last few floats."""
        if not places.size:
            return places
        unit = np.where(np.abs(places) > NEAREST_TO_ZERO, ulp(places), NEAREST_TO_ZERO / 4096)
        x = places + np.array([[-8.0], [8], [-4096], [4096]]) * unit
        f = self.f(x.clip(*self.density.support).ravel()).reshape(x.shape)
        return places[((f[:2] > 1.05 * f[2:]) & (f[2:] > 0)).any(axis=0)]

    def panels(self) -> Panels:
        underflow = self.density.underflow(self.seen.log_scale)
        ends = np.abs(self.edges[[0, -1]] - self.edges[self.mass.argmax()])
        lower, upper = np.array(self.noise) + underflow * ends
        return Panels(self.edges, self.series, self.mass, self.caps, (lower, upper))

    def cut_at_probes(self, panels: Panels) -> bool:
        """Cut the panels that miss something the search saw, and say whether there were any."""
        x, f = self.seen.x, self.seen.f
        if x.size < 2:
            return False
        spacing = np.gradient(x)
        allowed = 8 * self._allowed()
        telling = np.where(f == 0, f.max(), f) * spacing > allowed
        x = x[telling]
        f = f[telling]
        spacing = spacing[telling]
        # The probes are sorted, and far more than the edges: so the edges are looked up among them.
        counts = np.diff(x.searchsorted(self.edges[1:-1]), prepend=0, append=x.size)
        panel = np.arange(counts.size).repeat(counts)
        a, b = self.edges[:-1].repeat(counts), self.edges[1:].repeat(counts)
        found = panels.pdf_at(panel, x - a) * panels.total
        missed = np.abs(found - f) * np.minimum(spacing, b - a)
        if not (wrong := missed > allowed).any():
            return False
        wrong &= (x > a) & (x < b) & (b - a > _LINEAR_FLOATS * ulp(x))
        for cap in self.caps:
            wrong &= a != cap.span[0]
        if not wrong.any():
            return False
        worst_first = np.flatnonzero(wrong)[np.argsort(-missed[wrong])]
        _, one_each = np.unique(panel[worst_first], return_index=True)
        self._set_edges(np.union1d(self.edges, x[worst_first[one_each]]))
        return True

    def check_values(self) -> None:
        if not (self.values >= 0).all() or np.isinf(self.values).any():
            x, first = np.unique(_nodes(self.edges[:-1], self.edges[1:]), return_index=True)
            clear = np.abs(x) >= NEAREST_TO_ZERO
            f = self.values.ravel()[first]
            self.density.check(x[clear], f[clear], NEGLIGIBLE_SHARE * self.request.u_resolution)

    def refuse(self, attainable: float | None = None) -> NoReturn:
        self.check_values()
        error = float(np.hypot.reduce(self.error) / self.mass.sum())
        raise Refusal(
            f"The density cannot be integrated to a resolution of {self.request.u_resolution:g}: "
            f"with {self.mass.size} panels the error is still {error:.1e}, most of all near "
            f"x = {self.edges[self.error.argmax()]:.6g}. It is probably noisy, or oscillates "
            "without end.",
            advice="Write it so that no large terms cancel, or give the `cdf`.",
            attainable=attainable or error / QUADRATURE_SHARE * 2,
        )


def _nodes(a: Floats, b: Floats) -> Floats:
    x = a + FRACTIONS * (b - a)
    # One float inside, so that a jump or a pole on an edge is seen from the panel's own side.
    x[0], x[-1] = np.nextafter(a, b), np.nextafter(b, a)
    return x
