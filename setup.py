"""The C kernel, with the flags of each compiler.

Without a compiler hinv still installs, and runs on NumPy. Set HINV_REQUIRE_KERNEL=1 to make that an
error, as a wheel for release must.
"""

import os
import re
import sysconfig
from pathlib import Path

import numpy
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = Path("hinv/_tables/kernels/c")
LIMITED = not sysconfig.get_config_var("Py_GIL_DISABLED")  # a free-threaded Python has no such API

# Every back end must give the same bits, so these undo fast-math in a user's CFLAGS, and forbid
# fused multiply-adds. No exception flags and no errno are read, so more loops are vectorised.
GNU_FLAGS = ["-O3", "-fno-fast-math", "-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno"]
# Calls between the files then need no look-up.
GNU_FLAGS += ["-fvisibility=hidden"]
# When linking, fast-math would make the whole process flush subnormals.
GNU_LINK_FLAGS = ["-O3", "-fno-fast-math", "-fno-unsafe-math-optimizations"]
# C11 brings `restrict`. Warning 4146 is the minus of an unsigned number, which makes our masks.
MSVC_FLAGS = ["/O2", "/std:c11", "/fp:precise", "/wd4146"]


class BuildKernel(build_ext):
    def build_extension(self, ext):
        is_msvc = self.compiler.compiler_type == "msvc"
        ext.extra_compile_args = MSVC_FLAGS if is_msvc else GNU_FLAGS
        ext.extra_link_args = [] if is_msvc else GNU_LINK_FLAGS
        super().build_extension(ext)

    def get_ext_filename(self, fullname):
        """From 3.15 on the name would hold the platform, and earlier Pythons would not find it."""
        return re.sub(r"\.abi3-[^./]+\.so$", ".abi3.so", super().get_ext_filename(fullname))


kernel = Extension(
    "hinv._tables.kernels._kernel",
    sources=sorted(path.as_posix() for path in SOURCES.glob("*.c")),
    depends=sorted(path.as_posix() for path in SOURCES.glob("*.h")),
    include_dirs=[numpy.get_include()],
    define_macros=[("Py_LIMITED_API", "0x030B0000") if LIMITED else ("Py_GIL_DISABLED", "1")],
    py_limited_api=LIMITED,
    optional=os.environ.get("HINV_REQUIRE_KERNEL", "0") in ("", "0"),
)
setup(
    ext_modules=[kernel],
    cmdclass={"build_ext": BuildKernel},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if LIMITED else {},
)
