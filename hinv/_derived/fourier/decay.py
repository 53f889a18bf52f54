"""Scan a characteristic function: where it starts to fall, and how it ends.

What cf(t) exp(-itc) tends to for large t is an atom at c. If it falls like a power of t, the
density has a pole or a kink there.
"""

import math
from typing import NamedTuple, NoReturn

import numpy as np
from numpy.polynomial import chebyshev

from ..._errors import InversionError
from ..._numerics.floats import ROUNDING, Floats
from ..sums.legendre import Complex
from .spectrum import Characteristic, Samples, phase_slopes

# Samples in each doubling of t, and the doublings that are asked at once.
_PER_OCTAVE = 4
_OCTAVES = 16
# The function has begun to fall once it has lost this much. It is followed for so many doublings.
_FIRST_DROP = 1e-4
_FOLLOWED = 192
# It has ended when it stays under this for so many doublings.
_NEGLIGIBLE = 1e-16
_QUIET_OCTAVES = 3
# How far past 1 it may round, and the largest remainder that is taken for noise in its formula.
_OVERSHOOT = 1e-9
_NOISE = 1e-6
# A return between samples is looked for on an even grid, and at the periods of decimal lattices.
_GRID_POINTS = {False: 2**14, True: 2**10}  # by whether each point costs a call
_PERIODS = 2 * math.pi * np.outer(10.0 ** np.arange(-9, 10), [1, 2, 4, 5]).ravel()
# The phase is a series of this degree in 1 / t, fitted on this many points while c t has digits.
_PHASE_DEGREE = 12
_PHASE_POINTS = 256
_LARGEST_PHASE = 2.0**40


class Decay(NamedTuple):
    """What the measure_decay found. `rest` is the function of X - centre, less the atom."""

    rest: Characteristic
    reach: tuple[float, float]  # the t from which it falls, and at which it may be cut off
    width: float  # the t at which half of its fall is done
    samples: Samples
    centre: float = 0.0
    atom: float = 0.0
    power: float = 0.0  # with which it still falls at the end of `reach`
    error: float = 0.0


def measure_decay(cf: Characteristic, breaks: Floats, is_scalar: bool) -> Decay:
    """Check the function, and find out how it ends. `breaks` are likely singular points."""
    t, size = _followed(cf)
    start = float(t[max(int((size < 1 - _FIRST_DROP).argmax()) - 1, 0)])
    rest = cf
    decay = Decay(cf, (start, float(t[-1])), start, Samples(t[:0], np.empty(0, complex)))
    if size[-1] > _NEGLIGIBLE:
        decay = _unfinished(decay, t, size)
    if t[-1] > 2.0**24 * start and size[-1] > 0 and not decay.error:
        decay = _centred(decay, t, size, breaks)
        rest = decay.rest
    if decay.atom:
        decay = decay._replace(rest=lambda t: rest(t) - decay.atom)
        size = np.abs(decay.rest(t))
        end = t[min(int(np.flatnonzero(size > 2 * _NEGLIGIBLE).max(initial=0)) + 1, t.size - 1)]
        decay = decay._replace(reach=(min(start, end), float(end)))
    decay = decay._replace(width=float(t[(size <= (size[0] + size[-1]) / 2).argmax()]))
    # A slow fall has no one width. The place where it starts then gives the scale.
    return _with_returns(decay._replace(width=min(decay.width, 2**10 * start)), is_scalar)


def refuse(fault: str, remedy: str = "Check the formula and its parameters.") -> NoReturn:
    """Refuse a function that belongs to no law."""
    raise InversionError(f"`cf` is not a characteristic function: {fault}. {remedy}")


def _followed(cf: Characteristic) -> tuple[Floats, Floats]:
    """Return the modulus from where it is still 1, to where it ends or has been followed enough."""
    steps = np.exp2((np.arange(_OCTAVES * _PER_OCTAVE) + 0.37) / _PER_OCTAVE)
    low = -_OCTAVES
    while not np.abs(cf(np.ldexp(steps[:8], low)) - 1).max() < _FIRST_DROP / 16:
        if (low := low - _OCTAVES) < -1000:
            refuse(
                f"it is {cf(np.array([1e-100]))[0]:.6g} at t = 1e-100, and must tend to 1 at 0",
                "Divide it by its value at 0. If it is 0 / 0 there, write it with expm1 or sinc.",
            )
    t = size = np.empty(0)
    quiet = np.ones(_QUIET_OCTAVES * _PER_OCTAVE)
    for octave in range(low, 1000, _OCTAVES):
        t = np.append(t, np.ldexp(steps, octave))
        size = np.append(size, np.abs(cf(t[-steps.size :])))
        ended = np.flatnonzero(np.convolve(size <= _NEGLIGIBLE, quiet, "valid") == quiet.size)
        wrong = np.flatnonzero(~(size <= 1 + _OVERSHOOT))
        if ended.size and not (wrong.size and wrong[0] < ended[0]):
            return t[: ended[0] + 1], size[: ended[0] + 1]
        fallen = np.flatnonzero(size < 1 - _FIRST_DROP)
        if wrong.size:  # far out, a formula may overflow
            at = wrong[0]
            if at and (
                size[at - 1] < _NOISE or (fallen.size and at - fallen[0] > 64 * _PER_OCTAVE)
            ):
                return t[:at], size[:at]
            refuse(
                f"its modulus is {size[at]:.12g} at t = {t[at]:.6g}, and must be 1 at most",
                "Check the formula and its parameters. A moment-generating function takes 1j * t.",
            )
        if fallen.size and t.size - fallen[0] > _FOLLOWED * _PER_OCTAVE:
            break
    return t, size


def _unfinished(decay: Decay, t: Floats, size: Floats) -> Decay:
    """Tell an atom from a power of t, and both from noise and from a lattice."""
    last = size[-t.size // 8 :]
    if np.ptp(last) <= 16 * ROUNDING:
        return decay._replace(atom=min(float(np.median(last)), 1.0))
    logs = np.log(last)
    span = math.log(t[-1] / t[-last.size])
    line = np.linspace(logs[0], logs[-1], last.size)
    if logs[-1] < logs[0] and np.abs(logs - line).max() < 1e-13:
        return decay._replace(power=float(logs[0] - logs[-1]) / span)
    if (np.diff(last) <= 0).all():  # an atom that is still being approached, or no simple power
        return decay._replace(atom=float(last[-1]), error=float(last[0] - last[-1]) * 8)
    if (level := float(last.max())) > _NOISE:
        _refuse_atoms(float(t[-last.size + last.argmax()]), level)
    end = t[min(np.flatnonzero(size > 4 * level).max() + 1, t.size - 1)]
    return decay._replace(reach=(decay.reach[0], float(end)), error=4 * level)


def _refuse_atoms(t: float, size: float) -> NoReturn:
    raise InversionError(
        f"The characteristic function keeps coming back, to {size:.3g} at t = {t:.6g}. So the law "
        "has several atoms, as one on a lattice has, or nearly so. Describe it by its masses, or "
        "build it with Distribution.compound, sum or mixture."
    )


def _with_returns(decay: Decay, is_scalar: bool) -> Decay:
    """A law with many narrow peaks has a function that dies away and then returns."""
    step = 2.0 ** math.ceil(math.log2(2 * decay.width))
    t = step * np.arange(1.0, _GRID_POINTS[is_scalar] + 1)
    values = decay.rest(t)
    end = decay.reach[1]
    periods = _PERIODS[max(end, t[-1]) < _PERIODS]
    far = np.append(t, periods)
    size = np.abs(np.append(values, decay.rest(periods)))
    seen = (size > 100 * max(_NEGLIGIBLE, decay.error)) & (size <= 1 + _OVERSHOOT) & (far > end)
    if seen.any():
        if (end := far[seen].max()) > t[-1] / 2:
            _refuse_atoms(end, size[far == end][0])
        end += step
    kept = (t < end) & (np.abs(values) <= 1 + _OVERSHOOT)
    return decay._replace(reach=(decay.reach[0], end), samples=Samples(t[kept], values[kept]))


def _centred(decay: Decay, t: Floats, size: Floats, breaks: Floats) -> Decay:
    """Find the singular point c. Far out, c t has no digits left, so a model gives the phase."""
    cf = decay.rest
    octaves = t[::_PER_OCTAVE]
    slopes = phase_slopes(cf, octaves, octaves / 2)
    exact = np.logical_and.accumulate(np.abs(slopes) * octaves < _LARGEST_PHASE)
    centre = float(slopes[exact][-1])
    noise = ROUNDING * abs(centre) * float((t * size).max())
    if exact.all() or noise < 8 * ROUNDING:
        return decay
    last = _LARGEST_PHASE / abs(centre)
    starts = np.exp2(np.arange(math.floor(math.log2(decay.reach[0])), math.log2(last) - 12))
    models = [_phase_model(cf, centre, start, last, bool(decay.atom)) for start in starts.tolist()]
    # An error in the phase acts over all the doublings that follow.
    weights = [size[t >= start].sum() * math.log(2) / _PER_OCTAVE / math.pi for start in starts]
    errors = [
        model[2] * min(w, 40 * size[t >= start][0])
        for model, w, start in zip(models, weights, starts, strict=True)
    ]
    if not errors or not min(errors) < min(noise, _NOISE):
        return decay._replace(
            atom=0.0,
            power=0.0,
            error=float(size[t > last].max(initial=0)),
            reach=(decay.reach[0], min(last, decay.reach[1])),
        )
    best = int(np.argmin(errors))
    centre, series, _ = models[best]
    start = starts[best]
    near = breaks[np.abs(breaks - centre) <= 4 * math.ulp(centre)]
    centre = float(near[0]) if near.size else centre

    def centred(t: Floats) -> Complex:
        values = cf(t)
        modelled = np.abs(values) * np.exp(
            1j * chebyshev.chebval(np.minimum(2 * start / t - 1, 1), series)
        )
        return np.where(t < start, values * np.exp(-1j * (centre * t)), modelled)

    end = min(decay.reach[1], 2.0**54 / math.ulp(centre))
    return decay._replace(
        rest=centred, centre=centre, error=errors[best], reach=(decay.reach[0], end)
    )


def _phase_model(
    cf: Characteristic, guess: float, start: float, last: float, ends_at_zero: bool
) -> tuple[float, Floats, float]:
    """Fit the phase as c t plus a series in 1 / t. Return c, the series, and its likely error."""
    share = np.cos(np.pi / 2 * (np.arange(_PHASE_POINTS) + 0.5) / _PHASE_POINTS) ** 2
    t = np.union1d(start / share[start / share < last], np.geomspace(start, last, _PHASE_POINTS))
    mantissa, exponent = np.frexp(t)
    t = np.ldexp(np.rint(mantissa * 2**20), exponent - 20)
    # In two halves of its bits, c times these t is exact.
    high = math.ldexp(
        round(math.ldexp(guess, 26 - math.frexp(guess)[1])), math.frexp(guess)[1] - 26
    )
    turned = cf(t) * np.exp(-1j * (high * t)) * np.exp(-1j * ((guess - high) * t))
    phase = np.nan_to_num(np.unwrap(np.angle(turned[::-1]))[::-1], nan=1.0)
    weight = 1 / (1 + abs(guess) * t)
    basis = chebyshev.chebvander(2 * start / t - 1, _PHASE_DEGREE)
    at_the_end = (-1.0) ** np.arange(_PHASE_DEGREE + 1)
    if ends_at_zero:
        basis = basis - at_the_end
    design = np.column_stack([basis, abs(guess) * t]) * weight[:, None]
    fits = [
        np.linalg.lstsq(design[part], (phase * weight)[part])[0]
        for part in (np.s_[:], np.s_[::2], np.s_[1::2])
    ]
    for fit in fits:
        if ends_at_zero:
            fit[0] -= fit[:-1] @ at_the_end
    spread = np.abs(chebyshev.chebval(np.linspace(-1, 1, 17), (fits[1] - fits[2])[:-1])).max()
    missed = np.abs(
        phase * weight - design @ np.append(0 if ends_at_zero else fits[0][0], fits[0][1:])
    ).max()
    error = spread + max(missed - 4 * ROUNDING, 0) * 16 * (1 + abs(guess) * start) + 2 * ROUNDING
    return guess + abs(guess) * float(fits[0][-1]), fits[0][:-1], float(error)
