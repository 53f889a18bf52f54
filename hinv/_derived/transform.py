"""The law of function(X): listed values for atoms and staircases, and else monotone pieces."""

import math

import numpy as np

from .._errors import Refusal
from .._laws.base import Law
from .._laws.counts.weights import Weighted
from .._laws.request import Request
from .._laws.truncation import truncate
from .._numerics.accuracy import LEFT_OUT_SHARE, NEGLIGIBLE_SHARE
from .._numerics.floats import EMPTY, LOWER, UPPER, Floats, Function
from .atoms import Atoms
from .component import Component, masses_between
from .mixture import Mixture
from .monotone import is_staircase, last_of_each_step
from .monotone_pieces import ADVICE, CELLS, SOURCE, Transformed, derived, first_grid, refuse_value

# The most steps that are listed. More integers are better served as ranges, by the set-up.
_MOST_STEPS = 2**21
_MOST_INTEGERS = 2**15
# Steps lighter than this, as float32 has, are smoothed over by a resolution that is still of use.
_LIGHT_STEP = 1e-7
# A count with too many values to list keeps those with this share of the tolerance as their mass.
# The fit takes lighter steps for noise, of which it bears no more.
_SMOOTHED_SHARE = 1 / 8


def transformed(inner: Component, function: Function, breaks: Floats, request: Request) -> Law:
    """Return the law of the function's values. `breaks` are places in x to look at."""
    atoms, unlisted = inner.atoms()
    if inner.at_infinity:
        atoms = Atoms(np.append(atoms.values, np.inf), np.append(atoms.masses, inner.at_infinity))
    images = function(atoms.values)
    matters = atoms.masses > NEGLIGIBLE_SHARE * request.finest
    if (broken := ~(images > -np.inf) & matters).any():
        refuse_value(function, atoms.values[broken.argmax()])
    if inner.law.discrete and unlisted.max() <= NEGLIGIBLE_SHARE * request.u_resolution:
        sound = images > -np.inf
        law = Weighted(images[sound], atoms.masses[sound])
        ends = [
            (atoms.values[-side], inner.noise(side) + unlisted[side]) for side in (LOWER, UPPER)
        ]
        return derived(inner, law, function, ends)
    sound = images > -np.inf
    if not (inner.law.discrete and inner.law.ranges):
        return _on_a_grid(inner, function, breaks, request, np.unique(images[sound]))
    # The set-up has pieces for consecutive integers, and finds those by itself.
    if (images[sound] % 1 == 0).all() and np.median(np.abs(np.diff(images))) <= 1:
        return _on_a_grid(inner, function, breaks, request, EMPTY)
    return _of_a_wide_count(
        inner, function, breaks, request, Atoms(images, atoms.masses), atoms.values
    )


def _on_a_grid(
    inner: Component, function: Function, breaks: Floats, request: Request, images: Floats
) -> Law:
    """`images` are the values at those of the inner law's atoms that are to be kept."""
    x = first_grid(inner, function, breaks, request)
    if steps := _of_steps(inner, function, x, request):
        return steps
    return Transformed(inner, function, x, request).finished(images)


def _of_a_wide_count(
    inner: Component, function: Function, breaks: Floats, request: Request, images: Atoms, k: Floats
) -> Law:
    """List the values whose masses matter. The set-up smooths over the steps of the others."""
    tails = [inner.law.tail_anywhere(side, k) for side in (LOWER, UPPER)]
    allowed = request.allowed(int(request.limits.argmin()), np.minimum(*tails))
    heavy = np.flatnonzero(images.masses > _SMOOTHED_SHARE * allowed)
    if not heavy.size:
        return _on_a_grid(inner, function, breaks, request, EMPTY)
    first, last = heavy[[0, -1]]
    listed = Atoms(*(each[first : last + 1] for each in images))
    parts: list[Law] = [Weighted(*listed)]
    weights = [listed.mass]
    windows = (-math.inf, k[first] - 0.5), (k[last] + 0.5, math.inf)
    for side, (window, end) in enumerate(zip(windows, (first, last), strict=True)):
        mass = float(inner.law.tail_anywhere(side, np.array([window[1 - side]]))[0])
        if mass <= inner.noise(side):
            continue
        if (
            end == (0, k.size - 1)[side]
            and images.masses[end] > _SMOOTHED_SHARE * request.u_resolution
        ):
            raise Refusal(
                f"The law that is transformed has more than {k.size} values whose masses matter, "
                "and each would take an interval.",
                advice="Apply the function to the variates after they are drawn.",
                attainable=float(images.masses[end]) / _SMOOTHED_SHARE,
            )
        resolution = min(request.u_resolution / mass, 1e-2)
        lower, upper = (min(limit / mass, 0.5) for limit in request.tail_limits)
        coarser = request.but(u_resolution=resolution, tail_limits=(lower, upper))
        part = truncate(inner.law, window, coarser)
        knots = np.unique(inner.knots.clip(*part.support))
        rest = inner._replace(law=part, request=coarser, knots=knots)
        parts.append(_on_a_grid(rest, function, breaks, coarser, EMPTY))
        weights.append(mass)
    law = Mixture.of(parts, np.array(weights), request)
    return law.replace(source=SOURCE, advice_on_error=ADVICE, parts=())


def _of_steps(inner: Component, function: Function, x: Floats, request: Request) -> Law | None:
    """Return the discrete law, if the function is a staircase with few enough steps to list."""
    y = function(x)
    beyond = np.array([inner.law.tail_anywhere(side, x) for side in (0, 1)])
    if inner.at_infinity or not np.isfinite(y).all():
        return None
    if not is_staircase(function, x, y, request.u_resolution * CELLS):
        return None
    most = _MOST_INTEGERS if (y % 1 == 0).all() else _MOST_STEPS
    for depth in (0, LEFT_OUT_SHARE / 2 * request.u_resolution):
        first, last = np.maximum((beyond <= depth).sum(axis=1) - 1, 0)
        kept = slice(first, x.size - last)
        if (cuts := last_of_each_step(function, x[kept], y[kept], most)) is None:
            continue
        masses = masses_between(
            inner.law, np.append(-np.inf, cuts[:-1]), np.append(cuts[:-1], np.inf)
        )
        ends = [(x[kept][-side], beyond[side, kept][-side]) for side in (LOWER, UPPER)]
        ends = [
            (end, max(inner.noise(side), 0.0 if end == inner.law.support[side] else mass))
            for side, (end, mass) in enumerate(ends)
        ]
        return derived(inner, Weighted(function(cuts), masses), function, ends)
    if most == _MOST_INTEGERS:
        return None
    raise Refusal(
        f"`function` has more than {most} steps where the law has mass.",
        advice="Steps that are integers have no such limit, so count in cents, say. Or round the "
        "variates after they are drawn.",
        attainable=None if is_staircase(function, x, y, _LIGHT_STEP * CELLS) else _LIGHT_STEP,
    )
