"""Fit cf(t) / t on panels, and integrate the fit for the CDF by the formula of Gil-Pelaez.

F(x) = mass / 2 - Im(integral of exp(-itx) cf(t) / t over t > 0) / pi. Each panel takes a factor
exp(itc) out of the function first, so that what is left hardly oscillates.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..._numerics.floats import EMPTY, ROUNDING, Floats, Mask, ragged, ulp
from ..._numerics.probing import note_progress
from ..sums.legendre import Complex, fourier_integral

Characteristic = Callable[[Floats], Complex]

_TERMS = 24
# Gauss nodes, rounded to a few bits. A round location times such a t is exact, in the user's
# formula too, so that a law far from 0 keeps its phase.
_NODES = np.rint(legendre.leggauss(_TERMS)[0] * 2**11) / 2**11
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _TERMS - 1))
# Far out, all such nodes are integers, at which np.sinc is 0. These places lie on no binary grid.
_OFF_THE_GRID = np.array([[1 - math.sqrt(2)], [1 / math.e]])
# The steps, over a panel's half-width, by which the phase is followed without losing a turn.
_STEPS = np.exp2(np.arange(-45.0, 0, 6))
# Up to this many panels, the fit goes on to rounding, which takes the tails further.
_FEW_PANELS = 200
_PANEL_ROUNDING = 2 * ROUNDING
# A miss between the nodes counts if it is this many times the error that the series shows.
_CLEAR_MISS = 32
# The first panel may hold a power of t, whose series hides this much more than it shows.
_FIRST_CAUTION = 16
# The first panel is halved this many times at once, and not under the second number.
_HALVINGS = 16
_LEAST_T = 2.0**-1000
# Several singular points can be told apart once their phases differ by this much over half a
# panel. The fit then has this many nodes for each unknown, and must be this well conditioned.
_APART = 40.0
_OVERSAMPLING = 3
_CONDITION = 1e-3
_MOST_CENTRES = 8
# Its nodes have few bits, which keeps the phase exact, or else all, which no period can match.
_JOINT_NODE_BITS = (23, 53)


class Samples(NamedTuple):
    """Values of the function that a fit must reproduce. They show peaks between its nodes."""

    t: Floats
    values: Complex


class Spectrum(NamedTuple):
    """The panels of a fit. `series` is the width times cf(t) exp(-it centre) / t."""

    a: Floats
    b: Floats
    centres: Floats
    series: Complex
    errors: Floats  # in the CDF

    def chosen(self, which: Mask) -> "Spectrum":
        """Return some of the panels."""
        return Spectrum._make(each[..., which] for each in self)

    def tail(self, mass: float, side: int, x: Floats) -> Floats:
        """Return the mass on this side of each x."""
        from scipy import special

        note_progress(x.size)
        middles = (self.a + self.b) / 2
        halves = (self.b - self.a) / 2
        integral = fourier_integral(self.series, middles, halves, -x, -self.centres).imag
        first = self.a.argmin()  # its series leaves out mass / t
        integral -= mass * special.sici((x - self.centres[first]) * self.b[first])[0]
        return mass / 2 + (2 * side - 1) * integral / math.pi


def fit_spectrum(
    cf: Characteristic,
    mass: float,
    reach: tuple[float, float],
    samples: Samples,
    *,
    needed: float,
    most_panels: int,
    breaks: Floats = EMPTY,
    other_nodes: bool = False,
    noise: float = 0.0,
) -> Spectrum:
    """Fit from 0 to the end of `reach`, on panels that double from its start.

    Panels are split until the errors add up to less than `needed`. `breaks` are singular points,
    and `noise` is an error of each panel that no split would lessen.
    """
    powers = np.arange(math.floor(math.log2(reach[0])), math.ceil(math.log2(reach[1])) + 1)
    edges = np.ldexp(1.5 if other_nodes else 1.0, powers)

    def fitted(a: Floats, b: Floats, inherited: Floats | None = None) -> Spectrum:
        return _fitted(cf, mass, a, b, 0 * a if inherited is None else inherited, breaks, samples)

    fit = _joined([_from_zero(fitted, edges[0], mass), fitted(edges[:-1], edges[1:])])
    joint = []
    if 2 <= breaks.size <= _MOST_CENTRES:
        apart = ((fit.b - fit.a) / 2 * np.diff(breaks).min() >= _APART) & (fit.a > 0)
        for index in np.flatnonzero(apart & (fit.errors > _PANEL_ROUNDING)).tolist():
            for bits in _JOINT_NODE_BITS:
                several = _fitted_jointly(cf, fit.a[index], fit.b[index], breaks, bits)
                if several.errors.sum() < max(_CONDITION * fit.errors[index], _PANEL_ROUNDING):
                    joint.append(several)
                    break
        fit = fit.chosen(~np.isin(fit.a, [each.a[0] for each in joint]))
    while True:
        aim = max(_PANEL_ROUNDING * mass, noise)
        if fit.a.size > _FEW_PANELS:
            aim = max(aim, needed / fit.a.size) if fit.errors.sum() > needed else math.inf
        aim = max(
            aim, 1e-3 * fit.errors[fit.a > 0].max()
        )  # the worst first, in case the panels run out
        splits = (fit.errors > aim) & (fit.a > 0) & (fit.b - fit.a > 2.0**-30 * fit.b)
        if not splits.any() or fit.a.size + splits.sum() > most_panels:
            return _joined([fit, *joint])
        old = fit.chosen(splits)
        cut = (old.a + old.b) / 2
        new = fitted(np.append(old.a, cut), np.append(cut, old.b), np.tile(old.centres, 2))
        fit = _joined([fit.chosen(~splits), new])


def _from_zero(fitted: Callable[[Floats, Floats], Spectrum], end: float, mass: float) -> Spectrum:
    """Halve the first panel for as long as that pays.

    A heavy tail is a power of t at 0, and needs many halvings. But each adds the formula's noise.
    """
    first = fitted(np.zeros(1), np.array([end]))
    rest = first.chosen(np.zeros(1, bool))
    count = 2
    while True:
        added = np.append(0, np.maximum(rest.errors - _PANEL_ROUNDING * mass, 0).cumsum())
        totals = np.maximum(first.errors, _PANEL_ROUNDING * mass) + added
        if totals.min() <= added[-1] + _PANEL_ROUNDING * mass or first.b[-1] < _LEAST_T:
            best = first.b[(totals <= 1.5 * totals.min()).argmax()]
            return _joined([first.chosen(first.b == best), rest.chosen(rest.a >= best)])
        b = np.ldexp(first.b[-1], -np.arange(1, count + 1))
        both = fitted(np.append(0 * b, b), np.append(b, 2 * b))
        first = _joined([first, both.chosen(both.a == 0)])
        rest = _joined([rest, both.chosen(both.a > 0)])
        count = min(2 * count, _HALVINGS)


def phase_slopes(cf: Characteristic, t: Floats, scale: Floats) -> Floats:
    """Return the slope of the phase from each t over an eighth of `scale`."""
    points = t + np.maximum(
        np.append(0, _STEPS)[:, None] * scale, (np.arange(_STEPS.size + 1) > 0)[:, None] * ulp(t)
    )
    values = cf(points.ravel()).reshape(points.shape)
    slopes = np.zeros(t.size)
    for step, value in zip(points[1:] - t, values[1:], strict=True):
        slopes += np.nan_to_num(np.angle(value / values[0] * np.exp(-1j * slopes * step)) / step)
    return slopes


def _joined(fits: list[Spectrum]) -> Spectrum:
    return Spectrum(*(np.concatenate(each, axis=-1) for each in zip(*fits, strict=True)))


def _fitted(
    cf: Characteristic,
    mass: float,
    a: Floats,
    b: Floats,
    inherited: Floats,
    breaks: Floats,
    samples: Samples,
) -> Spectrum:
    """Try as each panel's centre the slope of the phase, its parent's, and the nearest break."""
    middle = (a + b) / 2
    half = (b - a) / 2
    t = middle + half * _NODES[:, None]
    values = cf(t.ravel()).reshape(t.shape)
    unit = np.exp2(-np.ceil(np.log2(half)) - 3)
    slopes = np.rint(phase_slopes(cf, middle, half) / unit) * unit
    places = np.append(breaks, 0)
    centres = np.array([places[np.abs(slopes[:, None] - places).argmin(axis=1)], inherited, slopes])
    rest = (values * np.exp(-1j * (centres[:, None] * t)) - np.where(a == 0, mass, 0)) * (
        2 * half / t
    )
    series = _TO_SERIES @ rest
    last, before = (np.abs(series[:, part]).mean(axis=1) for part in (np.s_[-4:], np.s_[-8:-4]))
    errors = last * np.clip(2 * np.nan_to_num(last / before), 0.1, 1) / 2
    errors = np.where(
        (a == 0) & (last > 64 * ROUNDING * mass),
        _FIRST_CAUTION * last,
        errors * np.where(a == 0, 1 / 16, 1),
    )
    best = np.nan_to_num(errors, nan=np.inf).argmin(axis=0)
    each = np.arange(a.size)
    fit = Spectrum(
        a,
        b,
        centres[best, each],
        series[best, :, each].T,
        np.nan_to_num(errors[best, each], nan=1.0),
    )
    misses = np.maximum(_misses(fit, samples), _misses_off_the_grid(fit, cf))
    is_clear = misses > _CLEAR_MISS * np.maximum(fit.errors, ROUNDING)
    return fit._replace(errors=np.where(is_clear, misses, fit.errors))


def _misses_off_the_grid(fit: Spectrum, cf: Characteristic) -> Floats:
    """Return each panel's error in the modulus alone, since the phase at such a t is rounded."""
    width = fit.b - fit.a
    t = fit.a + width * (1 + _OFF_THE_GRID) / 2
    moduli = np.abs(cf(t.ravel())).reshape(t.shape) * (width / t)
    fitted = np.abs(legendre.legval(_OFF_THE_GRID, fit.series, tensor=False))
    return np.where(fit.a > 0, np.abs(fitted - moduli).max(axis=0) / math.pi, 0)


def _misses(fit: Spectrum, samples: Samples) -> Floats:
    """Return the error of each panel that the samples show."""
    first, last = np.where(fit.a > 0, samples.t.searchsorted([fit.a, fit.b]), 0)
    panel, rank = ragged(last - first)
    t, values = (each[first[panel] + rank - 1] for each in samples)
    width = (fit.b - fit.a)[panel]
    fitted = legendre.legval((t - fit.a[panel]) / width * 2 - 1, fit.series[:, panel], tensor=False)
    misses = (
        np.abs(fitted - values * np.exp(-1j * (fit.centres[panel] * t)) * (width / t)) / math.pi
    )
    worst = np.zeros(fit.a.size)
    np.maximum.at(worst, panel, misses)
    return worst


def _fitted_jointly(cf: Characteristic, a: float, b: float, breaks: Floats, bits: int) -> Spectrum:
    """Fit a sum of one series for each singular point, by least squares."""
    count = _OVERSAMPLING * _TERMS * breaks.size
    nodes = np.rint(np.cos(np.pi * (np.arange(count) + 0.5) / count) * 2.0**bits) / 2.0**bits
    t = (a + b) / 2 + (b - a) / 2 * nodes
    norms = np.sqrt(2 * np.arange(_TERMS) + 1.0)
    basis = (
        np.exp(1j * np.outer(t, breaks))[:, :, None]
        * (legendre.legvander(nodes, _TERMS - 1) * norms)[:, None]
    )
    basis = basis.reshape(count, -1)
    values = np.nan_to_num(cf(t) * ((b - a) / t), nan=1.0)
    solution, _, rank, _ = np.linalg.lstsq(basis, values, rcond=_CONDITION)
    error = np.abs(basis @ solution - values).max() if rank == solution.size else math.inf
    each = np.ones(breaks.size)
    series = (solution.reshape(breaks.size, _TERMS) * norms).T
    return Spectrum(a * each, b * each, breaks, series, error / breaks.size / 2 * each)
