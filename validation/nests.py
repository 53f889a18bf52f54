"""A long run of the tests' random trees of laws. Usage: nests.py [COUNT] [FIRST SEED] [DEPTH]"""

import sys
from pathlib import Path

from sweep import run

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import random_nests


def fault(gen, nest):
    try:
        random_nests.compare(gen, nest)
    except AssertionError as error:
        return f"{error} in {nest.text}"
    return ""


def make(case):
    nest, domain = random_nests.planted(*case)
    return nest, {"domain": domain}, lambda gen: fault(gen, nest)


def main(count=1000, first=1000, depth=3):
    cases = [(seed, depth) for seed in range(first, first + count)]
    return run(make, cases, random_nests.built, slow=10)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
