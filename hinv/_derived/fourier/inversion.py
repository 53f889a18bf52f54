"""Panels of a density from a fitted characteristic function."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._laws.densities.poles import Cap
from ..._numerics.floats import EMPTY, LARGEST, LOWER, ROUNDING, UPPER, WHOLE_LINE, Floats, Window
from ..interpolate import Fit, Tail, Tolerance, interpolate
from ..searches import walk_out
from .spectrum import Spectrum

# The rounding of the sum over the panels, over the mass.
_SUMMED_ROUNDING = 8 * ROUNDING
# Probes in each doubling of the distance from the middle, and doublings in one call.
_PROBES_PER_OCTAVE = 2
_OCTAVES = 8
# The pairs of a point and a panel of the spectrum that a fit may integrate. They take some seconds.
_MOST_PAIRS = 2**24


class Inverted(NamedTuple):
    """A fit, and the error of the values that it was fitted to."""

    fit: Fit
    error: float
    probes: Floats
    cdf: Floats  # at the probes, before any fit could hide that it falls


def inverted(
    spectrum: Spectrum,
    tail: Tail,
    mass: float,
    scale: float,
    middle: float,
    *,
    support: Window = WHOLE_LINE,
    breaks: Floats = EMPTY,
    caps: tuple[Cap, ...] = (),
) -> Inverted:
    """Follow each tail from `middle` until it is lost in the error, and fit what lies between."""
    error = float(spectrum.errors.sum()) + _SUMMED_ROUNDING * mass
    points = [
        np.array([middle]),
        breaks,
        *(_outwards(tail, side, scale, middle, error, support[side]) for side in (LOWER, UPPER)),
    ]
    probes = np.unique(np.concatenate(points))
    tolerance = Tolerance(error, 1.0, (error, error), 4 * error)
    most = max(_MOST_PAIRS // (36 * spectrum.a.size), 256)
    fit = interpolate(tail, probes, breaks, tolerance, caps=caps, most_panels=most)
    return Inverted(fit, error, probes, tail(LOWER, probes))


def _outwards(
    tail: Tail, side: int, scale: float, middle: float, error: float, end: float
) -> Floats:
    """Return points from the middle to where the tail is lost in the error, or to its end."""
    outward = 2 * side - 1
    steps = np.exp2(np.arange(1, _OCTAVES * _PROBES_PER_OCTAVE + 1) / _PROBES_PER_OCTAVE)

    def grids(distance: float) -> Iterator[Floats]:
        while distance < LARGEST / 2**_OCTAVES / 8:
            x = middle + outward * distance * steps
            inside = x[outward * x < outward * end]
            if inside.size < x.size:
                yield np.append(inside, end)
                return
            yield x
            distance *= steps[-1]

    first = max(scale / 8, float(np.spacing(abs(middle))))
    along = functools.partial(tail, side)
    return walk_out(along, grids(first), has_ended=lambda v: not abs(v[-1]) > error / 2)[0]
