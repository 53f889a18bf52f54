"""The second witness: check a law's CDF against its density or its mass function.

The two are seldom wrong in the same way. Both give the mass of each cell between a table's knots,
and the differences are summed from each tail inward, so that a tail is compared relatively.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .floats import ROUNDING, Floats, Mask, ulp
from .law import LOWER, NOISE_MARGIN, UPPER, Doubt, Function, Law, Request

# A cell of fewer floats than this is a step: nodes in it would round onto each other.
_FEWEST_FLOATS = 4096
# The density's own error is taken as this many times what two rules differ by.
_CAUTION = 4.0
# A cell says nothing if its two rules differ by this share of its mass: it holds a pole or a jump.
_UNRESOLVED = 1e-4
# Beside a pole, a step holds up to 1/power times its density's worth. This is beyond any pole.
_NO_POLE = 1e6
# The relative rounding allowed to a mass function, which is often a difference of large logs.
_PMF_NOISE = 1e-9
# A half with fewer knots than this is no smooth law.
_FEWEST_KNOTS = 8


class _Rule(NamedTuple):
    nodes: Floats
    weights: Floats


def _gauss(points: int) -> _Rule:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return _Rule((1 + nodes[:, None]) / 2, weights / 2)


def _lobatto(points: int, pieces: int) -> _Rule:
    """Unlike Gauss's, this rule looks at the very ends, and so sees a jump beside one."""
    legendre = np.polynomial.Legendre.basis(points - 1)
    nodes = np.concatenate([[-1], legendre.deriv().roots(), [1]])
    weights = 1 / legendre(nodes) ** 2
    spread = (np.arange(pieces)[:, None] + (1 + nodes) / 2) / pieces
    return _Rule(spread.reshape(-1, 1), np.tile(weights, pieces) / (weights.sum() * pieces))


# The first rule is as exact as a quintic row, and clears most laws. The second is the appeal.
_QUICK, _CAREFUL = _gauss(4), _lobatto(6, 2)


BY_CDF_ALONE = "the CDF alone, as the density does not integrate to 1"


class _DensityAtFault(Exception):
    """A library's density has an excess or a lack of mass that explains the whole gap."""


def plainly_agrees(law: Law, halves: list[tuple[Floats, Floats]], request: Request) -> bool:
    """Clear a smooth, normalised law by the knots (x, v) of each half of its table."""
    if law.pdf is None or law.pmf is not None or min(x.size for x, _ in halves) < _FEWEST_KNOTS:
        return False
    (x, v), lower = np.concatenate(halves, axis=1), halves[LOWER][0].size
    try:
        found = np.abs(_integrate(law.pdf, x[:-1], x[1:], _QUICK))
    except Exception:  # the full hearing deals with that
        return False
    residual = found - (v[1:] - v[:-1])
    # Beside an end away from 0, the tail's tolerance is finer than what one float holds.
    # A cell of no width gives NaN here, and gets the cap.
    spacing = np.fmin(found * ulp(x[1:]) / np.abs(x[1:] - x[:-1]), request.u_resolution / _CAUTION)
    for side, cells in enumerate((np.s_[: lower - 1], np.s_[lower:])):
        allowed = request.allowed(v[1:][cells], request.tail_limits[side]) + 2 * spacing[cells]
        if np.count_nonzero(~(np.abs(residual[cells].cumsum()) <= allowed)):
            return False
    return True


def witnessed(law: Law, knots: Callable[[], Floats], request: Request) -> Law:
    """Return the law with the worst disagreement in it or its parts that breaks the request."""
    leaves = _checkable(law, 1.0)
    if law.doubt or not leaves:
        return law
    x = knots()
    whole = _levels(law, x)
    v = np.minimum(*whole)
    allowed = request.allowed(v, np.where(whole[LOWER] < 0.5, *request.tail_limits))
    doubts = []
    for weight, leaf in leaves:
        try:
            levels = whole if leaf is law else _levels(leaf, x)
            found = _worst_gap(leaf, x, levels, allowed / weight)
        except _DensityAtFault:
            if leaf is law:
                return replace(law, source=BY_CDF_ALONE)
        except Exception:  # a witness that cannot speak does not stop the table
            continue
        else:
            doubts += [_doubt(leaf, *found, weight, leaf is not law)] if found else []
    return replace(law, doubt=max(doubts, key=lambda d: d.disagreement or 0.0)) if doubts else law


def _checkable(law: Law, weight: float) -> list[tuple[float, Law]]:
    if law.checkable:
        return [(weight, law)]
    return [leaf for share, part in law.parts for leaf in _checkable(part, weight * share)]


def _levels(law: Law, x: Floats) -> tuple[Floats, Floats]:
    """Return the mass below and above each knot, each with its digits where it is the smaller."""
    below = law.tail_anywhere(LOWER, x)
    above, upper = 1 - below, ~(below < 0.5)
    if law.sf is not None:
        above[upper] = law.tail_anywhere(UPPER, x[upper])
    return below, above


def _worst_gap(
    law: Law, x: Floats, levels: tuple[Floats, Floats], allowed: Floats
) -> tuple[float, float, float] | None:
    """Return the x, the size and the tail's probability of the largest gap that is not allowed."""
    below, above = levels
    lower = below < 0.5
    masses = np.where(lower[1:], below[1:] - below[:-1], above[:-1] - above[1:])
    a, b = x[:-1], x[1:]
    floats = (b - a) / ulp(np.maximum(-a, b))
    inside = (a >= law.support[0]) & (b <= law.support[1])
    wide = (floats >= _FEWEST_FLOATS) & inside
    allowed = allowed + NOISE_MARGIN * np.where(lower, law.tail_noise(LOWER), law.tail_noise(UPPER))

    def gaps(heard: Mask, found: Floats, errors: Floats | float) -> tuple[Floats, Floats]:
        residual, slack = np.zeros((2, masses.size))
        residual[heard] = found * (masses[heard].sum() / (found.sum() or 1)) - masses[heard]
        slack[heard] = errors
        through_the_factor = slack.sum() * np.minimum(below, above)
        gap = np.abs(_from_the_tails(residual, lower))
        return gap, _from_the_tails(slack, lower) + through_the_factor

    if law.pmf is not None:
        steps = (floats <= 1) & (b >= law.support[0])
        rounding = _CAUTION * ROUNDING * (np.minimum(below, above) if law.sf else below)[1:]
        gap, slack = gaps(steps, law.pmf(b[steps]), (_PMF_NOISE * masses + rounding)[steps])
    else:
        density = _density(law, x[np.abs(below - 0.5).argmin()])
        quick = _integrate(density, a[wide], b[wide], _QUICK)
        gap, slack = gaps(wide, quick, 0.0)
        if not (gap <= allowed).all():
            careful = _integrate(density, a[wide], b[wide], _CAREFUL)
            error = np.abs(careful - quick)
            sure = (error <= _UNRESOLVED * careful) & (careful < np.inf)
            clear = sure & (np.abs(careful - masses[wide]) > _CAUTION * error)
            residual = np.where(clear, careful - masses[wide], 0)
            if law.library and not law.log_mass and _has_excess(residual, masses[wide], allowed):
                raise _DensityAtFault
            heard = wide.copy()
            heard[wide] = sure
            # The CDF's argument is rounded too, by a float or two at each end of a cell.
            error = error[sure] * (masses[heard].sum() / (careful[sure].sum() or 1))
            gap, slack = gaps(
                heard, careful[sure], _CAUTION * (error + masses[heard] / floats[heard])
            )
        if law.library and np.count_nonzero(steps := ~wide & inside & (masses > allowed[1:])):
            steps[steps] = (
                masses[steps] > _NO_POLE * _tallest(density, law, b[steps]) * (b - a)[steps]
            )
            gap[1:][steps], slack[1:][steps] = masses[steps], 0
    gap[~(gap > allowed + _CAUTION * ROUNDING * np.minimum(below, above) + slack)] = 0
    worst = gap.argmax()
    return (x[worst], gap[worst], min(below[worst], above[worst])) if gap[worst] else None


def _has_excess(residual: Floats, masses: Floats, allowed: Floats) -> bool:
    """Say whether the density matches in most cells, and errs in one direction in the others.

    A CDF that climbs from 0 to 1 cannot do that: what it gains in one cell it loses in another.
    """
    resolution = allowed.max()
    least, most = sorted((residual[residual > 0].sum(), -residual[residual < 0].sum()))
    matches = np.median(np.abs(residual / masses)[masses > resolution]) < resolution
    return bool(matches and least + abs(1 - masses.sum()) < resolution < most)


def _from_the_tails(cells: Floats, lower: Mask) -> Floats:
    """Return the sum of the cells between each knot and the nearer end."""
    rising, falling = np.zeros((2, cells.size + 1))
    cells.cumsum(out=rising[1:])
    cells[::-1].cumsum(out=falling[-2::-1])
    return np.where(lower, rising, falling)


def _density(law: Law, median: float) -> Function:
    """Return the density, up to a factor that keeps a user's log-density from overflowing."""
    assert law.pdf is not None
    if law.library or (logpdf := law.logpdf) is None:
        return law.pdf
    offset = np.nan_to_num(logpdf(np.array([median])), posinf=0, neginf=0)
    return lambda x: np.exp(logpdf(x) - offset)


def _integrate(density: Function, a: Floats, b: Floats, rule: _Rule) -> Floats:
    x = a + rule.nodes * (b - a)
    if rule is _CAREFUL:  # one float inside, so that a jump on a knot is seen from its own side
        x[0], x[-1] = np.nextafter(a, b), np.nextafter(b, a)
    return (rule.weights @ density(x.ravel()).reshape(x.shape)) * (b - a)


def _tallest(density: Function, law: Law, x: Floats) -> Floats:
    """Return the largest density within a few floats of each x."""
    near = (x + np.array([[-8.0], [-1], [0], [1], [8]]) * ulp(x)).clip(*law.support)
    return np.nan_to_num(density(near.ravel()), nan=np.inf).reshape(near.shape).max(axis=0)


def _doubt(law: Law, x: float, gap: float, v: float, weight: float, in_mixture: bool) -> Doubt:
    witness = "density" if law.pmf is None else "mass function"
    doubt = disagreement(witness, x, gap, v, library=law.library)
    place = "In a component of the mixture: " if in_mixture else ""
    return Doubt(place + doubt.message, weight * float(gap), law.library)


def disagreement(witness: str, x: float, gap: float, v: float, *, library: bool) -> Doubt:
    """Return the doubt that a gap between the CDF and its witness raises."""
    remedy = f"Fix the one that is wrong, or give only the {witness} if that is right."
    if library:
        remedy = (
            f"The {witness} is not exact enough to take its place. Ask for a resolution above "
            "the gap, or write the law with Distribution.from_mpmath."
        )
    return Doubt(
        f"The CDF and the {witness} disagree by {gap:.1e} in u near x = {x:.6g}, where the tail's "
        f"probability is {v:.1e}. The table follows the CDF. {remedy}",
        float(gap),
        library,
    )
