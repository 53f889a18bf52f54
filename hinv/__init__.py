"""Fast, verified sampling from any one-dimensional law by numerical inversion."""

import importlib as _importlib
import typing as _typing

from . import dask as dask
from ._adapters.distribution import Distribution
from ._errors import InversionError, LawWarning, ResolutionWarning, TailWarning
from ._family.family import Family
from ._generator import NumericalInverse
from ._joint.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
from ._joint.elliptical import GaussianCopula, StudentCopula
from ._joint.joint import Joint
from ._loading import load
from ._report.report import Report, UError
from ._table.backends import backend

if _typing.TYPE_CHECKING:
    from . import compat as compat

__version__ = "0.1.0"

__all__ = [
    "ClaytonCopula",
    "Distribution",
    "Family",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "InversionError",
    "Joint",
    "LawWarning",
    "NumericalInverse",
    "Report",
    "ResolutionWarning",
    "StudentCopula",
    "TailWarning",
    "UError",
    "backend",
    "load",
]


def __getattr__(name: str) -> _typing.Any:
    if name == "compat":  # it loads scipy.stats, which takes a second
        return _importlib.import_module("hinv.compat")
    raise AttributeError(f"module 'hinv' has no attribute {name!r}")
