"""Samplers for compiled loops. Numba is imported only when `jit` is called."""

from collections.abc import Callable

from ._api.sampler import Sampler

__all__ = ["jit"]


def jit(gen: Sampler) -> Callable[..., float]:
    """Return a function for Numba that gives one variate, equal to a call of `gen` to the bit.

    Parameters
    ----------
    gen : NumericalInverse, Family or Batch

    Returns
    -------
    callable
        It is called as ``draw(u)``, ``draw(u, theta)``, ``draw(u, a, b)`` or ``draw(u, index)``,
        from Python or from a compiled function, which may take it as an argument or as a global.
        It raises `ValueError` for a bad argument. Inside ``prange``, where Numba would lose the
        exception, it gives NaN and a `RuntimeWarning` instead.

    Notes
    -----
    All tables with one number of parameters have one Numba type, so another table needs no new
    compilation. A function that has one as a global cannot be cached, and keeps its table for good.
    """
    if not hasattr(gen, "_enter"):
        raise TypeError(
            f"`gen` must be a NumericalInverse, a Family or a Batch, not {type(gen).__name__}."
        )
    try:
        from ._numba import Draw
    except ImportError as error:
        raise ImportError(
            "hinv.numba needs Numba, which is hinv's extra `numba` (hinv[numba]). "
            "Install it with: pip install numba"
        ) from error
    return Draw(gen)
