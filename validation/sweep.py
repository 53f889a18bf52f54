"""What the sweeps share: build each law, have it judged, and hold the outcome against the record.

`records/` has each case's outcome and its count of evaluations. A sweep fails if a table is wrong,
or if a case does worse than its record. With HINV_RECORD=1 it writes the record instead.
"""

import csv
import multiprocessing
import os
import sys
import time
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import hinv
from hinv._numerics.probing import probing, values_so_far

OUTCOMES = ("right", "warned", "refused", "wrong")  # from the best to the worst
# A case may take this many times its recorded evaluations, and so many more. The rounding of
# another processor or another SciPy moves a count by less.
GROWTH, SPARE = 1.5, 2000


class Result(NamedTuple):
    name: str
    outcome: str
    evaluations: int
    seconds: float
    detail: str


def _result(job):
    make, name, build = job
    dist, options, fault_of = make(name)
    started = time.perf_counter()
    refusal = None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        with probing():
            try:
                gen = build(dist, **options)
            except hinv.InversionError as error:
                refusal = str(error)
            cost = values_so_far(), time.perf_counter() - started
    if refusal:
        return Result(str(name), "refused", *cost, refusal)
    if doubts := [str(w.message) for w in caught if w.category is hinv.LawWarning]:
        return Result(str(name), "warned", *cost, doubts[0])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        fault = fault_of(gen)
    return Result(str(name), "wrong" if fault else "right", *cost, fault)


def _read(path):
    with open(path, newline="") as file:
        rows = csv.reader(file, delimiter="\t")
        return {name: (outcome, int(count)) for outcome, count, name in rows}


def _write(path, record):
    with open(path, "w", newline="") as file:
        rows = csv.writer(file, delimiter="\t", lineterminator="\n")
        rows.writerows((*record[name], name) for name in sorted(record))


def _has_worsened(result, outcome, evaluations):
    """A refusal may cost more once it has become a table."""
    rise = OUTCOMES.index(result.outcome) - OUTCOMES.index(outcome)
    return rise > 0 or (rise == 0 and result.evaluations > GROWTH * evaluations + SPARE)


def run(make, names, build=hinv.NumericalInverse, slow=2):
    """Print all that is not right and quick, and the counts. Return whether the sweep has failed.

    `make` maps a name to a law, its options, and a function that says what is wrong with a table.
    """
    path = Path(__file__).with_name("records") / f"{Path(sys.argv[0]).stem}.tsv"
    record = _read(path)
    is_recording = bool(os.environ.get("HINV_RECORD"))
    counts = Counter(dict.fromkeys([*OUTCOMES, f"over {slow} s", "worse", "unrecorded"], 0))
    with multiprocessing.Pool() as pool:
        for result in pool.imap_unordered(_result, [(make, name, build) for name in names]):
            name, outcome, evaluations, seconds, detail = result
            counts[outcome] += 1
            counts[f"over {slow} s"] += seconds > slow
            if outcome != "right" or seconds > slow:
                print(f"{outcome:8}{seconds:5.1f} s  {name}  {detail}", flush=True)
            if name not in record:
                counts["unrecorded"] += 1
            elif _has_worsened(result, *record[name]):
                counts["worse"] += 1
                print(f"WORSE   {name}: {record[name]} has become {result[1:3]}", flush=True)
            record[name] = outcome, evaluations
    if is_recording:
        _write(path, record)
    print(f"{len(names)} laws: {dict(counts)}")
    return bool(counts["wrong"] or (counts["worse"] and not is_recording))
