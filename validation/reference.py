"""Check that a built site's reference has every public name. Usage: reference.py SITE"""

import inspect
import sys
from pathlib import Path

import hinv


def public_names():
    for module in (hinv, hinv.array_api, hinv.dask, hinv.numba, hinv.compat):
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            if inspect.isclass(kind := getattr(module, name)) and not issubclass(
                kind, (Exception, tuple)
            ):
                members = inspect.getmembers(kind, lambda m: callable(m) or isinstance(m, property))
                yield from (
                    f"{module.__name__}.{name}.{m}" for m, _ in members if not m.startswith("_")
                )


page = Path(sys.argv[1], "reference.html").read_text("utf-8")
missing = [name for name in public_names() if f'id="{name}"' not in page]
sys.exit(f"The reference lacks {', '.join(missing)}." if missing else 0)
