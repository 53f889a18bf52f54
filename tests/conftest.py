import os

import hypothesis
import pytest
from scipy import stats

import hinv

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
