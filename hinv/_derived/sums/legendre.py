"""Fourier integrals of Legendre series on panels, at a cost that does not grow with the frequency.

The mean of P_k(u) exp(i w u) over [-1, 1] is i^k times the spherical Bessel function j_k(w).
"""

import numpy as np
from numpy.typing import NDArray

from ..._numerics.floats import Floats, Indices

Complex = NDArray[np.complex128]

# Pairs of a frequency and a panel in one pass, so that they stay in the cache.
_BLOCK = 2**14
# Under each w, the terms that matter, and the order from which their ratios have converged.
# Past the last, the recurrence is stable upwards.
_REACH = (1e-8, 1e-3, 0.06, 1.0, 6.0, 24.0)
_TERMS_AND_START = ((2, 1), (5, 5), (9, 10), (16, 19), (24, 32), (24, 56))
# Past this w, a panel's integral is under the rounding of its mass.
_VANISHES = 1e18
# (sin(w) / w - 1) / w^2 in powers of w^2, for w under 1.
_SINC = (np.cumprod([-1 / (k * (k + 1)) for k in range(2, 20, 2)]))[::-1]


def fourier_integral(
    series: Complex | Floats,
    middles: Floats,
    halves: Floats,
    frequencies: Floats,
    shifts: Floats | float = 0.0,
    *,
    less_mass: bool = False,
) -> Complex:
    """Return the sum over the panels of the integral of p(y) exp(i (frequency - shift) y).

    Each column of `series` is p times the panel's width. With `less_mass`, the integral of p is
    taken off before it can cancel.
    """
    turned = series * np.array([1, 1j, -1, -1j])[np.arange(len(series)) % 4, None]
    result = np.empty(frequencies.size, complex)
    size = max(_BLOCK // middles.size, 1)
    for at in range(0, frequencies.size, size):
        s = frequencies[at : at + size, None] - shifts
        w = s * halves
        first, rest = _bessel_sums(turned, w)
        angle = np.where(np.abs(w) < _VANISHES, s * middles, 0)
        sine = np.sin(angle)
        half_sine = np.sin(angle / 2)
        less_one = -2 * half_sine * half_sine + 1j * sine
        change = series[0] * first + rest
        whole = series[0] + change
        result[at : at + size] = (whole * less_one + (change if less_mass else whole)).sum(axis=1)
    return result


def _bessel_sums(turned: Complex, w: Floats) -> tuple[Floats, Complex]:
    """Return j_0(w) - 1, and the sum of the higher terms."""
    flat = w.ravel()
    panel = np.tile(np.arange(w.shape[1]), len(w))
    first = np.full(flat.size, -1.0)
    rest = np.zeros(flat.size, complex)
    kind = np.searchsorted((*_REACH, _VANISHES), np.abs(flat))
    for index, terms_and_start in enumerate((*_TERMS_AND_START, None)):
        if not (here := np.flatnonzero(kind == index)).size:
            continue
        x = flat[here]
        if terms_and_start:
            j = _downwards(x, min(terms_and_start[0], len(turned)), terms_and_start[1], index > 3)
        else:
            j = _upwards(x, len(turned))
        first[here] = j[0] - 1 if index > 3 else x * x * np.polyval(_SINC[-2 * index - 3 :], x * x)
        rest[here] = _weighted(turned, panel[here], j)
    return first.reshape(w.shape), rest.reshape(w.shape)


def _weighted(turned: Complex, panel: Indices, j: Floats) -> Complex:
    parts = [
        np.einsum("kn,kn->n", part[1 : len(j)].take(panel, axis=1), j[1:])
        for part in (turned.real, turned.imag)
    ]
    return parts[0] + 1j * parts[1]


def _upwards(w: Floats, terms: int) -> Floats:
    j = np.empty((terms, w.size))
    inverse = 1 / w
    j[0] = np.sin(w) * inverse
    j[1] = (j[0] - np.cos(w)) * inverse
    for k in range(1, terms - 1):
        j[k + 1] = (2 * k + 1) * inverse * j[k] - j[k - 1]
    return j


def _downwards(w: Floats, terms: int, start: int, has_zeros: bool) -> Floats:
    """Take the ratios j_k / j_(k-1) from their continued fraction."""
    j = np.empty((terms, w.size))
    ratio = np.zeros(w.size)
    for k in range(start, 0, -1):
        ratio = w / (2 * k + 1 - w * ratio)
        if k < terms:
            j[k] = ratio
    j[0] = np.sinc(w / np.pi) if not has_zeros else np.sin(w) / w
    j[1] *= j[0]
    if has_zeros:  # beside a zero of j_0, the first ratio has no digits
        j[1] = np.where(np.abs(j[1]) > np.abs(j[0]), (j[0] - np.cos(w)) / w, j[1])
    for k in range(2, terms):
        j[k] *= j[k - 1]
    return j
