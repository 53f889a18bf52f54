"""PyTorch's laws, whose parameters are float32, against SciPy's. This needs a build of PyTorch."""

import sys

import numpy as np
import torch
from scipy import stats
from torch import distributions as laws

import hinv

U = np.linspace(0.001, 0.999, 999) + 1e-7
TENTH = float(np.float32(0.1))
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
]

worst = 0.0
for law, truth in CASES:
    gen = hinv.NumericalInverse(law)
    x = gen.ppf(U)
    worst = max(worst, error := np.abs(gen.cdf(x) - truth.cdf(x)).max())
    print(f"{error:.1e}  {law}")
print(f"PyTorch {torch.__version__}: the largest error in the CDF is {worst:.1e}")
sys.exit(not worst <= 1e-12)
