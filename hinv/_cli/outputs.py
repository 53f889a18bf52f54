"""Check the name of a file before the command writes to it."""

import contextlib
import contextvars
import inspect
import os
import re
import sys
from collections.abc import Iterator
from typing import Any

from .arguments import UsageError

# Names that promise a format. A command may use only the one that it writes.
_FORMAT = re.compile(
    r"\.(np[yz]|parquet|pq|feather|arrow|ipc|orc|avro|h5|hdf5?|nc|zarr|mat|fits|root|pkl|pickle"
    r"|joblib|pth?|safetensors|xlsx?|ods|rds|rdata|rda|dta|sav|db|sqlite|bin|raw|f32|f64|gz|bz2|xz"
    r"|zst|lz4|zip|tar|7z|py)$"
)
_opened: contextvars.ContextVar[list[Any] | None] = contextvars.ContextVar("opened", default=None)


def _note_an_open(event: str, arguments: tuple[Any, ...]) -> None:
    if event == "open" and (paths := _opened.get()) is not None:
        paths.append(arguments[0])


sys.addaudithook(_note_an_open)


def refuse_other_format(path: str, own: str, content: str) -> None:
    """Refuse a name whose suffix promises another format than the command's `own`."""
    if (suffix := _FORMAT.search(path.lower())) and suffix[0] != own:
        raise UsageError(
            f"{path!r} would hold {content}, and no {suffix[0]} format. End the name in {own}."
        )


@contextlib.contextmanager
def inputs_kept_from(path: str | None) -> Iterator[None]:
    """Refuse the path afterwards if it was read: as a table, a module, or a module's data."""
    paths: list[Any] = []
    token = _opened.set(paths)
    try:
        yield
    finally:
        _opened.reset(token)
    if path and os.path.isfile(path):
        modules = [
            inspect.getattr_static(each, "__file__", None) for each in [*sys.modules.values()]
        ]
        for other in (*paths, *modules):
            is_file = isinstance(other, (str, bytes, os.PathLike)) and os.path.isfile(other)
            if is_file and os.path.samefile(other, path):
                raise UsageError(f"The law was read from {path!r}. Write to another file.")
