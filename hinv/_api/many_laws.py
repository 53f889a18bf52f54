"""The base of `Family` and `Batch`. Their public methods differ only in what picks a law."""

import functools
from collections.abc import Callable
from typing import Any

from .._analysis.moments import Member, of_many_laws
from .._sampling.calls import ONE_WORKER
from .._sampling.parameters import NUMBERS, ByParameter
from .._sampling.uniforms import DefaultStream
from .._tables.kernels.rows import Mode
from .._tables.table import Origin
from .generator import NumericalInverse
from .sampler import Sampler

# The generators of single laws that are kept for later calls. Each takes some 100 kB.
_KEPT_MEMBERS = 64


class ManyLawsSampler(Sampler):
    """A sampler whose table has a law for each parameter or index."""

    __slots__ = ("_by", "_has_one_parameter", "_map_float")

    _by: ByParameter
    _has_one_parameter: bool
    _map_float: Callable[..., float | None]

    def _adopt(self, table: Any, origin: Origin, stream: DefaultStream, law: Any = None) -> None:
        super()._adopt(table, origin, stream, law)
        member = functools.partial(self._member, table, law)
        self._set(_by=self._evaluator(functools.lru_cache(_KEPT_MEMBERS)(member)))
        self._set(_map_float=table.kernel.map_float, _has_one_parameter=len(table.ranges) == 1)

    def _evaluator(self, member: Member) -> ByParameter:
        raise NotImplementedError

    @staticmethod
    def _member(table: Any, law: Any, *theta: float) -> NumericalInverse | None:
        """Return the generator of one law, for what the table cannot tell, if the law is known."""
        raise NotImplementedError

    def _map(
        self, u: Any, which: Any, domain: Any, mode: int, out: Any, workers: int, dtype: Any = None
    ) -> Any:
        """One float takes a short way in to the kernel."""
        if domain is None and out is None and workers is ONE_WORKER and dtype is None:
            x = self._map_float(u, which, mode) if self._has_one_parameter else None
            if x is None and (theta := self._by.one_law(which)):
                x = self._map_float(u, *theta, mode)
            if x is not None and x == x:  # NaN is an end that the table does not know
                return x
        return self._by.map(u, which, domain, mode, out, workers, dtype)

    def _draw(
        self, which: Any, size: Any, random_state: Any, domain: Any, out: Any, **options: Any
    ) -> Any:
        source = self._stream.unless(random_state)
        is_plain = options["workers"] is ONE_WORKER and options["dtype"] is None
        if is_plain and size is None and out is None and domain is None and self._by.one_law(which):
            return self._map(source.random(), which, None, Mode.DRAW, None, ONE_WORKER)
        return self._by.sample(source, which, domain, size, out, **options)

    def _ask(self, name: str, x: Any, which: Any) -> Any:
        theta = self._by.one_law(which) if isinstance(x, NUMBERS) else None
        if name == "logpdf":
            self._by.refuse_if_discrete(which)
        if theta and (found := self._by.ask_float(name, float(x), theta)) is not None:
            return found
        return self._by.ask(name, x, *self._by.each(which))

    def _moment(self, order: int, which: Any) -> Any:
        statistic = functools.partial(of_many_laws, self._table, order, self._by.member)
        return self._by.summarise(statistic, *self._by.each(which))
