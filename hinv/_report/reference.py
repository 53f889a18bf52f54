"""Turn what the user offers as a reference into a law on the table's domain."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .._adapters.adapt import to_law
from .._adapters.from_mpmath import mpmath_law, raised_precision
from .._adapters.functions import law_from_functions
from .._laws.floats import EMPTY
from .._laws.law import LOWER, Law, Request, Window
from .._table.table import MAX_ROWS, Table

_LAW_METHODS = ("cdf", "sf", "pdf", "logpdf", "pmf", "computeCDF")


def reference_law(reference: Any, table: Table, domain: Window) -> Law:
    """Return the law to measure against. A plain function is taken as a CDF."""
    request = Request(
        u_resolution=table.u_resolution,
        tail_resolution=table.tail_resolution,
        tail_limits=table.tail_limits,
        max_intervals=min(max(Request.max_intervals, 2 * table.intervals), MAX_ROWS),
    )
    if not callable(reference) or any(hasattr(reference, name) for name in _LAW_METHODS):
        return to_law(reference, domain, request)
    # The function is called on the table's support. Where a domain cut that, it is conditioned.
    low = table.support[0] if math.isinf(domain[0]) else -math.inf
    high = table.support[1] if math.isinf(domain[1]) else math.inf
    if _computes_in_mpmath(reference, table):
        return mpmath_law(reference, None, (low, high), EMPTY, table.support, request)
    return law_from_functions({"cdf": reference}, (low, high), table.support, request)


def _computes_in_mpmath(function: Callable[[Any], Any], table: Table) -> bool:
    with raised_precision(128) as mpmath:
        for x in table.quantiles(LOWER, np.array([0.5, 0.1, 0.9])).tolist():
            try:
                value = function(mpmath.mpf(x))
            except (TypeError, AttributeError):  # NumPy's and SciPy's functions refuse an mpf
                return False
            if isinstance(value, (mpmath.mpf, mpmath.mpc)):
                return True
    return False
