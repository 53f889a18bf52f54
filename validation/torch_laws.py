"""PyTorch's laws, whose parameters are float32, against SciPy's. This needs a build of PyTorch."""

import sys

import numpy as np
import torch
from scipy import stats
from torch import distributions as laws

import hinv

U = np.linspace(0.001, 0.999, 999) + 1e-7
TENTH = float(np.float32(0.1))
Transformed = laws.TransformedDistribution
Pareto = stats.make_distribution(stats.pareto)


def used_before(law):
    """Fill the law's caches, which are in float32."""
    law.log_prob(torch.tensor(100.0))
    assert law.logits is not None and law.probs is not None
    return law


CASES = [
    (laws.Normal(300.0, 0.1), stats.norm(300, TENTH)),
    (laws.Gamma(0.5, 2.0), stats.gamma(0.5, scale=0.5)),
    (laws.Beta(0.1, 3.0), stats.beta(TENTH, 3)),
    (laws.StudentT(3.0), stats.t(3)),
    (laws.LogNormal(0.0, 0.1), stats.lognorm(TENTH)),
    (laws.Weibull(2.0, 0.5), stats.weibull_min(0.5, scale=2)),
    (laws.Pareto(1.0, 1.5), stats.pareto(1.5)),
    (laws.Uniform(1.0, 3.0), stats.uniform(1, 2)),
    (laws.Exponential(torch.tensor(2.0, requires_grad=True)), stats.expon(scale=0.5)),
    (laws.Poisson(7.0), stats.poisson(7)),
    (laws.Binomial(40, 0.1), stats.binom(40, TENTH)),
    (laws.Bernoulli(0.25), stats.bernoulli(0.25)),
    (laws.Categorical(torch.tensor([0.25, 0.5, 0.25])), stats.binom(2, 0.5)),
    (laws.Weibull(1.0, 3.0), stats.weibull_min(3)),
    (laws.VonMises(torch.tensor(0.0), torch.tensor(2.0)), stats.vonmises_line(2)),
    (Transformed(laws.Gamma(2.0, 1.0), laws.ExpTransform().inv), stats.loggamma(2)),
    (Transformed(laws.Exponential(1.0), laws.AffineTransform(3.0, 1.0)), stats.expon(3)),
    (Transformed(laws.Weibull(1.0, 2.0), laws.AffineTransform(1.0, -1.0)), stats.weibull_max(2, 1)),
    (used_before(laws.Binomial(1000, 0.125)), stats.binom(1000, 0.125)),
    (used_before(laws.Geometric(0.125)), stats.geom(0.125, loc=-1)),
    (
        laws.MixtureSameFamily(
            laws.Categorical(torch.tensor([0.5, 0.5])), laws.Pareto(torch.tensor([1.0, 2.0]), 3.0)
        ),
        stats.Mixture([Pareto(b=3.0), 2 * Pareto(b=3.0)]),
    ),
]

worst = 0.0
state = torch.get_rng_state()
for law, truth in CASES:
    gen = hinv.NumericalInverse(law)
    x = gen.ppf(U)
    worst = max(worst, error := np.abs(gen.cdf(x) - truth.cdf(x)).max())
    print(f"{error:.1e}  {law}")
print(f"PyTorch {torch.__version__}: the largest error in the CDF is {worst:.1e}")
try:
    hinv.NumericalInverse(Transformed(laws.Binomial(10, 0.5), laws.AffineTransform(0.0, 2.0)))
except hinv.InversionError as refusal:
    print(f"A scaled count is refused: {refusal}")
else:
    sys.exit("A scaled count was taken for a density.")
sys.exit(not (worst <= 1e-12 and torch.equal(state, torch.get_rng_state())))
