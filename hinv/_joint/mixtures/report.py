"""Measure a mixture's last variable against its law, which is conditioned in another way."""

import functools
import math
from typing import Any

import numpy as np

from ..._analysis.report import Report
from ..._laws.base import Law
from ..._many.measure import ScoreGrid
from ..._many.reports import MappedReport, summary
from ..._numerics.floats import Floats
from ..._tables.kernels.rows import Mode, signed
from ..._tables.table import Origin
from .table import Mixture

# The points of the earlier variables at which it is measured, and for many components their
# product with that number, which bounds the time.
_EARLIER = 24
_MOST_PAIRS = 1000
# The pairs of a point and a component that the reference takes at once.
_AT_ONCE = 2**18


class _OneVariable(Law):
    """By SciPy's functions."""

    def __init__(self, table: Mixture) -> None:
        super().__init__()
        self._table = table

    def _tail(self, side: int, x: Floats) -> Floats:
        from scipy import special

        table = self._table
        cdf = special.ndtr if table.df == math.inf else functools.partial(special.stdtr, table.df)
        scales = -table.scales if side else table.scales
        blocks = np.array_split(x, 1 + x.size * table.shares.size // _AT_ONCE)
        return np.concatenate([table.shares @ cdf((own - table.means) / scales) for own in blocks])


def column_report(part: Any, origin: Origin) -> Report:
    """Return the report of the part's last variable."""
    table = part.table
    k = table.width - 1
    probes = ScoreGrid(table)
    count = np.clip(_MOST_PAIRS // table.shares.size, 2, _EARLIER) if k else 1
    uniforms = np.random.default_rng(0).random((count, k + 1))
    uniforms = uniforms[uniforms[:, 0].argsort()]

    slices = []
    for p in signed(uniforms, Mode.DRAW):
        earlier = part.quantiles(p[:, None].copy())[:k, 0]

        def quantiles(side: int, v: Floats, p: Floats = p) -> Floats:
            return part.last_quantiles(p[:k], v if side else -v)

        law = _OneVariable(table.given(earlier) if k else table)
        slices.append(probes.measure(quantiles, law, steps=False))

    named = origin._replace(name=f"variable {k} of the mixture")
    figures = summary(probes, slices, named, uniforms[:, 0], [("the first uniform", False)])[0]
    return MappedReport(**figures, reference="SciPy's normal or Student CDF")
