"""Fast, verified sampling from probability distributions by numerical inversion."""

import importlib as _importlib
import typing as _typing

from . import _legacy as _legacy

if _typing.TYPE_CHECKING:
    from . import array_api as array_api
    from . import compat as compat
    from . import dask as dask
    from . import numba as numba
    from ._analysis.family_report import FamilyReport
    from ._analysis.joint_report import JointReport
    from ._analysis.many_laws import BatchReport
    from ._analysis.report import Report, UError
    from ._api.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
    from ._api.batch import Batch
    from ._api.elliptical import GaussianCopula, StudentCopula
    from ._api.family import Family
    from ._api.generator import NumericalInverse
    from ._api.joint import Joint
    from ._api.loading import load
    from ._errors import InversionError, LawWarning, ResolutionWarning, TailWarning
    from ._inputs.distribution import Distribution
    from ._sampling.conditional import Conditional
    from ._tables.kernels.backends import backend

__version__ = "0.4.0"

__all__ = [
    "Batch",
    "BatchReport",
    "ClaytonCopula",
    "Conditional",
    "Distribution",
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
    "_analysis.family_report": ("FamilyReport",),
    "_analysis.joint_report": ("JointReport",),
    "_analysis.many_laws": ("BatchReport",),
    "_analysis.report": ("Report", "UError"),
    "_api.archimedean": ("ClaytonCopula", "FrankCopula", "GumbelCopula"),
    "_api.batch": ("Batch",),
    "_api.elliptical": ("GaussianCopula", "StudentCopula"),
    "_api.family": ("Family",),
    "_api.generator": ("NumericalInverse",),
    "_api.joint": ("Joint",),
    "_api.loading": ("load",),
    "_errors": ("InversionError", "LawWarning", "ResolutionWarning", "TailWarning"),
    "_inputs.distribution": ("Distribution",),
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
