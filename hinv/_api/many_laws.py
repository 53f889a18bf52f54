"""The base of `Family` and `Batch`. Their public methods differ only in what picks a law."""

import functools
from typing import Any

from .._analysis.moments import of_many_laws
from .._sampling.parameters import ByParameter
from .._sampling.uniforms import DefaultStream
from .._tables.table import Origin
from .sampler import Sampler


class ManyLawsSampler(Sampler):
    """A sampler whose table has a law for each parameter or index."""

    __slots__ = ("_by",)

    _by: ByParameter

    def _adopt(self, table: Any, origin: Origin, stream: DefaultStream, law: Any = None) -> None:
        super()._adopt(table, origin, stream, law)
        self._set(_by=self._evaluator())

    def _evaluator(self) -> ByParameter:
        return ByParameter(self._table)

    def _ask(self, name: str, x: Any, which: Any) -> Any:
        return self._by.ask(name, x, *self._by.each(which))

    def _moment(self, order: int, which: Any) -> Any:
        statistic = functools.partial(of_many_laws, self._table, order, {})
        return self._by.summarise(statistic, *self._by.each(which))
