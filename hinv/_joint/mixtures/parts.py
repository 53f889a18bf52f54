"""The parts of a joint law that are a mixture of normal laws, or one normal or Student law."""

import abc
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._numerics.floats import LOG_ROOT_OF_TWO_PI, WHOLE_LINE, Floats, all_inside
from ..._tables.kernels.rows import Mode, signed, tail_flags
from ..._tables.spline import FOR_ZERO
from ..._tables.table import Origin
from ..parts import Part, Place, is_lost
from ..scores import LARGEST_SCORE, Student, correlate, normal, standardised, student
from .report import column_report
from .solve import Normals, total
from .table import Mixture

# The pairs of a point and a component in one block, which stay in the cache, and the most numbers
# that a block may take for all its variables.
_PAIRS = 2**15
_MOST_NUMBERS = 2**20
# Fewer points than this are quicker one by one, as NumPy's inner loop runs over the points.
_LEAST_POINTS = 8


def part_of_mixture(table: Mixture) -> Part:
    """Return the part that serves the table."""
    if table.df < math.inf:
        return OneStudent(table)
    return OneNormal(table) if table.shares.size == 1 else ManyNormals(table)


class _OnMixture(Part):
    def __init__(self, table: Mixture) -> None:
        self.table = table
        self.width = table.width

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.table,)

    @abc.abstractmethod
    def quantiles(self, p: Floats) -> Floats:
        """Map signed probabilities, which may be overwritten."""

    @abc.abstractmethod
    def tails(self, x: Floats) -> Floats:
        """Undo `quantiles`."""

    @abc.abstractmethod
    def logs(self, x: Floats) -> Floats:
        """Return the log of the density at finite points."""

    def last_quantiles(self, earlier: Floats, p: Floats) -> Floats:
        """Map the last variable's probabilities, after one point's earlier ones."""
        return self.quantiles(np.vstack([earlier[:, None].repeat(p.size, axis=1), p]))[-1]

    @np.errstate(all="ignore")
    def forward(self, columns: Floats, k: int, mode: int, place: Place) -> int:
        own = columns[k : k + self.width]
        p = signed(own, mode)
        v = np.abs(p)
        flags = 0
        if not all_inside(v, limit := self.table.tail_limits[0]):
            if mode == Mode.DRAW:
                v[v == 0] = FOR_ZERO
            flags = int(np.bitwise_or.reduce(tail_flags(p, v < limit), axis=None))
            p = np.copysign(np.maximum(v, limit), p)
        own[...] = self.quantiles(np.ascontiguousarray(p))
        return flags if mode == Mode.SIGNED else 0

    def back(self, x: Floats, k: int, place: Place) -> Floats:
        own = x[k : k + self.width]
        p = self.tails(own)
        if place.unknown is not None:
            place.unknown[k : k + self.width] = is_lost(p, own, WHOLE_LINE)
        return p

    def log_density(self, x: Floats, k: int, place: Place) -> Floats:
        own = x[k : k + self.width]
        return np.where(np.isinf(own).any(axis=0), -np.inf, self.logs(own))

    def reports(self, origin: Origin) -> list[Any]:
        leading = (self.table.of_columns(range(k + 1)) for k in range(self.width))
        return [column_report(type(self)(table), origin) for table in leading]


class OneNormal(_OnMixture):
    """A normal law needs no search."""

    def _placed(self, scores: Floats) -> Floats:
        correlate(self.table.backend, self.table.roots[0], scores)
        return scores + self.table.means.T

    @functools.cached_property
    def _inverse_root(self) -> Floats:
        from scipy import linalg

        inverse = linalg.solve_triangular(self.table.roots[0], np.eye(self.width), lower=True)
        return np.ascontiguousarray(inverse)

    def _scores(self, x: Floats) -> Floats:
        """Undo `_placed`. A point at infinity is pulled in, or 0 times its score would be NaN."""
        reach = LARGEST_SCORE * self.table.scales.T
        scores = np.ascontiguousarray((x - self.table.means.T).clip(-reach, reach))
        correlate(self.table.backend, self._inverse_root, scores)
        return scores

    def quantiles(self, p: Floats) -> Floats:
        return self._placed(normal().scores(p, Mode.SIGNED))

    def tails(self, x: Floats) -> Floats:
        return normal().probabilities(self._scores(x))

    def logs(self, x: Floats) -> Floats:
        constant = np.log(self.table.scales).sum() + self.width * LOG_ROOT_OF_TWO_PI
        return -total(self._scores(x) ** 2) / 2 - constant


class OneStudent(OneNormal):
    """Given k scores, the next is Student's with k more degrees, and widened by their squares."""

    def _laws(self) -> list[Student]:
        return [student(self.table.df + k) for k in range(self.width)]

    def quantiles(self, p: Floats) -> Floats:
        length = np.full(p.shape[1], math.sqrt(self.table.df))
        scores = np.empty(p.shape)
        for k, law in enumerate(self._laws()):
            widened = law.scores(p[k], Mode.SIGNED) * (length / math.sqrt(law.df))
            scores[k] = widened.clip(-(LARGEST_SCORE**2), LARGEST_SCORE**2)
            length = np.hypot(length, scores[k])
        return self._placed(scores)

    def tails(self, x: Floats) -> Floats:
        each = standardised(self._laws(), self._scores(x))
        return np.array([law.probabilities(score) for law, score, _ in each])

    def logs(self, x: Floats) -> Floats:
        each = standardised(self._laws(), self._scores(x))
        logs = [law.log_density(score) - np.log(width) for law, score, width in each]
        return total(np.array(logs)) - np.log(self.table.scales).sum()


class _Walk:
    """A mixture given the earlier variables of some points. It is again one, with other weights."""

    def __init__(self, table: Mixture, count: int) -> None:
        self._table = table
        self._at = 0
        self._log_weights = np.log(table.shares)[:, None].repeat(count, axis=1)
        # The moves of the means are kept apart from the means, which may be far larger.
        self._moves = np.zeros((table.width, table.shares.size, count))

    def law(self) -> Normals:
        """Return the law of the next variable."""
        weights = np.exp(self._log_weights - self._log_weights.max(axis=0))
        means = self._table.means[:, self._at, None] + self._moves[self._at]
        return Normals(weights / total(weights), means, self._table.scales[:, self._at, None])

    def advance(self, x: Floats) -> None:
        """Take the values of the next variable."""
        table, k = self._table, self._at
        scales = table.scales[:, k, None]
        z = ((x - table.means[:, k, None]) - self._moves[k]) / scales
        z = z.clip(-LARGEST_SCORE, LARGEST_SCORE)
        self._log_weights -= z * z / 2 + np.log(scales)
        self._moves[k + 1 :] += table.roots[:, k + 1 :, k].T[..., None] * z
        self._at += 1

    def log_density(self) -> Floats:
        """Return that of the variables so far."""
        top = self._log_weights.max(axis=0)
        rest = np.log(total(np.exp(self._log_weights - top)))
        return top + rest - self._at * LOG_ROOT_OF_TWO_PI


class ManyNormals(_OnMixture):
    """Each variable is one search, on blocks of points that bound the memory."""

    def _blocks(self, count: int) -> Iterator[tuple[slice, _Walk]]:
        step = min(_PAIRS, _MOST_NUMBERS // self.width) // self.table.shares.size
        step = step if step >= _LEAST_POINTS else 1
        for at in range(0, count, step):
            yield slice(at, at + step), _Walk(self.table, min(step, count - at))

    def quantiles(self, p: Floats) -> Floats:
        for block, walk in self._blocks(p.shape[1]):
            for column in p[:, block]:
                column[:] = walk.law().quantiles(column)
                walk.advance(column)
        return p

    def last_quantiles(self, earlier: Floats, p: Floats) -> Floats:
        """The earlier variables are searched for only once."""
        point = self.quantiles(np.append(earlier, -0.5)[:, None])
        x = np.empty(p.size)
        for block, walk in self._blocks(p.size):
            for value in point[:-1]:
                walk.advance(value)
            x[block] = walk.law().quantiles(p[block])
        return x

    def tails(self, x: Floats) -> Floats:
        p = np.empty(x.shape)
        for block, walk in self._blocks(x.shape[1]):
            for k, column in enumerate(x[:, block]):
                p[k, block] = walk.law().signed_tail(column)
                walk.advance(column)
        return p

    def logs(self, x: Floats) -> Floats:
        logs = np.empty(x.shape[1])
        for block, walk in self._blocks(logs.size):
            for column in x[:, block]:
                walk.advance(column)
            logs[block] = walk.log_density()
        return logs
