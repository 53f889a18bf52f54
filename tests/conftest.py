import os

import hypothesis
import pytest
from scipy import stats
from support import require

import hinv

OPTIONAL = {
    "astropy", "dask", "jax", "matplotlib", "mypy", "numba", "numpyro", "openturns", "pandas",
    "pint", "polars", "pyvinecopulib", "qmcpy", "sklearn", "xarray",
}  # fmt: skip

os.environ["MPLBACKEND"] = "agg"
hypothesis.settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture(scope="session")
def normal():
    return hinv.NumericalInverse(stats.norm())


@pytest.hookimpl(wrapper=True)
def pytest_runtest_call():
    """An optional library may also be imported by hinv itself, or by an example."""
    try:
        return (yield)
    except ImportError as error:
        missing = (getattr(error.__cause__, "name", None) or error.name or "").partition(".")[0]
        if missing in OPTIONAL:
            require(missing)
        raise
