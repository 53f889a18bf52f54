"""Search a family for its largest errors, over both u and the parameter."""

import itertools
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._errors import LawWarning
from .._laws.floats import ROUNDING, Floats, ulp
from .._laws.law import LOWER, UPPER, Law
from .._report.maps import ErrorMap, plot_map
from .._report.report import CENTRAL, Report
from .._report.search import beside_steps
from .._table.family_table import TAIL_RESOLUTION, FamilyTable
from .._table.patchwork import Patchwork
from .._table.surface_reference import TERMS
from .._table.table import Origin
from .linked import score_of, tail_of
from .members import Members, Theta, in_words
from .panel import Panel
from .pieces import Miss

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
_STEP, _GOLDEN = 2**0.5 - 1, (5**0.5 - 1) / 2


@dataclass(frozen=True, kw_only=True, repr=False)
class FamilyReport(Report):
    """A `Report` on a family. `worst_parameter` is where its largest u-error lies."""

    worst_parameter: Any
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
        return f"{super()._place()} and {in_words(self.worst_parameter, 6)}"


class _Slice(NamedTuple):
    """One member's errors, from the lower tail to the upper."""

    theta: Theta
    errors: Floats
    plain_error: float
    x_error: float
    monotone: bool


def family_report(
    surface: FamilyTable, origin: Origin, members: Members, reference: str
) -> FamilyReport:
    """Measure the table against members at fresh parameters, and close in on the worst."""
    v = [_probes(limit) for limit in surface.tail_limits]
    both = np.append(v[LOWER], v[UPPER][::-1])
    limits = np.repeat(surface.tail_limits, _SCORES)
    allowed = _allowed(surface, both, limits)
    borders, slices, found = surface.borders, [], members.findings
    places, reach = _first_places(len(borders)), _PARAMETERS ** (-1 / len(borders))
    seen = places[:0]
    for _ in range(3):
        each = [
            np.interp(p, np.linspace(0, 1, b.size), b).tolist()
            for p, b in zip(places.T, borders, strict=True)
        ]
        thetas = each[0] if len(each) == 1 else zip(*each, strict=True)
        slices += [_slice(surface, members.built(t).law, t, v) for t in thetas]
        errors, seen = (
            np.nan_to_num([each.errors for each in slices], nan=1.0),
            np.vstack([seen, places]),
        )
        worst = seen[(errors / allowed).max(axis=1).argmax()]
        places = np.unique(
            (worst + reach * (2 * _scattered(_CLOSER, len(borders)) - 1)).clip(0, 1), axis=0
        )
        reach /= 4
    order = np.unique(seen, axis=0, return_index=True)[1]
    slices, errors = [slices[index] for index in order], errors[order]
    row, column = np.unravel_index(errors.argmax(), errors.shape)
    u = np.append(v[LOWER], 1 - v[UPPER][::-1])
    relative = np.where(both >= limits, errors / both, 0)
    lower, upper = (float(half.max()) for half in np.split(relative, 2, axis=1))
    monotone, warning = all(each.monotone for each in slices), found.warnings.get(LawWarning)
    theta = np.array([each.theta for each in slices])
    scores = np.append(-score_of(v[LOWER]), score_of(v[UPPER])[::-1])
    return FamilyReport(
        passed=bool(
            (errors <= allowed).all()
            and monotone
            and not (found.discrepancy and found.discrepancy.library)
        ),
        max_error=float(errors.max()),
        worst_u=float(u[column]),
        worst_parameter=slices[row].theta,
        mean_absolute_error=float(np.trapezoid(errors, u).mean()),
        plain_error=max(each.plain_error for each in slices),
        disagreement=found.discrepancy.gap if found.discrepancy else None,
        tail_errors=(lower, upper),
        tail_limits=surface.tail_limits,
        x_error=max(each.x_error for each in slices),
        monotone=monotone,
        float_limited=found.float_limited,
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
        _map=ErrorMap(
            scores,
            theta,
            errors / allowed,
            [Panel(*ends).in_logs and ends[0] > 0 for ends in surface.ranges],
        ),
    )


def miss_at(table: FamilyTable, law: Law, theta: Theta) -> Miss | None:
    """Return the worst error at one parameter, if it breaks the promise."""
    v = [_probes(limit) for limit in table.tail_limits]
    errors = np.nan_to_num(_slice(table, law, theta, v).errors, nan=1.0)
    both, limits = np.append(v[LOWER], v[UPPER][::-1]), np.repeat(table.tail_limits, _SCORES)
    ratio = errors / _allowed(table, both, limits)
    u = np.append(v[LOWER], 1 - v[UPPER][::-1])[worst := ratio.argmax()]
    return Miss(ratio[worst], u, theta, errors[worst]) if ratio[worst] > 1 else None


def _scattered(count: int, dimensions: int) -> Floats:
    """Return points that are spread evenly over a line or a square."""
    k = np.arange(1, count + 1)
    return np.column_stack([(k - k * _STEP % 1) / count, k * _GOLDEN % 1][:dimensions])


def _first_places(dimensions: int) -> Floats:
    """Return shares of each parameter's borders: scattered ones, and all the corners."""
    corners = list(itertools.product((0, 1), repeat=dimensions))
    return np.vstack([_scattered(_PARAMETERS * dimensions, dimensions), corners])


def _probes(limit: float) -> Floats:
    """Return the v of one half, even in the score on each side of the tail's limit."""
    past = np.linspace(score_of(_DEEPEST), score_of(limit), _PAST_THE_LIMIT, endpoint=False)
    within = tail_of(np.linspace(score_of(limit), 0, _SCORES - _PAST_THE_LIMIT)).clip(limit)
    return np.append(tail_of(past), within)


def _allowed(surface: FamilyTable, v: Floats, limit: Floats | float) -> Floats:
    return np.minimum(np.where(v >= limit, TAIL_RESOLUTION * v, np.inf), surface.u_resolution)


def _slice(surface: FamilyTable, law: Law, theta: Theta, halves: list[Floats]) -> _Slice:
    errors, values, plain, x_error = [], [], 0.0, 0.0
    for side, v in enumerate(halves):
        limit = surface.tail_limits[side]
        x, allowed = surface.quantiles(side, v, theta), _allowed(surface, v, limit)
        if surface.integer_range:  # it errs only right beside its steps
            near = beside_steps(lambda w, side=side: surface.quantiles(side, w, theta), v, x)  # type: ignore[misc]
            steps = np.ones(near.size, dtype=bool)
            found = law.u_errors(side, near, surface.quantiles(side, near, theta), near * 0, steps)
            scale = allowed / _allowed(surface, near, limit).reshape(2, -1)
            error = (found.reshape(2, -1) * scale.clip(max=1)).max(axis=0)
            error = np.maximum(error, law.u_errors(side, v, x, allowed, steps[: v.size]))
        else:
            error = law.u_errors(side, v, x, allowed)
            off_atoms = (
                np.gradient(x) != 0 if isinstance(surface, Patchwork) else np.ones(x.size, bool)
            )
            off_atoms &= ~np.isin(x, x[~off_atoms])
            plain = max(
                plain, np.nanmax(np.abs(law.tail_anywhere(side, x) - v)[off_atoms], initial=0)
            )
            x_error = max(x_error, np.abs(error * np.gradient(x, v))[v >= CENTRAL].max(initial=0))
        errors.append(error[:: 1 - 2 * side])
        values.append(x[:: 1 - 2 * side])
    x = np.concatenate(values)
    # x keeps its order up to the resolution, which is all that holds past a tail's limit.
    v = np.append(halves[LOWER], halves[UPPER][::-1])
    past = v < np.repeat(surface.tail_limits, _SCORES).clip(max=surface.u_resolution)
    rising = (np.diff(x) >= -4 * ulp(x[1:])) | (past[1:] & past[:-1])
    rising[_SCORES - 1] = True  # both halves hold the median
    return _Slice(theta, np.concatenate(errors), float(plain), float(x_error), bool(rising.all()))
