"""Plot error against n for E[exp(-(X + Y) / 4)], by Monte Carlo and by Sobol through hinv."""

from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy import stats

import hinv

# X is gamma(2.5) and Y is exponential, so their Laplace transforms give the integral.
EXACT = 1.25**-3.5
SIZES = 2 ** np.arange(4, 19)
REPLICATES = 24


def main():
    joint = hinv.Joint([stats.gamma(2.5), stats.expon()], random_state=0)
    figure, axis = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    for name, draw in (("Monte Carlo", joint.rvs), ("scrambled Sobol", joint.qrvs)):
        estimates = [
            [np.exp(-draw(n).sum(axis=1) / 4).mean() for _ in range(REPLICATES)] for n in SIZES
        ]
        errors = np.sqrt(np.mean((np.array(estimates) - EXACT) ** 2, axis=1))
        label = f"{name}, slope {np.polyfit(np.log(SIZES), np.log(errors), 1)[0]:.2f}"
        axis.loglog(SIZES, errors, "o-", label=label)
        print(f"{label}, error {errors[-1]:.1e} at n = {SIZES[-1]}")
    axis.set(xlabel="points", ylabel=f"RMS error of {REPLICATES} runs")
    axis.set_title("E[exp(-(X + Y) / 4)], X gamma(2.5) and Y exponential")
    axis.grid(alpha=0.25)
    axis.legend()
    figure.savefig(Path(__file__).parents[1] / "docs" / "convergence.png", dpi=100)


if __name__ == "__main__":
    main()
