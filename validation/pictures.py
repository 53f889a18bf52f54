"""Remake the manual's pictures, and the report that the tutorial prints."""

import re
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from scipy import stats

import hinv

DOCS = Path(__file__).parents[1] / "docs"
SIZES, REPLICATES = 2 ** np.arange(4, 19), 24


def convergence(gen):
    figure, axis = pyplot.subplots(figsize=(6.4, 4), layout="constrained")
    for name, draw in (("Monte Carlo", gen.rvs), ("scrambled Sobol", gen.qrvs)):
        estimates = [[np.exp(-draw(n) / 4).mean() for _ in range(REPLICATES)] for n in SIZES]
        errors = np.sqrt(np.mean((np.array(estimates) - 1.25**-2.5) ** 2, axis=1))
        slope = np.polyfit(np.log(SIZES), np.log(errors), 1)[0]
        axis.loglog(SIZES, errors, "o-", label=f"{name}, slope {slope:.2f}")
    axis.set(xlabel="points", ylabel=f"RMS error of {REPLICATES} runs")
    axis.set_title("The expectation of exp(-X / 4), for X from gamma(2.5)")
    axis.grid(alpha=0.25)
    axis.legend()
    return figure


def table():
    parts = [stats.truncnorm(-9, 3), hinv.Distribution.from_weights([1], [1]), stats.expon(6)]
    law = hinv.Distribution.mixture(parts, [5, 2, 3])
    gen = hinv.NumericalInverse(law, 3, 1e-4, tail_limit=1e-3, tail_resolution=0.1)
    u, exact = np.linspace(1e-3, 1 - 1e-3, 4000), hinv.NumericalInverse(law)
    lower, upper = (gen._table.half(side)[:, 0] for side in (0, 1))
    borders, x = np.append(lower, 1 - upper), gen(u)
    borders = borders[(borders > u[0]) & (borders < u[-1])]
    figure, (top, bottom) = pyplot.subplots(
        2, figsize=(8, 5), sharex=True, height_ratios=[2, 1], layout="constrained"
    )
    top.plot(u, np.where(np.diff(x, prepend=x[0]) > 2, np.nan, x))
    top.plot(borders, gen(borders), "o", markersize=3, label="the start of a row")
    top.annotate("an atom is a constant row", (0.5, 1), (0.3, 3.5), arrowprops={"arrowstyle": "->"})
    top.annotate("a gap is a jump", (0.7, 4.5), (0.76, 2), arrowprops={"arrowstyle": "->"})
    top.set(
        ylabel="x", title=f"A cubic table of {gen.intervals} intervals, at a resolution of 1e-4"
    )
    top.legend()
    bottom.plot(u, np.where(x == 1, 0, exact.cdf(x) - u) * 1e4, linewidth=0.9)
    bottom.set(xlabel="u", ylabel="u-error / resolution", ylim=(-1, 1))
    return figure


def image():
    names = {}
    exec(
        re.search(r"```python\n(row, column.*?)```", (DOCS / "joint.md").read_text("utf-8"), re.S)[
            1
        ],
        globals(),
        names,
    )
    figure, axis = pyplot.subplots(figsize=(6.4, 4.8), layout="constrained")
    names["galaxy"].report().plot(axis)
    return figure


def main():
    gen = hinv.NumericalInverse(stats.gamma(2.5), random_state=0)
    year = hinv.NumericalInverse(hinv.Distribution.compound(stats.poisson(3), stats.lognorm(0.5)))
    report = gen.report()
    figures = {"law": gen.plot(), "report": report.plot(), "compound": year.plot()}
    figures |= {"convergence": convergence(gen), "table": table(), "image": image()}
    for name, figure in figures.items():
        figure.savefig(DOCS / f"{name}.png", dpi=90)
    page = DOCS / "tutorial.md"
    text = re.sub(
        r"```text\n.*?```", lambda _: f"```text\n{report}\n```", page.read_text("utf-8"), flags=re.S
    )
    page.write_text(text, "utf-8")


if __name__ == "__main__":
    main()
