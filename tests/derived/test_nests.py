"""Forms inside forms, against a reference that shares no code with them."""

import pytest
import random_nests


@pytest.mark.parametrize("seed", range(250))
def test_a_random_tree(seed):
    random_nests.check(*random_nests.planted(seed, depth=2))
