"""Pictures in the user's own axes."""

import pytest
from scipy import stats
from support import Optional

import hinv

pyplot = Optional("matplotlib.pyplot")


@pytest.mark.parametrize(
    ("dist", "scale"),
    [(stats.lognorm(2), "log"), (stats.cauchy(), "symlog"), (stats.zipf(2), "log"),
     (stats.expon(), "linear"), (stats.bernoulli(0.3), "linear")],
)  # fmt: skip
def test_plots_in_the_users_axes(dist, scale):
    figure, axes = pyplot.subplots(1, 3)
    gen = hinv.NumericalInverse(dist)
    assert gen.plot(axes[:2]) is gen.report().plot(axes[2]) is figure
    assert axes[0].get_xscale() == axes[1].get_yscale() == scale
    lines = [*axes[0].lines, *axes[1].lines]
    assert not any(line.get_label().startswith("_") for line in lines)
    assert all(max(line.get_ydata()) <= axes[0].get_ylim()[1] for line in axes[0].lines)
    assert dist.dist.name != "bernoulli" or not (axes[0].get_xticks() % 1).any()
    pyplot.close(figure)
