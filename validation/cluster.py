"""Reduce 10^9 variates on two worker processes, once undisturbed and once losing a worker."""

import os
import resource
import signal
import sys
import time

from distributed import Client, LocalCluster
from scipy import stats

import hinv

SIZE, CHUNK = 10**9, 2**22
MEMORY_LIMIT = 10**9


def peak_bytes():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def chunks_done(dask_worker):
    return dask_worker.state.executed_count


def reduce(lose_a_worker):
    """Return the mean, the workers' peak memory, and whether a worker died while work was left."""
    mean = hinv.dask.rvs(hinv.NumericalInverse(stats.gamma(2.5)), SIZE, seed=1, chunks=CHUNK).mean()
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": MEMORY_LIMIT}
    with (
        LocalCluster(
            host="127.0.0.1", dashboard_address=None, silence_logs=50, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        address, pid = client.run(os.getpid).popitem()
        future, lost = client.compute(mean), False
        while lose_a_worker and not lost and not future.done():
            if client.run(chunks_done, workers=[address])[address] > 30:
                os.kill(pid, signal.SIGKILL)
                lost = not future.done()
            time.sleep(0.02)
        return float(future.result(timeout=600)), max(client.run(peak_bytes).values()), lost


def main():
    (calm, calm_peak, _), (stormy, stormy_peak, lost) = reduce(False), reduce(True)
    peak = max(calm_peak, stormy_peak)
    standard_errors = abs(calm - 2.5) / (2.5 / SIZE) ** 0.5
    print(f"mean {calm!r}, {standard_errors:.1f} standard errors from 2.5")
    print(f"mean {stormy!r} with a worker killed in mid-run: {lost}")
    print(f"peak memory of a worker: {peak / 1e6:.0f} MB")
    return not (lost and calm == stormy and standard_errors < 5 and peak < MEMORY_LIMIT)


if __name__ == "__main__":
    sys.exit(main())
