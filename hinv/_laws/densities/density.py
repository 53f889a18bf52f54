"""A law from its density or log-density alone, normalised or not."""

import functools
import math
from typing import Any

import numpy as np

from ..._errors import Change, Refusal
from ..._numerics.accuracy import QUADRATURE_SHARE
from ..._numerics.floats import LOWER, UPPER, Floats, log_of, roundest
from ..._numerics.search import first_failure
from ..base import Law, MasslessError, no_mass
from ..request import Request
from .panels import Panels
from .quadrature import integrate
from .sampled import Cost, Density
from .scan import scan
from .screen import screened
from .stairs import refuse_rounding

# How far from 1 the integral of a normalised density may be. Its constant may be rounded, so
# this cannot be as tight as the resolution.
_MISSING_MASS = 1e-9
# Searches to try while mass is missing. Each takes some ten times the points of the one before.
_EFFORTS = {Cost.CHEAP: 3, Cost.SCALAR: 3, Cost.PRECISE: 1, Cost.QUADRATURE: 1}

_LOG_GRID = np.exp2(
    np.concatenate([np.arange(-64, -8, 4), np.arange(-8, 16, 1 / 16), np.arange(16, 1024, 8)])
)
_ACROSS = np.linspace(0, 1, 257)
# A border may move in by this share of its size to be a round number. Where the density has fallen
# to this share of its top, it has ended by itself.
_SLACK = 1e-9
_FALLEN = 1e-12
# A tail that never falls is offered with this end, for the user to replace by a better one.
_ANY_END = 1e6
_MARK_IT = "If a narrow mode was missed, mark it in `construction_points`."
_NOT_NORMALISED = "If the density is not normalised, pass it as hinv.Distribution(pdf=...)."


def density_law(density: Density, request: Request, *, normalised: bool = False) -> "Integrated":
    """Find the mass and integrate it. If it is known to be 1, search on until it is all there."""
    try:
        return _integrated(density, request, normalised)
    except Refusal as refusal:
        if refusal.changes is tuple and not density.slow:
            changes = functools.partial(likely_extents, density)
            raise refusal.but(changes=changes) from refusal.__cause__
        raise


def _integrated(density: Density, request: Request, normalised: bool) -> "Integrated":
    if density.support[LOWER] == density.support[UPPER]:
        raise MasslessError(density.support, "a density gives none to a single point")
    efforts = _EFFORTS[density.cost]
    for effort in range(efforts):
        if (seen := scan(density, request, effort)) is None:
            continue
        panels = integrate(seen, request)
        features = density.features
        if not normalised:  # a known total shows by itself whether mass is missing
            panels, features = screened(seen, panels, request)
        refuse_rounding(seen.density, panels, request)
        log_mass = seen.log_scale + math.log(panels.total)
        if not normalised or abs(log_mass) <= max(_MISSING_MASS, request.u_resolution):
            return Integrated(panels, density, log_mass).replace(
                error=QUADRATURE_SHARE * request.u_resolution,
                relative_error=QUADRATURE_SHARE * request.tail_resolution,
                is_screened=not (normalised or density.slow),
                features=features,
            )
        if log_mass > 0 or effort == efforts - 1:
            raise Refusal(
                f"The density should integrate to 1, but a mass of {np.exp(log_mass):.12g} was "
                f"found, from x = {panels.edges[0]:.6g} to {panels.edges[-1]:.6g}.",
                advice=f"{_MARK_IT} {_NOT_NORMALISED}" if log_mass < 0 else _NOT_NORMALISED,
                attainable=abs(log_mass),
            )
    raise density.refuse_nothing_found()


class OnPanels(Law):
    """A density that hinv has fitted, so that the set-up no longer calls the user's function."""

    def __init__(self, panels: Panels, **facts: Any) -> None:
        super().__init__(pdf=panels.pdf, **facts)
        self._panels = panels

    def _tail(self, side: int, x: Floats) -> Floats:
        return self._panels.sf(x) if side else self._panels.cdf(x)

    def _log_masses(self, x: Floats) -> Floats:
        return no_mass(x)


class Integrated(OnPanels):
    """The integral of the user's density, which still gives the log of that density."""

    source = "the density"
    features: Floats  # as a `Density` has them

    def __init__(self, panels: Panels, density: Density, log_mass: float) -> None:
        super().__init__(
            panels,
            support=density.support,
            breakpoints=np.union1d(density.breakpoints, panels.corners()),
            noise=panels.noise,
            log_mass=log_mass,
            slow_logs=density.cost is not Cost.CHEAP,
        )
        self._density = density
        self._log_total = log_mass  # `log_mass` changes if this stands for a part of another law

    def _log_density(self, x: Floats) -> Floats:
        raw = self._density.function(x)
        return (raw if self._density.is_log else log_of(np.maximum(raw, 0))) - self._log_total


def likely_extents(density: Density) -> list[Change]:
    """Return the stretch around the everyday numbers on which the density is sound, and decays."""
    low, high = density.support
    x = np.concatenate([-_LOG_GRID, [0.0], _LOG_GRID])
    if math.isfinite(high - low):
        x = np.append(x, low + (high - low) * _ACROSS)
    x = np.unique(x[(x >= low) & (x <= high)])
    raw = density.function(x)
    sound = _is_sound(density, raw)
    logs = density.logs(raw)
    if not (positive := np.flatnonzero(logs > -np.inf)).size:
        return []
    start = positive[np.abs(x[positive] - 0.5).argmin()]  # formulas are written for x > 0
    ends = []
    natural = True
    for side, way in enumerate((np.s_[start::-1], np.s_[start:])):
        end, is_natural = _end(density, side, x[way], logs[way], sound[way])
        ends.append(end)
        natural &= is_natural or end == density.support[side]
    if tuple(ends) == density.support or not ends[0] < ends[1]:
        return []
    undeclared = all(
        math.isinf(old) for old, new in zip(density.support, ends, strict=True) if old != new
    )
    log_masses = logs + np.log(np.gradient(x))
    masses = np.exp(log_masses - log_masses.max())
    dropped = masses[(x < ends[0]) | (x > ends[1])].sum() / masses.sum()
    if masses[np.abs(x) > _LOG_GRID[-2]].sum() > _FALLEN:  # it has no total to take a share of
        dropped = math.nan
    return [{"support" if natural and undeclared else "domain": tuple(ends), "dropped": dropped}]


def _is_sound(density: Density, raw: Floats) -> np.ndarray:
    return (raw < np.inf) & (density.is_log | (raw >= 0))


def _end(
    density: Density, side: int, x: Floats, logs: Floats, sound: np.ndarray
) -> tuple[float, bool]:
    """Return where the way outward should end, and whether the formula itself points there."""
    count = x.size if sound.all() else int(sound.argmin())
    edge = density.support[side]
    logs = logs[:count]
    per_octave = logs + np.log(np.abs(x[:count]))
    rises_at_last = (
        count > 1 and per_octave[-1] >= per_octave[-2] > -np.inf and abs(x[count - 1]) > 1
    )
    # Rising to the end of the floats, or into an overflow, is growth without bound.
    overflows = count == x.size or logs[-1] > math.log(np.finfo(np.float64).max) / 2
    if rises_at_last and overflows and math.isinf(edge):
        turns = np.flatnonzero(np.diff(logs) < 0)
        valley = turns[-1] + 1 if turns.size else 0
        if valley and logs[valley] < logs[:valley].max() + math.log(_FALLEN):
            near = x[:count][logs < logs[:valley].max() + math.log(_FALLEN)]
            return roundest(near[0], x[valley]), x[valley] == 0
        if x[0] * (2 * side - 1) < 0:
            return 0.0, True
        return math.copysign(
            min(_ANY_END, roundest(*np.abs(x[count - 1]) * np.array([0.1, 0.5]))), edge
        ), False
    if count == x.size or (logs[-1] == -np.inf and abs(x[count - 1]) > _ANY_END):
        return edge, True
    (inner,), (outer,) = first_failure(
        lambda grid, _: _is_sound(density, density.function(grid[:, 0]))[:, None],
        x[count - 1],
        x[count],
    )
    inward = -(2 * side - 1) * _SLACK * abs(inner)
    return roundest(inner + inward, outer), True
