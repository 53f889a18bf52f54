"""Build the kernel as other people do. Usage: builds.py wheels [PYTHON] | cross | aarch64 ROOT

wheels   Build wheels and run each on this Python, which should be the oldest that we support.
         PYTHON, the newest, builds the first. The others get flags that change the arithmetic.
cross    Compile for each platform, with warnings as errors. It needs `pip install ziglang`.
aarch64  Run the kernel's tests under qemu-user. ROOT is a folder with Debian's arm64 packages
         python3, libpython3-dev and libstdc++6 unpacked in it, as `debootstrap --foreign` fetches.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import zipfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
SOURCES, SMOKE = (
    sorted((ROOT / "hinv/_tables/kernels/c").glob("*.c")),
    ROOT / "validation" / "smoke.py",
)
# Each with whether the kernel must survive it. The last takes the code that MSVC would compile.
FLAGS = {"-ffast-math": True, "-Ofast -march=native": True, "-DHINV_PLAIN_C": True}
if platform.machine() == "x86_64":
    FLAGS["-mfpmath=387"] = False
TARGETS = [
    f"{cpu}-{system}"
    for cpu in ("x86_64", "aarch64")
    for system in ("linux-gnu", "macos", "windows-gnu")
]
ZIG = [sys.executable, "-m", "ziglang", "cc", "-std=c11", "-O3", "-Wall", "-Wextra", "-Werror"]
ZIG += ["-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno", "-DPy_LIMITED_API=0x030B0000"]
UNWANTED = shutil.ignore_patterns(".*", "*.so", "build", "__pycache__")


def newest_python():
    folders = [Path(folder) for folder in os.get_exec_path()]
    found = [p for f in folders for p in f.glob("python3.*") if re.fullmatch(r"\.\d+", p.suffix)]
    for path in sorted(found, key=lambda path: -int(path.suffix[1:])):
        if not subprocess.run([path, "-m", "pip", "-V"], capture_output=True).returncode:
            return path
    return sys.executable


def wheel(python, flags, scratch):
    """Return the folder of the unpacked wheel, or None if the build failed."""
    shutil.copytree(ROOT, scratch / "source", ignore=UNWANTED)
    command = [python, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, scratch / "source"]
    settings = os.environ | {"HINV_REQUIRE_KERNEL": "1"} | ({"CFLAGS": flags} if flags else {})
    if subprocess.run(command, env=settings, capture_output=True).returncode:
        return None
    with zipfile.ZipFile(next(scratch.glob("*.whl"))) as archive:
        archive.extractall(scratch / "site")
    return scratch / "site"


def wheels(python=None):
    builds = [(python or newest_python(), "", True)]
    for builder, flags, compiles in builds + [(sys.executable, *each) for each in FLAGS.items()]:
        version = subprocess.check_output([builder, "-V"], text=True).strip()
        with tempfile.TemporaryDirectory() as scratch:
            site, outcome = wheel(builder, flags, Path(scratch)), "refused to build"
            assert bool(site) == compiles, f"{version} {flags}"
            if site:
                settings = os.environ | {"PYTHONPATH": str(site)}
                flushed = [
                    sys.executable,
                    "-c",
                    "import hinv; hinv.backend(); assert float('5e-324') * 2",
                ]
                subprocess.run(flushed, cwd=site, env=settings, check=True)
                outcome = subprocess.check_output(
                    [sys.executable, SMOKE], cwd=site, env=settings, text=True
                )
                outcome = f"right on {platform.python_version()}, by {outcome.strip()}"
        print(f"built on {version} {flags}: {outcome}", flush=True)


def cross():
    """Other systems' Python headers are not at hand, so the files that need them are left out."""
    for target in TARGETS:
        for plain in ([], ["-DHINV_PLAIN_C"]):
            sources = [s for s in SOURCES if "linux" in target or "face.h" not in s.read_text()]
            with tempfile.TemporaryDirectory() as scratch:
                options = [
                    "-target",
                    target,
                    f"-I{sysconfig.get_path('include')}",
                    f"-I{np.get_include()}",
                    "-shared",
                    *plain,
                ]
                subprocess.run([*ZIG, *options, *sources, "-o", "kernel"], cwd=scratch, check=True)
        print(f"{target}: {len(sources)} of {len(SOURCES)} files compile", flush=True)


def aarch64(root):
    python = next(Path(root, "usr/bin").glob("python3.*[0-9]"))
    with tempfile.TemporaryDirectory() as scratch:
        site, source = Path(scratch, "site"), Path(scratch, "source")
        shutil.copytree(ROOT, source, ignore=UNWANTED)
        platforms = [f"--platform=manylinux_2_{minor}_aarch64" for minor in (17, 26, 27, 28)]
        install = [sys.executable, "-m", "pip", "install", "-q", "--only-binary=:all:", *platforms]
        wanted = ["numpy", "scipy", "mpmath", "pytest", "hypothesis"]
        subprocess.run(
            [*install, f"--python-version={python.name[6:]}", "-t", site, *wanted], check=True
        )
        headers = [f"-I{root}/usr/include/{python.name}", f"-idirafter{root}/usr/include"]
        headers += [f"-I{site}/numpy/_core/include"]
        kernel = ["-shared", *SOURCES, "-o", source / "hinv/_tables/kernels/_kernel.abi3.so"]
        subprocess.run([*ZIG, "-target", "aarch64-linux-gnu", *headers, *kernel], check=True)
        emulated = ["qemu-aarch64", "-L", root, "-E", f"PYTHONHOME={root}/usr"]
        emulated += ["-E", f"PYTHONPATH={source}:{site}", python]
        subprocess.run([*emulated, SMOKE], cwd=scratch, check=True)
        tests = [
            "tests/tables/test_kernels.py",
            "tests/tables/test_kinds.py",
            "tests/tables/test_routines.py",
        ]
        subprocess.run(
            [*emulated, "-m", "pytest", "-q", *tests, "tests/sampling/test_sobol.py"],
            cwd=source,
            check=True,
        )


if __name__ == "__main__":
    command, *arguments = sys.argv[1:] or ["wheels"]
    {"wheels": wheels, "cross": cross, "aarch64": aarch64}[command](*arguments)
