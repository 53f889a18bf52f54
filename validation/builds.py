"""Build wheels as other people do, and run each on this Python. Usage: builds.py [PYTHON]

Run it on the oldest supported Python. PYTHON builds the first wheel, and defaults to the newest
one on the PATH or in pyenv. The others are built with compiler flags that change arithmetic.
"""

import os
import platform
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
FLAGS = {"-ffast-math": True, "-Ofast -march=native": True}  # whether the kernel must survive
if platform.machine() == "x86_64":
    FLAGS["-mfpmath=387"] = False

TRIAL = """
import os, sys, warnings
import numpy as np
warnings.simplefilter("ignore")
import hinv
assert hinv.__file__.startswith(os.getcwd()), hinv.__file__
assert float("5e-324") * 2 > 0, "the import made the process flush subnormals"
gen = hinv.load(sys.argv[1])
os.environ["HINV_BACKEND"] = "numpy"
reference, u = hinv.load(sys.argv[1]), np.random.default_rng(0).random(10**5)
del os.environ["HINV_BACKEND"]
assert np.array_equal(gen.ppf(u), reference.ppf(u)) and np.array_equal(gen.isf(u), reference.isf(u))
assert np.array_equal(gen.rvs(10**5, 1), reference.rvs(10**5, 1))
before = sys.getrefcount(None)
for _ in range(1000 if hinv.backend() == "numpy" else 100_000):
    gen.ppf(u[:1])
assert sys.getrefcount(None) > before - 500, "calls drain None"
print(hinv.backend())
"""


def newest_python():
    folders = [Path(folder) for folder in os.get_exec_path()]
    if shutil.which("pyenv"):
        root = subprocess.check_output(["pyenv", "root"], text=True).strip()
        folders += Path(root).glob("versions/*/bin")
    found = [p for f in folders for p in f.glob("python3.*") if re.fullmatch(r"\.\d+", p.suffix)]
    for path in sorted(found, key=lambda path: -int(path.suffix[1:])):
        if not subprocess.run([path, "-m", "pip", "-V"], capture_output=True).returncode:
            return path
    return sys.executable


def back_end_of_wheel(python, flags):
    with tempfile.TemporaryDirectory() as scratch:
        source, site = Path(scratch, "source"), Path(scratch, "site").resolve()
        shutil.copytree(ROOT, source, ignore=shutil.ignore_patterns(".*", "*.so", "build"))
        command = [python, "-m", "pip", "wheel", "-q", "--no-deps", "-w", scratch, source]
        subprocess.run(command, check=True, env=os.environ | ({"CFLAGS": flags} if flags else {}))
        with zipfile.ZipFile(next(Path(scratch).glob("*.whl"))) as wheel:
            wheel.extractall(site)
        command = [sys.executable, "-c", TRIAL, ROOT / "tests" / "data" / "version1.npz"]
        return subprocess.check_output(command, cwd=site, text=True).strip()


def main(python=None):
    builds = [(python or newest_python(), "", True)]
    builds += [(sys.executable, flags, compiled) for flags, compiled in FLAGS.items()]
    sound = True
    for builder, flags, compiled in builds:
        version = subprocess.check_output([builder, "-V"], text=True).strip()
        back_end = back_end_of_wheel(builder, flags)
        print(f"built on {version} {flags}: right on {platform.python_version()}, by {back_end}")
        sound &= back_end != "numpy" or not compiled
    return not sound


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
