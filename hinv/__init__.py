"""Fast, verified sampling from probability distributions by numerical inversion."""

import importlib as _importlib
import typing as _typing

if _typing.TYPE_CHECKING:
    from . import array_api as array_api
    from . import compat as compat
    from . import dask as dask
    from . import numba as numba
    from ._adapters.distribution import Distribution
    from ._batch.batch import Batch
    from ._errors import InversionError, LawWarning, ResolutionWarning, TailWarning
    from ._family.family import Family
    from ._generator import NumericalInverse
    from ._joint.archimedean import ClaytonCopula, FrankCopula, GumbelCopula
    from ._joint.elliptical import GaussianCopula, StudentCopula
    from ._joint.joint import Joint
    from ._loading import load
    from ._report.report import Report, UError
    from ._table.backends import backend

__version__ = "0.3.0"

__all__ = [
    "Batch",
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

# Each name is imported when it is first used. So the command line is running, and can take a
# Ctrl-C, before NumPy loads.
_HOMES = {
    "_adapters.distribution": ("Distribution",),
    "_batch.batch": ("Batch",),
    "_errors": ("InversionError", "LawWarning", "ResolutionWarning", "TailWarning"),
    "_family.family": ("Family",),
    "_generator": ("NumericalInverse",),
    "_joint.archimedean": ("ClaytonCopula", "FrankCopula", "GumbelCopula"),
    "_joint.elliptical": ("GaussianCopula", "StudentCopula"),
    "_joint.joint": ("Joint",),
    "_loading": ("load",),
    "_report.report": ("Report", "UError"),
    "_table.backends": ("backend",),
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
