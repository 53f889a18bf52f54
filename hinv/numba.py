"""A generator for compiled loops. Numba is imported only when `jit` is called."""

import hashlib
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from ._api.generator import NumericalInverse
from ._tables.kernels.rows import COARSEN, START

__all__ = ["jit"]

# Even cells of v that narrow the search for a row. More would only fill the cache.
_CELLS = 1024
_OUTSIDE = "u is NaN or outside [0, 1]. Check its source."


def jit(gen: NumericalInverse) -> Callable[[float], float]:
    """Return a compiled function of one u, equal to ``gen(u)`` to the bit.

    Parameters
    ----------
    gen : NumericalInverse

    Returns
    -------
    callable
        A Numba function, which other compiled functions can call. It holds its own copy of the
        table, and raises `ValueError` outside [0, 1]. Inside ``prange``, where Numba would lose
        the exception, it gives NaN and a `RuntimeWarning` instead.
    """
    if not isinstance(gen, NumericalInverse):
        raise TypeError(f"`gen` must be a NumericalInverse, not {type(gen).__name__}.")
    try:
        import numba.extending
    except ImportError as error:
        raise ImportError(
            "hinv.numba needs Numba, which is hinv's extra `numba` (hinv[numba]). "
            "Install it with: pip install numba"
        ) from error

    table = gen._table
    rows = table.rows.copy()
    offset = table.offset
    borders = np.arange(_CELLS + 2) / (2 * _CELLS)
    guide = np.array([
        first + table.half(side)[:, START].searchsorted(borders, side="right") - 1
        for side, first in enumerate((0, table.lower_rows))
    ])  # fmt: skip

    warned_in_a_pool = numba.extending.intrinsic(_warned_in_a_pool)

    def quantile(u: float) -> float:
        if not 0 <= u <= 1:
            if warned_in_a_pool():
                return math.nan
            raise ValueError(_OUTSIDE)
        half = int(u > 0.5)
        v = min(abs(u), 1 - u)
        cell = int(v * (2 * _CELLS))
        low, high = guide[half, cell], guide[half, cell + 1]
        while low < high:
            middle = (low + high + 1) // 2
            low, high = (middle, high) if rows[middle, START] <= v else (low, middle - 1)
        start, scale, c0, c1, c2, c3, c4, c5 = rows[low]
        t = (v - start) * scale
        if scale < 0:
            t = (COARSEN - t) - COARSEN
        rise = t * (c1 + t * (c2 + t * (c3 + t * (c4 + t * c5))))
        return (c0 + np.trunc(rise)) + offset if scale < 0 else c0 + rise

    # Numba's cache finds a callee by its name, so each table needs a name of its own.
    quantile.__qualname__ += (
        "_" + hashlib.sha256(repr(table.__dask_tokenize__()).encode()).hexdigest()
    )
    # A fixed signature compiles it now, so that a caller's fastmath cannot reach it.
    return numba.njit("float64(float64)", fastmath=False)(quantile)


def _warn_if_in_a_pool(is_pythons_thread: bool, holds_the_gil: bool) -> bool:
    """Warn of a bad u in a share of a `prange`, which would lose an exception, and say so."""
    import numba

    try:
        # These two give the calling thread a share too, for which it lets go of the GIL.
        caller_has_a_share = numba.threading_layer() in ("omp", "tbb")
    except ValueError:  # no pool has been started
        return False
    in_a_pool = not is_pythons_thread or (caller_has_a_share and not holds_the_gil)
    if in_a_pool:
        warnings.warn(_OUTSIDE, RuntimeWarning, stacklevel=1)
    return in_a_pool


def _warned_in_a_pool(typing_context: Any) -> Any:
    """Compile a call of `_warn_if_in_a_pool`. Numba's `objmode` would hide who held the GIL."""
    from llvmlite import ir  # type: ignore[import-untyped]
    from numba import types
    from numba.core import cgutils

    def generate(context: Any, builder: Any, *_: Any) -> Any:
        api = context.get_python_api(builder)

        def is_set(name: str, result: Any) -> Any:
            kind = ir.FunctionType(result, [])
            function = cgutils.get_or_insert_function(builder.module, kind, name)
            return cgutils.is_not_null(builder, builder.call(function, []))

        is_pythons_thread = is_set("PyGILState_GetThisThreadState", api.voidptr)
        holds_the_gil = is_set("PyGILState_Check", ir.IntType(32))
        state = api.gil_ensure()
        function = api.unserialize(api.serialize_object(_warn_if_in_a_pool))
        arguments = [api.bool_from_bool(is_pythons_thread), api.bool_from_bool(holds_the_gil)]
        answer = api.call_function_objargs(function, arguments)
        with builder.if_then(cgutils.is_null(builder, answer)):  # warnings are errors
            api.err_write_unraisable(api.get_null_object())
        no = api.bool_from_bool(cgutils.false_bit)
        in_a_pool = builder.icmp_unsigned("!=", answer, no)
        for each in (function, *arguments, answer, no):
            api.decref(each)
        api.gil_release(state)
        return in_a_pool

    return types.boolean(), generate
