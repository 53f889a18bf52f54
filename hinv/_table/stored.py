"""What the tables of families, batches and grids have in common."""

import functools
import hashlib
from dataclasses import fields
from typing import Any

import numpy as np


class Stored:
    """A frozen dataclass of arrays, which can be pickled and named by its content."""

    def fields(self) -> dict[str, Any]:
        """Return the arguments that make this table again."""
        return {item.name: getattr(self, item.name) for item in fields(self) if item.init}  # type: ignore[arg-type]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(self.fields().values())

    @functools.cached_property
    def _digest(self) -> str:
        state = hashlib.sha256()
        for value in self.fields().values():
            for array in map(np.ascontiguousarray, value if isinstance(value, tuple) else [value]):
                state.update(repr(array.shape).encode())
                state.update(array.data)
        return state.hexdigest()

    def __dask_tokenize__(self) -> tuple[Any, ...]:
        return f"hinv {type(self).__name__}", self._digest
