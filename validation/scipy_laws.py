"""Build and report on every law in SciPy's own test lists, at the defaults."""

import sys
import warnings
from collections import Counter

import numpy as np
from scipy import stats
from scipy.stats._distr_params import distcont, distdiscrete

import hinv

# Each point of their CDF is a quadrature of milliseconds, so that a report takes hours.
TOO_SLOW = {"levy_stable", "studentized_range", "kstwo", "ksone"}


def main():
    warnings.simplefilter("ignore", hinv.ResolutionWarning)
    verdicts = Counter()
    for name, shapes in distcont + distdiscrete:
        if not isinstance(name, str) or name in TOO_SLOW:
            continue
        domain = (-np.pi, np.pi) if name == "vonmises" else None  # it claims the whole line
        try:
            report = hinv.NumericalInverse(getattr(stats, name)(*shapes), domain=domain).report()
        except hinv.InversionError as error:
            verdict, detail = "refused", error
        else:
            verdict = "passed" if report.passed else "FAILED"
            detail = f"u-error {report.max_error:.1e}, {report.intervals} intervals"
        verdicts[verdict] += 1
        print(f"{verdict:8} {name:22} {detail}", flush=True)
    print(dict(verdicts))
    return bool(verdicts["FAILED"])


if __name__ == "__main__":
    sys.exit(main())
