"""A long run of the tests' random trees of laws. Usage: nests.py [COUNT] [FIRST SEED] [DEPTH]"""

import signal
import sys
from collections import Counter
from pathlib import Path

import hinv

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import random_nests

SECONDS = 20


def give_up(*_):
    raise KeyboardInterrupt  # hinv wraps no such exception


def main(count=3000, first=1000, depth=3):
    verdicts = Counter()
    signal.signal(signal.SIGALRM, give_up)
    for seed in range(first, first + count):
        nest, domain = random_nests.planted(seed, depth)
        verdict, message = "right", ""
        signal.alarm(SECONDS)
        try:
            random_nests.check(nest, domain)
        except hinv.InversionError as refusal:
            verdict, message = "refused", refusal
        except KeyboardInterrupt:
            if signal.alarm(0):
                raise
            verdict, message = "slow", f"It was stopped after {SECONDS} s."
        except Exception as error:  # go on, to see every kind
            verdict, message = "wrong", f"{type(error).__name__}: {error}"
        signal.alarm(0)
        verdicts[verdict] += 1
        if message:
            print(f"{seed} {verdict}: {nest.text}\n    {message}", flush=True)
    print(dict(verdicts))
    return bool(verdicts["wrong"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
