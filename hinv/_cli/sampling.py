"""Stream variates to a file or a pipe, in constant memory."""

import contextlib
import sys
import time
from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from .._api.generator import NumericalInverse
from .._numerics.floats import Floats
from .._sampling.qmc import quasi_points, scrambled
from .._sampling.uniforms import DefaultStream
from .._tables.files import atomic_writer
from .._tables.kernels.sources import is_source, uniforms

# Variates in one write.
_CHUNK = 2**16
# Seconds before a progress bar appears, and between its updates.
_PATIENCE = 0.5
_REFRESH = 0.1
_BAR_WIDTH = 30


def write_sample(
    gen: NumericalInverse, count: int, seed: int | None, qmc: str | None, path: str | None
) -> None:
    """Write ``gen.rvs(count, seed)``, or its quasi-random counterpart."""
    to_file = path not in (None, "-")
    binary = to_file and str(path).lower().endswith(".npy")
    # repr is the shortest text that reads back to the same bits.
    as_text: Any = "{:.0f}".format if gen._table.integer_range else repr
    shown = sys.stderr.isatty() and (to_file or not sys.stdout.isatty())
    with (
        atomic_writer(str(path)) if to_file else contextlib.nullcontext(sys.stdout.buffer) as file,
        contextlib.closing(_ProgressBar(count, sys.stderr if shown else None)) as progress,
    ):
        if binary:
            header = {"descr": "<f8", "fortran_order": False, "shape": (count,)}
            np.lib.format.write_array_header_1_0(file, header)
        for x in _variates(gen, count, seed, qmc):
            if binary:
                file.write(x.astype("<f8", copy=False).data)
            else:
                file.write("\n".join([*map(as_text, x.tolist()), ""]).encode())
            progress.advance(x.size)


def _variates(
    gen: NumericalInverse, count: int, seed: int | None, qmc: str | None
) -> Iterator[Floats]:
    rng = np.random.default_rng(seed)
    engine = scrambled(qmc, 1, rng) if qmc == "halton" else None
    backend = gen._table.backend
    sobol: Any = None
    if qmc == "sobol":
        sobol = quasi_points(backend, (count,), count, None, DefaultStream(), rng)
    for done in range(0, count, _CHUNK):
        size = min(_CHUNK, count - done)
        if is_source(sobol):
            yield gen(uniforms(backend, sobol, done, np.empty(size)))
        elif sobol is not None:
            yield gen(sobol[done : done + size])
        else:
            yield gen.qrvs(size, qmc_engine=engine) if engine else gen.rvs(size, rng)


class _ProgressBar:
    def __init__(self, total: int, terminal: IO[str] | None) -> None:
        self._total = total
        self._terminal = terminal
        self._done = 0
        self._started = time.monotonic()
        self._due = self._started + _PATIENCE
        self._visible = False

    def advance(self, count: int) -> None:
        self._done += count
        now = time.monotonic()
        share = self._done / self._total
        if self._terminal and (now >= self._due or (self._visible and share == 1)):
            bar = ("#" * int(share * _BAR_WIDTH)).ljust(_BAR_WIDTH)
            left = (now - self._started) * (1 - share) / share
            print(
                f"\r[{bar}] {share:4.0%} {left:6.0f} s left",
                end="",
                file=self._terminal,
                flush=True,
            )
            self._due = now + _REFRESH
            self._visible = True

    def close(self) -> None:
        if self._visible:
            print(file=self._terminal)
