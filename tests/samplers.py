"""A small sampler for each kind of table, and for each branch of its kernel."""

import functools
import pickle

import numpy as np
from scipy import stats
from support import build

from hinv import Batch, Distribution, Family

GRID = np.linspace(0, 3, 21)
ROWS = np.random.default_rng(0).random((4, 21)) ** 4
PARTS = [stats.uniform(-3), stats.bernoulli(0.5), stats.geom(1e-6)]
ONE_LAW = {
    "student": lambda: build(stats.t(3)),
    "poles": lambda: build(stats.beta(0.05, 0.4)),
    "atoms": lambda: build(stats.poisson(4)),
    "integer pieces": lambda: build(stats.zipf(1.5, loc=0.1)),
    "mixture": lambda: build(Distribution.mixture(PARTS, [1] * 3)),
}
MANY_LAWS = {
    "log link": lambda: Family(stats.gamma, (0.5, 30), 1e-6),
    "sinh link": lambda: Family(stats.t, (2, 9), 1e-6),
    "logit link": lambda: Family(lambda b: stats.beta(2, b), (1.5, 4), 1e-6),
    "upper end": lambda: Family(stats.weibull_max, (1, 3), 1e-6),
    "cut": lambda: Family(stats.triang, (0.3, 0.6), 1e-6),
    "join": lambda: Family(stats.genpareto, (-0.3, 0.3), 1e-6),
    "infinity": lambda: Family(
        lambda a: Distribution.from_hazard(lambda t: a * np.exp(-t)), (1, 2), 1e-6
    ),
    "steps": lambda: Family(stats.poisson, (1, 30), 1e-6),
    "rounded": lambda: Family(stats.poisson, (300, 3e4), 1e-6),
    "tiles": lambda: Family(stats.beta, [(1, 2)] * 2, 1e-6),
    "binomial": Family.binomial,
    "negative binomial": Family.negative_binomial,
    "spectra": lambda: Family.from_points([1, 2, 3, 4], GRID, ROWS),
    "scaled spectra": lambda: Family.from_points(
        [1, 2, 3, 4], np.outer([1, 2, 3, 5], GRID), ROWS, between="scaled"
    ),
    "densities": lambda: Batch.from_points(GRID, ROWS),
    "bins": lambda: Batch.from_histogram(ROWS[:, 1:].round(1), GRID),
    "weights": lambda: Batch.from_weights(GRID, ROWS),
    "samples": lambda: Batch.from_samples([ROWS[0].round(1), ROWS[1, :5]]),
    "linear samples": lambda: Batch.from_samples(ROWS.round(1), method="linear"),
    "bundle": lambda: Batch([stats.poisson(2), stats.norm(), stats.geom(1e-6)]),
}


@functools.cache
def stored_sampler(kind):
    """Return a pickle, which opens on whichever back end is then in use."""
    return pickle.dumps((ONE_LAW | MANY_LAWS)[kind]())


def parameters_of(sampler, rng, count):
    """Return an array of sound values for each parameter."""
    table, theta = sampler._table, []
    for low, high in getattr(table, "ranges", ()):
        theta.append(low + rng.random(count) * min(high - low, 300))
    if theta and table.is_whole:
        theta[0] = theta[0].round()
    return theta
