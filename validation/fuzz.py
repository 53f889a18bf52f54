"""A long run of the tests' random laws. Usage: fuzz.py [EXAMPLES] [SEED]"""

import sys
import warnings
from collections import Counter
from pathlib import Path

import hypothesis

import hinv

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import random_laws


def main(examples=5000, seed=0):
    verdicts = Counter()
    warnings.simplefilter("error", hinv.LawWarning)  # these laws are sound

    @hypothesis.seed(seed)
    @hypothesis.settings(
        max_examples=examples,
        deadline=None,
        database=None,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    @hypothesis.given(random_laws.cases())
    def run(case):
        try:
            random_laws.check(case)
            verdicts["right"] += 1
        except (
            AssertionError,
            hinv.InversionError,
            hinv.LawWarning,
        ) as error:  # go on, to see every kind
            refusal = "refused, density alone" if case.form == ("pdf",) else "refused, with a CDF"
            verdicts[refusal if isinstance(error, hinv.InversionError) else "wrong"] += 1
            print(f"{type(error).__name__}: {error}\n    {case}", flush=True)

    run()
    print(dict(verdicts))
    # A density cannot tell the mass within the last float before a pole, so that may be refused.
    return bool(verdicts["wrong"] or verdicts["refused, with a CDF"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
