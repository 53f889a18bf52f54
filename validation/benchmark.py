"""Time each call of hinv beside its peer, and print the worst first. See races.py.

Usage: benchmark.py [--seed N] [--picture] [WORD ...]

The seed picks the laws and the sizes. A word keeps the races whose names hold it. --picture draws
docs/peers.png. It needs Numba, JAX and Dask, and for the picture matplotlib.
"""

import argparse
import math
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from races import GROUPS

SIZES = (1, 50, 50_000)
# Ratios vary by this much between runs, so one that is no further under 1 counts as level.
LEVEL = 0.9
# At most this share of the races may be lost, and none by more than this factor.
MOST_LOST = 1 / 6
WORST_LOSS = 10
# Each turn takes about so many seconds.
TURN = 0.004


class Result(NamedTuple):
    group: str
    name: str
    size: int  # of those in SIZES
    ours: float
    peer: float

    @property
    def ratio(self):
        return self.peer / self.ours


def seconds(job, repeats):
    started = time.perf_counter()
    for _ in range(repeats):
        job()
    return (time.perf_counter() - started) / repeats


def best(jobs):
    """The jobs take turns, and the best turn of each counts, so that noise hits both alike."""
    first = [min(seconds(job, 1), seconds(job, 1)) for job in jobs]  # one may compile
    repeats = [math.ceil(TURN / each) for each in first]
    turns = [list(map(seconds, jobs, repeats)) for _ in range(5 if max(first) < 0.1 else 1)]
    return np.min([first, *turns], axis=0).tolist()


def results(seed, words):
    for number, (group, races) in enumerate(GROUPS.items()):
        rng = np.random.default_rng([seed, number])
        for name, race in races(rng):
            for size in SIZES:
                n = size if size == 1 else round(size * 2 ** rng.uniform(-1, 1))
                is_wanted = not words or any(word in f"{group}: {name}" for word in words)
                if is_wanted and (jobs := race(n)):
                    yield Result(group, name, size, *best(jobs))


def draw(found, path):
    from matplotlib import colors, pyplot

    rows = list(dict.fromkeys((each.group, each.name) for each in found))
    ratios = np.full((len(rows), len(SIZES)), np.nan)
    for each in found:
        ratios[rows.index((each.group, each.name)), SIZES.index(each.size)] = each.ratio
    figure, axes = pyplot.subplots(1, 3, figsize=(14, 9.5), layout="constrained")
    for axis, part in zip(axes, np.array_split(np.arange(len(rows)), len(axes)), strict=True):
        axis.imshow(ratios[part], cmap="RdBu", norm=colors.LogNorm(1 / 40, 40), aspect="auto")
        axis.set_yticks(range(part.size), [": ".join(rows[k]) for k in part], fontsize=9)
        axis.set_xticks(range(len(SIZES)), [f"{size:,}" for size in SIZES])
        axis.tick_params(length=0, labeltop=True, labelbottom=False)
        for (row, column), ratio in np.ndenumerate(ratios[part]):
            if ratio > 0:
                colour = "black" if 1 / 9 < ratio < 9 else "white"
                text = f"{float(f'{ratio:.2g}'):,g}"
                axis.text(column, row, text, ha="center", va="center", fontsize=8, color=colour)
    figure.suptitle("The peer's time over hinv's, for about 1, 50 and 50,000 points or numbers")
    figure.savefig(path, dpi=90)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--picture", action="store_true")
    parser.add_argument("words", nargs="*")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    found = list(results(options.seed, options.words))
    print(f"{'Ratio':>7} {'hinv, us':>10} {'Peer, us':>10} {'Size':>7}  Race")
    for each in sorted(found, key=lambda each: each.ratio):
        times = f"{each.ours * 1e6:10.2f} {each.peer * 1e6:10.2f}"
        print(f"{each.ratio:7.2f} {times} {each.size:7,}  {each.group}: {each.name}")
    ratios = np.array([each.ratio for each in found])
    lost, won = np.count_nonzero(ratios < LEVEL), np.count_nonzero(ratios > 1 / LEVEL)
    print(f"Of {ratios.size} races, {won} are won, {ratios.size - won - lost} level, {lost} lost.")
    if options.picture:
        draw(found, Path(__file__).parents[1] / "docs" / "peers.png")
    return lost > MOST_LOST * ratios.size or ratios.min() < 1 / WORST_LOSS


if __name__ == "__main__":
    sys.exit(int(main()))
