"""From the user's object to a verified table, or to a refusal that says what would work."""

import math
from dataclasses import replace
from typing import Any

from ._adapters.adapt import to_law
from ._errors import InversionError, PrecisionError
from ._laws.callbacks import probing
from ._laws.law import Law, Request, Window
from ._setup.build import build_table
from ._setup.options import RESOLUTION_RANGE
from ._table.table import Table

# Coarser resolutions that are tried for the message. Each costs a set-up before the user sees it.
_TRIALS = 3


def construct(dist: Any, domain: Window, order: int, request: Request) -> tuple[Law, Table]:
    """Return the law of `dist` on the domain, and its table."""

    def attempt(asked: Request) -> tuple[Law, Table]:
        law = to_law(dist, domain, asked)
        return law, build_table(law, order, asked)

    with probing():
        try:
            return attempt(request)
        except PrecisionError as error:
            message, hopeful = str(error), error.hopeful
        resolution = request.u_resolution
        for _ in range(_TRIALS):
            hopeful = max(hopeful, 2 * resolution)
            if not hopeful <= RESOLUTION_RANGE[1]:
                break
            resolution = float(f"1e{math.ceil(math.log10(hopeful))}")
            try:
                attempt(replace(request, u_resolution=resolution))
            except PrecisionError as error:
                hopeful = error.hopeful
            except InversionError:
                break
            else:
                message += f" The set-up succeeds with u_resolution={resolution:g}."
                break
    raise InversionError(message)
