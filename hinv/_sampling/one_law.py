"""The evaluator of a generator, which asks its law beyond the table."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._numerics.floats import Floats
from .._tables.kernels.loops import BLOCK, blocks_of
from .._tables.spline import Spline
from . import arrays
from .evaluator import Evaluator

NO_DENSITY = (
    "A discrete law has no density, and its `logpdf` would be -inf everywhere. Use `logpmf`."
)


class OneLaw(Evaluator):
    """`far` is the generator's `Logs`."""

    def __init__(self, table: Spline, far: Any) -> None:
        super().__init__(table)
        self.far = far

    def mend(self, operation: int, x: Floats, theta: Sequence[Floats], answers: Floats) -> None:
        self.far.mend(operation, x, answers)

    def logs(self, name: str, values: Any) -> Any:
        """Return the "logpdf", "logcdf", "logsf", "pmf" or "logpmf" of `far`, at any values."""
        if arrays.is_special(values):
            return arrays.map_special(functools.partial(self.logs, name), [values], None)
        x = arrays.as_real("x", values)
        function = getattr(self.far, name)
        if x.size <= BLOCK:
            answers = function(x.astype(np.float64).ravel())
            return answers.reshape(x.shape) if x.ndim else answers.item()
        for points, answers in blocks_of([x], result := np.empty(x.shape)):
            answers[:] = function(points.copy())
        return result

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return self.far.__dask_tokenize__()
