"""Sums of many terms, through the product of their characteristic functions.

That takes one pass for any number of terms. But it needs a sum that is smooth, and its errors are
absolute, so that its tails end near 1e-11.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev, legendre

from ..._numerics.accuracy import COMPUTED_SHARE
from ..._numerics.floats import Floats, Window
from ..._numerics.legendre import Complex, fourier_integral
from ..densities.panels import DEGREE
from ..fourier.inversion import inverted
from ..fourier.spectrum import Characteristic, Samples, fit_spectrum, phase_slopes
from ..request import Request
from .measure import Measure

_TO_LEGENDRE = np.array(
    [
        np.pad(legendre.poly2leg(chebyshev.cheb2poly(row)), (0, DEGREE - k))
        for k, row in enumerate(np.eye(DEGREE + 1))
    ]
).T
# The function is cut off where its ceiling falls under this.
NEGLIGIBLE = 2e-17
# A ceiling is tried at these t, times a term's scale.
LOG_GRID = np.exp2(np.arange(-40.0, 24, 0.25))
# The most samples to see each peak, panels, and atoms of a term. More would take over seconds.
MOST_SAMPLES = 2**16
_MOST_PANELS = 400
MOST_ATOMS = 2**10
# Where in each panel the density is read for its variation.
_SPOTS = np.linspace(0, 1, 9)[:, None]


def less_one(measure: Measure, t: Floats, centre: float = 0.0) -> Complex:
    """Return cf(t) - 1 for the variable minus `centre`, with its digits for small t."""
    result = np.zeros(t.size, complex)
    for values, masses in zip(
        *(np.array_split(each, each.size // 64 + 1) for each in measure.atoms), strict=True
    ):
        angle = np.outer(t, values - centre)
        result += -2 * np.sin(angle / 2) ** 2 @ masses + 1j * (np.sin(angle) @ masses)
    if panels := measure.panels:
        widths = np.diff(panels.edges)
        series = _TO_LEGENDRE @ panels.series * widths
        series[0] = panels.masses
        middles = (panels.edges[:-1] - centre) + widths / 2
        result += measure.weight * fourier_integral(series, middles, widths / 2, t, less_mass=True)
    return result


def log1p(z: Complex) -> Complex:
    """Return log(1 + z). NumPy's complex log1p adds 1 first, and so loses small z."""
    square = z.real * (2 + z.real) + z.imag * z.imag
    modulus = np.where(square > -0.5, np.log1p(square) / 2, np.log(np.abs(1 + z)))
    return np.maximum(modulus, -745.0) + 1j * np.arctan2(z.imag, 1 + z.real)


def ceiling(measure: Measure, t: Floats) -> Floats:
    """Return a bound on |cf(t)| that never rises.

    The density under any level adds at most its variation over t. What lies above adds its mass.
    """
    assert measure.panels
    widths = np.diff(measure.panels.edges)
    each = np.arange(measure.panels.masses.size)
    density = np.maximum(measure.panels.pdf_at(each, _SPOTS * widths), 0)
    top = density.max(axis=0)
    levels = np.unique(np.exp2(np.ceil(np.log2(top[top > 0]))))[:, None]
    excess = np.minimum(np.maximum(top - levels, 0) * widths, measure.panels.masses).sum(axis=1)
    variation = np.abs(np.diff(np.minimum(density.T.ravel(), levels), prepend=0, append=0)).sum(
        axis=1
    )
    bound = (excess[:, None] + variation[:, None] / t).min(axis=0)
    return measure.atoms.mass + measure.weight * np.minimum(bound, 1)


def spread(measure: Measure) -> float:
    """Return about the distance between the quartiles of the panels."""
    assert measure.panels
    low, high = measure.panels.masses.cumsum().searchsorted([0.25, 0.75])
    return float(measure.panels.edges[high + 1] - measure.panels.edges[low])


def first_under(t: Floats, values: Floats, level: float) -> float:
    """Return the first t whose value is under the level, or inf."""
    return float(t[values < level].min(initial=math.inf))


def half_width(size: Callable[[Floats], Floats], level: float, guess: float) -> float:
    """Return about the least t at which a modulus has fallen to the level, from a guess of it."""
    steps = np.exp2(np.arange(-8.0, 1))
    for _ in range(200):
        under = size(guess * steps) < level
        if under.any() and not under[0]:
            break
        guess *= steps[0] if under[0] else 1 / steps[0]
    return float(guess * steps[under.argmax()])


def from_product(
    cf: Characteristic,
    mass: float,
    width: float,
    t: Floats,
    terms: Sequence[tuple[Measure, float]],
    shift: tuple[float, float],
    support: Window,
    request: Request,
) -> Measure:
    """Invert the function of a sum minus `shift`, which is given as two floats.

    It has fallen by half at `width`, and the samples at `t` see each of its peaks. `terms` are
    what entered it, and how many times.
    """
    values = cf(t)
    seen = np.flatnonzero(np.abs(values) > NEGLIGIBLE)
    count = min(int(seen.max(initial=0)) + 2, t.size)
    spectrum = fit_spectrum(
        cf, mass, (width / 4, max(t[count - 1], width)), Samples(t[:count], values[:count]),
        needed=COMPUTED_SHARE * request.u_resolution, most_panels=_MOST_PANELS,
        other_nodes=request.cross_check,
    )  # fmt: skip
    near = np.array([width / 4])
    middle = float(np.clip(shift[0] + phase_slopes(cf, near, near)[0], *support))

    def tail(side: int, x: Floats) -> Floats:
        return spectrum.tail(mass, side, (x - shift[0]) - shift[1])

    ends = np.array([end for end in support if math.isfinite(end)])
    found = inverted(spectrum, tail, mass, 1 / width, middle, support=support, breaks=ends)
    if not (panels := found.fit.panels):
        return Measure(error=mass, noise=np.full(2, mass))
    own = found.error + max(float(found.fit.errors.max()), *found.fit.noise)
    peak = 2 * float((panels.masses / np.diff(panels.edges)).max())
    inherited = sum(copies * term.smoothed_error(peak) for term, copies in terms)
    # One term may be most of the sum, and then nothing smooths its error.
    return Measure(
        panels=panels,
        weight=mass,
        breaks=found.fit.breaks,
        error=own + inherited + mass * max(term.error for term, _ in terms),
        relative_error=sum(copies * term.relative_error for term, copies in terms),
        noise=own + sum((copies * term.noise for term, copies in terms), np.zeros(2)),
        displacement=found.fit.displacement
        + sum(copies * term.displacement for term, copies in terms),
    )
