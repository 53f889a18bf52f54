"""Search a family for its largest errors, over both u and the parameter."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._errors import LawWarning
from .._laws.floats import ROUNDING, Floats, ulp
from .._laws.law import LOWER, UPPER, Law
from .._report.maps import ErrorMap, plot_map
from .._report.report import CENTRAL, Report
from .._report.search import beside_steps
from .._table.surface import TAIL_RESOLUTION, Surface
from .._table.surface_reference import START, TERMS, Link
from .._table.table import Origin
from .linked import score_of, tail_of
from .members import Members
from .panel import Panel

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Parameters that are visited at first, and then in each of two looks around the worst of them.
_PARAMETERS, _CLOSER = 120, 8
# Scores in each half for each parameter.
_SCORES = 600
# Of those, this many lie past a tail's limit, down to this v. Only the resolution holds there.
_PAST_THE_LIMIT, _DEEPEST = 24, ROUNDING / 4
# Irrational steps keep these points off those of the set-up.
_STEP = 2**0.5 - 1


@dataclass(frozen=True, kw_only=True, repr=False)
class FamilyReport(Report):
    """A `Report` on a family. `worst_parameter` is where its largest u-error lies."""

    worst_parameter: float
    _map: ErrorMap = field(compare=False)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw a map of the error over u and the parameter. This needs matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return plot_map(self._map, f"{self._title()}, max u-error {self.max_error:.2e}", ax)

    def _place(self) -> str:
        return f"{super()._place()} and the parameter {self.worst_parameter:.6g}"


class _Slice(NamedTuple):
    """One member's errors, from the lower tail to the upper."""

    theta: float
    errors: Floats
    plain_error: float
    x_error: float
    monotone: bool


def family_report(
    surface: Surface, origin: Origin, members: Members, reference: str
) -> FamilyReport:
    """Measure the table against members at fresh parameters, and close in on the worst."""
    v = [_probes(limit) for limit in surface.tail_limits]
    both = np.append(v[LOWER], v[UPPER][::-1])
    limits = np.repeat(surface.tail_limits, _SCORES)
    allowed = _allowed(surface, both, limits)
    borders = np.append(surface.strips[:, START], surface.end)
    places = (np.arange(_PARAMETERS) + np.arange(1, _PARAMETERS + 1) * _STEP % 1) / _PARAMETERS
    theta = np.interp(np.append(places, [0, 1]), np.linspace(0, 1, borders.size), borders)
    slices: list[_Slice] = []
    for _ in range(3):
        slices += [_slice(surface, members.built(t).law, t, v) for t in theta.tolist()]
        slices.sort(key=lambda each: each.theta)
        errors = np.nan_to_num([each.errors for each in slices], nan=1.0)
        at = int((errors / allowed).max(axis=1).argmax())
        around = slices[max(at - 1, 0)].theta, slices[min(at + 1, len(slices) - 1)].theta
        theta = np.linspace(*around, _CLOSER + 2)[1:-1]
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    u = np.append(v[LOWER], 1 - v[UPPER][::-1])
    relative = np.where(both >= limits, errors / both, 0)
    lower, upper = (float(half.max()) for half in np.split(relative, 2, axis=1))
    monotone, warning = all(each.monotone for each in slices), members.warnings.get(LawWarning)
    theta = np.array([each.theta for each in slices])
    scores = np.append(-score_of(v[LOWER]), score_of(v[UPPER])[::-1])
    return FamilyReport(
        passed=bool(
            (errors <= allowed).all()
            and monotone
            and not (members.discrepancy and members.discrepancy.library)
        ),
        max_error=float(errors.max()),
        worst_u=float(u[column]),
        worst_parameter=float(theta[row]),
        mean_absolute_error=float(np.trapezoid(errors, u).mean()),
        plain_error=max(each.plain_error for each in slices),
        disagreement=members.discrepancy.gap if members.discrepancy else None,
        tail_errors=(lower, upper),
        tail_limits=surface.tail_limits,
        x_error=max(each.x_error for each in slices),
        monotone=monotone,
        float_limited=members.float_limited,
        law=origin.name,
        reference=reference,
        order=TERMS - 1,
        u_resolution=surface.u_resolution,
        tail_resolution=TAIL_RESOLUTION,
        intervals=surface.cell_count,
        table_bytes=surface.cells.nbytes + surface.score_rows.nbytes,
        setup_seconds=origin.setup_seconds,
        backend=surface.backend,
        points=errors.size,
        _doubt=str(warning or ""),
        _map=ErrorMap(scores, theta, errors / allowed, Panel(*surface.parameter_range).in_logs),
    )


def _probes(limit: float) -> Floats:
    """Return the v of one half, even in the score on each side of the tail's limit."""
    past = np.linspace(score_of(_DEEPEST), score_of(limit), _PAST_THE_LIMIT, endpoint=False)
    within = tail_of(np.linspace(score_of(limit), 0, _SCORES - _PAST_THE_LIMIT)).clip(limit)
    return np.append(tail_of(past), within)


def _allowed(surface: Surface, v: Floats, limit: Floats | float) -> Floats:
    return np.minimum(np.where(v >= limit, TAIL_RESOLUTION * v, np.inf), surface.u_resolution)


def _slice(surface: Surface, law: Law, theta: float, halves: list[Floats]) -> _Slice:
    errors, values, plain, x_error = [], [], 0.0, 0.0
    for side, v in enumerate(halves):
        limit = surface.tail_limits[side]
        x, allowed = surface.quantiles(side, v, theta), _allowed(surface, v, limit)
        if surface.link == Link.INTEGERS:  # it errs only right beside its steps
            near = beside_steps(lambda w, side=side: surface.quantiles(side, w, theta), v, x)  # type: ignore[misc]
            steps = np.ones(near.size, dtype=bool)
            found = law.u_errors(side, near, surface.quantiles(side, near, theta), near * 0, steps)
            scale = allowed / _allowed(surface, near, limit).reshape(2, -1)
            error = (found.reshape(2, -1) * scale.clip(max=1)).max(axis=0)
            error = np.maximum(error, law.u_errors(side, v, x, allowed, steps[: v.size]))
        else:
            error = law.u_errors(side, v, x, allowed)
            plain = max(plain, np.nanmax(np.abs(law.tail_anywhere(side, x) - v)))
            x_error = max(x_error, np.abs(error * np.gradient(x, v))[v >= CENTRAL].max(initial=0))
        errors.append(error[:: 1 - 2 * side])
        values.append(x[:: 1 - 2 * side])
    x = np.concatenate(values)
    rising = np.delete(np.diff(x) >= -4 * ulp(x[1:]), _SCORES - 1)  # both halves hold the median
    return _Slice(theta, np.concatenate(errors), float(plain), float(x_error), bool(rising.all()))
