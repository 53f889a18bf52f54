"""What the sweeps share: build each law, have it judged, and count the verdicts."""

import multiprocessing
import time
import warnings
from collections import Counter

import hinv


def _verdict(job):
    make, name, build = job
    dist, options, fault_of = make(name)
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            gen = build(dist, **options)
        except hinv.InversionError as error:
            return "refused", str(error), time.perf_counter() - started
    seconds = time.perf_counter() - started
    if doubts := [str(w.message) for w in caught if w.category is hinv.LawWarning]:
        return "warned", doubts[0], seconds
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fault = fault_of(gen)
    return "wrong" if fault else "right", fault, seconds


def _named_verdict(job):
    return job[1], *_verdict(job)


def run(make, names, build=hinv.NumericalInverse, slow=2):
    """Print all that is not right and quick, and the counts. Return whether a table was wrong.

    `make` maps a name to a law, its options, and a function that says what is wrong with a table.
    """
    counts = Counter(dict.fromkeys(["right", "warned", "refused", "wrong", f"over {slow} s"], 0))
    with multiprocessing.Pool() as pool:
        results = pool.imap_unordered(_named_verdict, [(make, name, build) for name in names])
        for name, verdict, detail, seconds in results:
            counts[verdict] += 1
            counts[f"over {slow} s"] += seconds > slow
            if verdict != "right" or seconds > slow:
                print(f"{verdict:8}{seconds:5.1f} s  {name}  {detail}", flush=True)
    print(f"{len(names)} laws: {dict(counts)}")
    return bool(counts["wrong"])
