"""The C kernel. It is declared here because a free-threaded Python has no limited API."""

import sysconfig
from pathlib import Path

from setuptools import Extension, setup

SOURCES = Path("hinv/_table/c")
LIMITED = not sysconfig.get_config_var("Py_GIL_DISABLED")

kernel = Extension(
    "hinv._table._kernel",
    sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
    depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
    # Every back end must give the same bits, so these undo fast-math in a user's CFLAGS, and forbid
    # fused multiply-adds. No exception flags and no errno are read, so more loops are vectorised.
    extra_compile_args=[
        "-O3",
        "-fno-fast-math",
        "-ffp-contract=off",
        "-fno-trapping-math",
        "-fno-math-errno",
    ],
    # When linking, fast-math would make the whole process flush subnormals.
    extra_link_args=["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"],
    py_limited_api=LIMITED,
    optional=True,
)
setup(ext_modules=[kernel], options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED else {})
