"""The consistency check: compare a law's CDF with its density or its mass function.

The two are seldom wrong in the same way. Both give the mass of each cell between a table's knots,
and the differences are summed from each tail inward, so that a tail is compared relatively.
"""

import math
from collections.abc import Callable

import numpy as np

from .._errors import log_failure
from .._numerics.accuracy import NOISE_MARGIN
from .._numerics.floats import LOWER, ROUNDING, UPPER, Floats, Function, Mask, ulp
from .._numerics.rules import Rule, gauss
from .base import CONSISTENT, Consistency, Law, Verdict
from .request import Request

# A cell of fewer floats than this is a step: nodes in it would round onto each other.
_STEP_FLOATS = 4096
# The density's own error is taken as this many times what two rules differ by.
_CAUTION = 4.0
# A cell says nothing if its two rules differ by this share of its mass: it holds a pole or a jump.
_UNRESOLVED = 1e-4
# Beside a pole, a step holds up to 1/power times its density's worth. This is beyond any pole.
_NO_POLE = 1e6
# This close to 0, the density at a pole may overflow, which a callback reads as NaN.
_POLE_OVERFLOWS = 1e-290
# The relative rounding allowed to a mass function, which is often a difference of large logs.
_PMF_NOISE = 1e-9
# A half with fewer knots than this is no smooth law.
_FEWEST_KNOTS = 8
_CDF_ALONE = "the CDF alone, as the density does not integrate to 1"


def _lobatto(points: int, pieces: int) -> Rule:
    """Unlike Gauss's, this rule looks at the very ends, and so sees a jump beside one."""
    legendre = np.polynomial.Legendre.basis(points - 1)
    nodes = np.concatenate([[-1], legendre.deriv().roots().real, [1]])
    weights = 1 / legendre(nodes) ** 2
    spread = (np.arange(pieces)[:, None] + (1 + nodes) / 2) / pieces
    return Rule(spread.reshape(-1, 1), np.tile(weights, pieces) / (weights.sum() * pieces))


# The first rule is as exact as a quintic row, and clears most laws. The second decides the rest.
_QUICK = gauss(4)
_CAREFUL = _lobatto(6, 2)


class _NoValues(Exception):
    """The density or the mass function is NaN where the CDF has mass."""


class _DensityAtFault(Exception):
    """A library's density has an excess or a lack of mass that explains the whole gap."""


def plainly_agrees(law: Law, halves: list[tuple[Floats, Floats]], request: Request) -> bool:
    """Clear a smooth, normalised law by the knots (x, v) of each half of its table."""
    if law.pdf is None or law.pmf is not None or min(x.size for x, _ in halves) < _FEWEST_KNOTS:
        return False
    x, v = np.concatenate(halves, axis=1)
    lower = halves[LOWER][0].size
    try:
        found = np.abs(_QUICK.integrals(law.pdf, x[:-1], x[1:]))
    except Exception:  # the full check meets it again, and reports it
        log_failure("The quick check of the density")
        return False
    residual = found - (v[1:] - v[:-1])
    # Beside an end away from 0, the tail's tolerance is finer than what one float holds.
    # A cell of no width gives NaN here, and gets the cap.
    spacing = np.fmin(found * ulp(x[1:]) / np.abs(x[1:] - x[:-1]), request.u_resolution / _CAUTION)
    for side, cells in enumerate((np.s_[: lower - 1], np.s_[lower:])):
        allowed = request.allowed(side, v[1:][cells]) + 2 * spacing[cells]
        if np.count_nonzero(~(np.abs(residual[cells].cumsum()) <= allowed)):
            return False
    return True


def checked(law: Law, knots: Callable[[], Floats], request: Request) -> Law:
    """Return the law with the worst result of comparing its functions, or those of its parts."""
    leaves = _checkable(law, 1.0)
    if law.discrepancy or not leaves:
        return law
    x = knots()
    whole = _cumulative(law, x)
    v = np.minimum(*whole)
    allowed = request.allowed(np.where(whole[LOWER] < 0.5, LOWER, UPPER), v)
    results = [law.consistency]
    for weight, leaf in leaves:
        name = "density" if leaf.pmf is None else "mass function"
        try:
            cumulative = whole if leaf is law else _cumulative(leaf, x)
            found = _Comparison(leaf, x, cumulative, allowed / weight).worst_gap()
        except _DensityAtFault:
            if leaf is law:
                return without_its_density(law)
            continue
        except Exception as error:  # the table needs only the CDF, so it stands, with a warning
            result = _unchecked(name, error)
        else:
            if not found:
                continue
            result = disagreement(name, *found, library=leaf.library)
            result = result._replace(gap=weight * float(found[1]))
        place = "" if leaf is law else "In a component of the mixture: "
        results.append(result._replace(message=place + result.message))
    return law.replace(consistency=worst_of(results))


def without_its_density(law: Law) -> Law:
    """Return a library's law whose density has been shown to be the one at fault."""
    return law.replace(source=_CDF_ALONE, wrong_density=True, consistency=CONSISTENT)


def worst_of(results: list[Consistency]) -> Consistency:
    """Return the largest discrepancy, or else a check that could not be made."""
    return max(
        results,
        key=lambda each: (each.verdict is Verdict.DISAGREES, each.gap or 0.0, bool(each.message)),
        default=CONSISTENT,
    )


def _checkable(law: Law, weight: float) -> list[tuple[float, Law]]:
    if law.checkable:
        return [(weight, law)]
    return [leaf for share, part in law.parts for leaf in _checkable(part, weight * share)]


def _cumulative(law: Law, x: Floats) -> tuple[Floats, Floats]:
    """Return the mass below and above each knot, each with its digits where it is the smaller."""
    below = law.tail_anywhere(LOWER, x)
    above = 1 - below
    upper = ~(below < 0.5)
    if law.has_sf:
        above[upper] = law.tail_anywhere(UPPER, x[upper])
    return below, above


class _Comparison:
    """A law's CDF at knots, against the masses that another function gives the cells between."""

    def __init__(
        self, law: Law, x: Floats, cumulative: tuple[Floats, Floats], allowed: Floats
    ) -> None:
        self._law = law
        self._x = x
        self._below, above = cumulative
        self._is_lower = is_lower = self._below < 0.5
        self._tails = np.minimum(self._below, above)
        self._masses = np.where(is_lower[1:], np.diff(self._below), above[:-1] - above[1:])
        self._a, self._b = x[:-1], x[1:]
        self._floats = (self._b - self._a) / ulp(np.maximum(-self._a, self._b))
        noise = np.where(is_lower, law.tail_noise(LOWER), law.tail_noise(UPPER))
        self._allowed = allowed + NOISE_MARGIN * noise

    def worst_gap(self) -> tuple[float, float, float] | None:
        """Return the x, the size and the signed probability of the largest gap not allowed."""
        gap, slack = self._by_masses(self._law.pmf) if self._law.pmf else self._by_density()
        gap[~(gap > self._allowed + _CAUTION * ROUNDING * self._tails + slack)] = 0
        worst = gap.argmax()
        v = math.copysign(self._tails[worst], -1 if self._is_lower[worst] else 1)
        return (self._x[worst], gap[worst], v) if gap[worst] else None

    def _gaps(self, compared: Mask, found: Floats, errors: Floats | float) -> tuple[Floats, Floats]:
        """Return the gap at each knot once `found` is normalised, and what its errors explain."""
        masses = self._masses[compared]
        residual, slack = np.zeros((2, self._masses.size))
        residual[compared] = found * (masses.sum() / (found.sum() or 1)) - masses
        slack[compared] = errors
        through_the_factor = slack.sum() * self._tails
        gap = np.abs(_from_the_tails(residual, self._is_lower))
        return gap, _from_the_tails(slack, self._is_lower) + through_the_factor

    def _by_masses(self, pmf: Function) -> tuple[Floats, Floats]:
        steps = (self._floats <= 1) & (self._b >= self._law.support[LOWER])
        rounding = _CAUTION * ROUNDING * (self._tails if self._law.has_sf else self._below)[1:]
        found = pmf(self._b[steps])
        _require_values(found, self._b[steps], self._masses[steps], self._allowed)
        errors = _PMF_NOISE * self._masses + rounding
        return self._gaps(steps, np.nan_to_num(found), errors[steps])

    def _by_density(self) -> tuple[Floats, Floats]:
        law = self._law
        a = self._a
        b = self._b
        inside = (a >= law.support[LOWER]) & (b <= law.support[UPPER])
        wide = (self._floats >= _STEP_FLOATS) & inside
        density = _density(law, self._x[np.abs(self._below - 0.5).argmin()])
        quick = _QUICK.integrals(density, a[wide], b[wide])
        gap, slack = self._gaps(wide, quick, 0.0)
        if not (gap <= self._allowed).all():
            gap, slack = self._carefully(density, wide, quick)

        # A library's law has no atoms, so a step that no pole explains is all gap.
        steps = ~wide & inside & (self._masses > self._allowed[1:])
        if law.library and np.count_nonzero(steps):
            most = _NO_POLE * _tallest(density, law, b[steps]) * (b - a)[steps]
            steps[steps] = self._masses[steps] > most
            gap[1:][steps] = self._masses[steps]
            slack[1:][steps] = 0
        return gap, slack

    def _carefully(self, density: Function, wide: Mask, quick: Floats) -> tuple[Floats, Floats]:
        """Integrate by a second rule, and compare only the cells in which both rules agree."""
        masses = self._masses[wide]
        careful = _carefully_integrated(density, self._a[wide], self._b[wide])
        _require_values(quick, self._a[wide], masses, self._allowed)
        error = np.abs(careful - quick)
        sure = (error <= _UNRESOLVED * careful) & (careful < np.inf)

        if self._law.library and not self._law.log_mass:  # then the density has a known total
            is_clear = sure & (np.abs(careful - masses) > _CAUTION * error)
            if _has_excess(np.where(is_clear, careful - masses, 0), masses, self._allowed):
                raise _DensityAtFault

        compared = wide.copy()
        compared[wide] = sure
        of_the_rule = error[sure] * (masses[sure].sum() / (careful[sure].sum() or 1))
        # The CDF's argument is rounded too, by a float or two at each end of a cell.
        of_the_ends = masses[sure] / self._floats[compared]
        return self._gaps(compared, careful[sure], _CAUTION * (of_the_rule + of_the_ends))


def _require_values(found: Floats, x: Floats, masses: Floats, allowed: Floats) -> None:
    """NaN is no agreement, unless the mass of all such cells is within the resolution."""
    missing = np.where(np.isnan(found) & ~((x != 0) & (np.abs(x) < _POLE_OVERFLOWS)), masses, 0)
    if missing.sum() > allowed.max():
        raise _NoValues(f"is NaN near x = {x[missing.argmax()]:.6g}")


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
    pdf, logpdf = law.pdf, law.logpdf
    assert pdf is not None
    if logpdf is None:
        return pdf

    def without_underflow(x: Floats) -> Floats:  # a factor may underflow where the whole does not
        values = np.array(pdf(x))
        if (lost := values == 0).any():
            values[lost] = np.nan_to_num(np.exp(logpdf(x[lost])), posinf=0)
        return values

    if law.library:
        return without_underflow
    offset = np.nan_to_num(logpdf(np.array([median])), posinf=0, neginf=0)
    return lambda x: np.exp(logpdf(x) - offset)


def _carefully_integrated(density: Function, a: Floats, b: Floats) -> Floats:
    """Read each end one float inside, so that a jump on a knot is seen from its own side."""
    x = (a + _CAREFUL.nodes * (b - a)).clip(np.nextafter(a, b), np.nextafter(b, a))
    return (_CAREFUL.weights @ density(x.ravel()).reshape(x.shape)) * (b - a)


def _tallest(density: Function, law: Law, x: Floats) -> Floats:
    """Return the largest density within a few floats of each x."""
    near = (x + np.array([[-8.0], [-1], [0], [1], [8]]) * ulp(x)).clip(*law.support)
    return np.nan_to_num(density(near.ravel()), nan=np.inf).reshape(near.shape).max(axis=0)


def _unchecked(name: str, error: Exception) -> Consistency:
    what = str(error) if isinstance(error, _NoValues) else f"raised {error!r:.200}"
    return Consistency(
        f"The CDF could not be checked against the {name}, which {what}. "
        f"Make the {name} work on the whole support, or leave it out.",
        verdict=Verdict.UNCHECKED,
    )


def disagreement(name: str, x: float, gap: float, v: float, *, library: bool) -> Consistency:
    """Return the result for a gap between the CDF and the function of this name. v is signed."""
    remedy = f"Fix the one that is wrong, or give only the {name} if that is right."
    if library:
        remedy = (
            f"The {name} is not exact enough to take its place. For a finer table, write the law "
            "with Distribution.from_mpmath."
        )
    return Consistency(
        f"The CDF and the {name} disagree by {gap:.1e} in u near x = {x:.6g}, where the tail's "
        f"probability is {abs(v):.1e}. {remedy}",
        float(gap),
        library,
        side=int(not np.signbit(v)),
    )
