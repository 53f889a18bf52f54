"""The base of `Family` and `Batch`. Their public methods differ only in what picks a law."""

import functools
from collections.abc import Callable
from typing import Any

from .._api.generator import NumericalInverse
from .._api.sampler import Sampler
from .._sampling.uniforms import DefaultStream
from .._tables.table import Origin
from .moments import ManyMoments, Member
from .parameters import ByParameter

# The generators of single laws that are kept for later calls. Each takes some 100 kB.
_KEPT_MEMBERS = 64


class ManyLawsSampler(Sampler):
    """A sampler whose table has a law for each parameter or index."""

    __slots__ = ("_by", "_enter", "_moments")
    _moments: dict[int, ManyMoments]
    _by: ByParameter
    _enter: Callable[..., Any]

    def _adopt(self, table: Any, origin: Origin, stream: DefaultStream, law: Any = None) -> None:
        super()._adopt(table, origin, stream, law)
        member = functools.partial(self._member, table, law)
        self._set(_by=self._evaluator(functools.lru_cache(_KEPT_MEMBERS)(member)))
        self._set(_enter=table.kernel.enter, _moments={})

    def _evaluator(self, member: Member) -> ByParameter:
        raise NotImplementedError

    @staticmethod
    def _member(table: Any, law: Any, *theta: float) -> NumericalInverse | None:
        """Return the generator of one law, for what the table cannot tell, if the law is known."""
        raise NotImplementedError

    def _ask(self, ask: int, x: Any, which: Any) -> Any:
        return self._enter(self._by, ask, x, which, None, None, 1, None, None)

    def _moment(self, order: int, which: Any) -> Any:
        if order not in self._moments:
            self._moments[order] = ManyMoments(self._table, order, self._by.member)
        return self._by.summarise(self._moments[order], *self._by.each(which))
