"""hinv.array_api under PyTorch's autograd, on the CPU. This needs a build of PyTorch."""

import sys

import numpy as np
import torch
from scipy import special, stats

import hinv
from hinv.array_api import ppf

U = np.append(np.random.default_rng(0).random(1000), 0.5)
gen, shapes = hinv.NumericalInverse(stats.gamma(2.5)), hinv.Family(stats.gamma, (1, 5))
kinked = hinv.Family(stats.laplace_asymmetric, (0.5, 2))
u, shape = torch.tensor(U, requires_grad=True), torch.tensor(2.5 + 0 * U, requires_grad=True)

(x := ppf(gen, u)).sum().backward()
ppf(shapes, U, shape).sum().backward()
exact = (special.gammaincinv(2.5 + 1e-5, U) - special.gammaincinv(2.5 - 1e-5, U)) / 2e-5
single = ppf(gen, u.detach().float())
compiled = torch.compile(lambda u: 2 * ppf(gen, u))
# Each is an error, and what it may be.
errors = {
    "bits": (np.abs(x.detach().numpy() - gen.ppf(U)).max(), 0),
    "gradient in u": (np.abs(u.grad.numpy() * stats.gamma.pdf(gen.ppf(U), 2.5) - 1).max(), 1e-6),
    "gradient in the shape": (np.abs(shape.grad.numpy() / exact - 1).max(), 1e-6),
    "a family with a kink": (
        np.abs(ppf(kinked, u, 1.2).detach().numpy() - kinked(U, 1.2)).max(),
        1e-13,
    ),
    "inside torch.compile": (np.abs(compiled(u).detach().numpy() - 2 * gen.ppf(U)).max(), 0),
    "float32": (np.abs(single.numpy() / gen.ppf(U.astype(np.float32)) - 1).max(), 1e-6),
}
for name, (error, _) in errors.items():
    print(f"{error:.1e}  {name}")
print(f"PyTorch {torch.__version__}")
sys.exit(single.dtype != torch.float32 or not all(error <= most for error, most in errors.values()))
