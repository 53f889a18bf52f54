"""Read a tabulated density at each of some parameters."""

from typing import Any

import numpy as np

from .._derived.distribution import Distribution
from .._errors import InversionError
from .._numerics.arguments import Columns, as_numbers, refuse_length
from .._numerics.floats import Floats, ulp
from .._numerics.foreign import is_lazy, refuse_unpaired
from .._tables.limits import MAX_DENSITIES
from .batch_data import tabulated
from .kernels.mixed_reference import between, ends_between
from .tables.batch_table import CellShape, Tabulated
from .tables.scaled_family import ScaledFamily
from .tables.tabulated_family import TabulatedFamily


def of_family(theta: Any, x: Any, pdf: Any, rule_between: Any) -> TabulatedFamily | ScaledFamily:
    """Return the table of a density at each of some parameters, which rise or fall."""
    if not (isinstance(rule_between, str) and rule_between in ("mixture", "scaled")):
        raise InversionError(f'`between` must be "mixture" or "scaled", not {rule_between!r:.80}.')
    refuse_unpaired({"x": x, "pdf": pdf}, may_differ=True)
    given = Columns({"theta": theta}, least=2)
    parameters = given["theta"]
    rule = "the parameters must be in order, and each must differ"
    direction = given.direction("theta", rule, may_repeat=False)
    pdf = pdf if is_lazy(pdf) else as_numbers("pdf", pdf)
    if pdf.size > MAX_DENSITIES:
        raise InversionError(
            f"`pdf` holds {pdf.size:,} numbers, and a family can hold {MAX_DENSITIES:,}. Thin the "
            "table, or split the range of `theta` among several families."
        )
    rows = tabulated(CellShape.LINEAR, x, pdf)
    refuse_length("theta", parameters.size, len(rows), "rows of `pdf`")
    kind: Any = TabulatedFamily
    arrays: tuple[Floats, ...] = parameters, rows.grid, rows.weights
    if rule_between == "scaled":
        grid, ends = _on_the_unit_interval(rows)
        kind, arrays = ScaledFamily, (parameters, grid, rows.weights, ends)
    return kind(*(np.ascontiguousarray(each[::direction]) for each in arrays))


@np.errstate(all="ignore")
def _on_the_unit_interval(rows: Tabulated) -> tuple[Floats, Floats]:
    """Return the rows' points as shares of the stretch in which each has mass, and its ends."""
    x = np.broadcast_to(rows.grid, rows.weights.shape)
    masses = (rows.weights[:, :-1] + rows.weights[:, 1:]) * np.diff(x)
    low = x[:, :-1].min(axis=1, where=masses > 0, initial=np.inf, keepdims=True)
    high = x[:, 1:].max(axis=1, where=masses > 0, initial=-np.inf, keepdims=True)
    if not high.max() - low.min() < np.inf:
        raise InversionError("The range of `x` overflows. Divide it by 2, and double the variates.")

    # Far from the lower end, a share is coarser than an x near 0.
    densities = 2 * rows.weights / masses.sum(axis=1, keepdims=True)
    is_coarser = ulp(x - low) > 2 * ulp(np.maximum(np.abs(x), np.abs(np.gradient(x, axis=1))))
    if (is_lost := is_coarser & (densities * ulp(x - low) > rows.u_resolution)).any():
        row, point = np.argwhere(is_lost)[0]
        raise InversionError(
            f"In row {row}: the density at x = {x[row, point]:.6g} is too narrow for its distance "
            f"from the row's end at {low[row, 0]:.6g}, so the unit interval cannot hold it. "
            'Tabulate -x, or use between="mixture".'
        )

    grid = ((x - low) / (high - low)).clip(0, 1)
    return grid[:1] if (grid == grid[0]).all() else grid, np.hstack([low, high])


def law_between(table: TabulatedFamily | ScaledFamily, theta: float) -> Distribution:
    """Return the law of a tabulated family at one parameter."""
    (row,), weights = between(table.parameters, np.array([theta]))
    grids = np.broadcast_to(table.grid, table.weights.shape)[row : row + 2]
    if isinstance(table, ScaledFamily):
        low, high = ends_between(table.parameters, table.ends, np.array([theta]))
        grids = np.where(grids < 1, np.minimum(low + grids * (high - low), high), high)
    laws = map(Distribution.from_points, grids, table.weights[row : row + 2])
    return Distribution.mixture(laws, weights[:, 0])
