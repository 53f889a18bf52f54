"""What a generator's table keeps in its archive, and the checks of what is read back."""

import math

import numpy as np

from .._table.rows import (
    COLUMNS,
    CONSTANT,
    INVERSE_WIDTH,
    START,
    evaluate_rows,
    first_values,
    rounds,
)
from .._table.table import Origin, Table, last_served
from .archive import INFINITE, PLAIN, ROUNDING, Archived, Arrays, damaged, require


def archived_table(table: Table, origin: Origin) -> Archived:
    """Return the members, in the oldest version that holds them, which older releases can read."""
    values = table.fields() | origin._asdict() | {"float_limited": table.float_limited or ()}
    version = ROUNDING if rounds(table.rows).any() else PLAIN
    return INFINITE if table.reaches_infinity else version, values


def origin_of(arrays: Arrays) -> Origin:
    """Return what an archive says about its set-up."""
    seconds, domain = (
        float(arrays["setup_seconds"]),
        arrays.get("domain", np.array([-1, 1]) * np.inf),
    )
    require(
        setup_seconds=0 <= seconds < math.inf, domain=len(domain) == 2 and domain[0] < domain[1]
    )
    return Origin(
        arrays["name"].tobytes().decode(errors="replace"), tuple(domain.tolist()), seconds
    )


def assemble_table(arrays: Arrays) -> tuple[Table, Origin]:
    """Return the table of an archive, if all of it is sound."""
    rows, lower_rows = arrays["rows"].astype(np.float64), int(arrays["lower_rows"])
    support, limits, coarse = (
        tuple(arrays[name].tolist()) for name in ("support", "tail_limits", "float_limited")
    )
    order = int(arrays["order"])
    resolutions = float(arrays["u_resolution"]), float(arrays["tail_resolution"])
    offset = float(arrays.get("offset", 0.0))
    sound = {
        "offset": math.isfinite(offset),
        "rows": rows.shape[1] == COLUMNS and are_numbers(rows, arrays["version"] == INFINITE),
        "lower_rows": 0 < lower_rows < len(rows),
        "support": len(support) == 2 and support[0] <= support[1],
        "float_limited": not coarse or (len(coarse) == 2 and coarse[0] <= coarse[1]),
        "tail_limits": len(limits) == 2 and all(0 < limit <= 0.5 for limit in limits),
        "order": order in (1, 3, 5),
        "resolution": all(0 < resolution < 1 for resolution in resolutions),
    }
    require(**sound)
    if "offset" not in arrays and (rows[:, INVERSE_WIDTH] < 0).any():
        raise damaged("a row has a negative width")
    check_quantiles(rows, lower_rows, support, offset)
    table = Table(rows, lower_rows, support, order, *resolutions, limits, coarse or None, offset)
    return table, origin_of(arrays)


def are_numbers(rows: np.ndarray, may_reach_infinity: bool) -> bool:
    """Only a constant row may be inf."""
    sound = np.isfinite(rows)
    if may_reach_infinity:
        constant = ~(rows[:, INVERSE_WIDTH:] != (0, np.inf, 0, 0, 0, 0, 0)).any(axis=1)
        sound[constant & ~rounds(rows), CONSTANT] = True
    return bool(sound.all())


def check_quantiles(
    rows: np.ndarray, lower_rows: int, support: tuple[float, ...], offset: float
) -> None:
    """Require ordered starts, and finite quantiles that rise from row to row within the support."""
    if (rows[rounds(rows), CONSTANT] % 1).any():
        raise damaged("an integer-valued piece does not start at an integer")
    halves = []
    for side, half in enumerate((rows[:lower_rows], rows[lower_rows:])):
        starts = half[:, START]
        ordered = (starts[1:] > starts[:-1]).all() and starts[-1] <= 0.5
        if starts[0] != 0 or np.signbit(starts[0]) or not ordered:
            raise damaged("its rows are out of order")
        last = last_served(starts, side)
        with np.errstate(all="ignore"):
            t = (last - starts) * np.abs(half[:, INVERSE_WIDTH])
            bound = np.abs(half[:, CONSTANT + 1 :] / 64).sum(axis=1)
            if not ((t >= 0) & (t <= 2) & np.isfinite(bound)).all():
                raise damaged("a row is wider than its polynomial")
            ends = np.column_stack(
                [first_values(half, offset), evaluate_rows(half, last, offset)]
            ).ravel()
        halves.append(ends[::-1] if side else ends)
    x = np.concatenate([support[:1], *halves, support[1:]])
    if not (
        np.isfinite(x[1:-1]).sum() == 2 * np.isfinite(rows[:, CONSTANT]).sum()
        and (x[1:] >= x[:-1]).all()
    ):
        raise damaged("its quantiles do not rise")
