"""Fast, verified sampling from probability distributions by numerical inversion."""

import importlib as _importlib
import typing as _typing

from . import _legacy as _legacy
from . import _libraries as _libraries

if _typing.TYPE_CHECKING:
    from . import array_api as array_api
    from . import compat as compat
    from . import dask as dask
    from . import numba as numba
    from ._analysis.report import Report, UError
    from ._api.generator import NumericalInverse
    from ._derived.distribution import Distribution
    from ._errors import InversionError, LawWarning, ResolutionWarning, TailWarning
    from ._joint.copulas.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
    from ._joint.copulas.elliptical import GaussianCopula, StudentCopula
    from ._joint.estimate import Estimate
    from ._joint.joint import Joint
    from ._joint.report import JointReport
    from ._loading import load
    from ._many.batch import Batch
    from ._many.family import Family
    from ._many.family_report import FamilyReport
    from ._many.reports import BatchReport
    from ._sampling.conditional import Conditional
    from ._tables.kernels.backends import backend

__version__ = "0.5.0"

__all__ = [
    "Batch",
    "BatchReport",
    "ClaytonCopula",
    "Conditional",
    "Distribution",
    "Estimate",
    "Family",
    "FamilyReport",
    "FrankCopula",
    "GaussianCopula",
    "GumbelCopula",
    "InversionError",
    "Joint",
    "JointReport",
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

# Each name is imported when it is first used. So the command line is running, and can take a
# Ctrl-C, before NumPy loads.
_HOMES = {
    "_many.family_report": ("FamilyReport",),
    "_joint.report": ("JointReport",),
    "_joint.estimate": ("Estimate",),
    "_many.reports": ("BatchReport",),
    "_analysis.report": ("Report", "UError"),
    "_joint.copulas.archimedean": ("ClaytonCopula", "FrankCopula", "GumbelCopula"),
    "_many.batch": ("Batch",),
    "_joint.copulas.elliptical": ("GaussianCopula", "StudentCopula"),
    "_many.family": ("Family",),
    "_api.generator": ("NumericalInverse",),
    "_joint.joint": ("Joint",),
    "_loading": ("load",),
    "_errors": ("InversionError", "LawWarning", "ResolutionWarning", "TailWarning"),
    "_derived.distribution": ("Distribution",),
    "_sampling.conditional": ("Conditional",),
    "_tables.kernels.backends": ("backend",),
}
_MODULES = ("array_api", "compat", "dask", "numba")

if not _typing.TYPE_CHECKING:  # or a type checker would accept any misspelt name

    def __getattr__(name):
        if name in _MODULES:
            return _importlib.import_module(f"hinv.{name}")
        for home, names in _HOMES.items():
            if name in names:
                globals()[name] = getattr(_importlib.import_module(f"hinv.{home}"), name)
                return globals()[name]
        raise AttributeError(f"module 'hinv' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_MODULES})
