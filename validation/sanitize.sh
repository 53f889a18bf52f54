#!/usr/bin/env bash
# Run the kernel's tests under AddressSanitizer and UBSan, on a copy of the package.
# Needs gcc, and a Python with hinv's `test` extra.
set -euo pipefail
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r hinv tests pyproject.toml "$copy"
cd "$copy"
rm -f hinv/_tables/kernels/*.so
gcc -shared -fPIC -O2 -g -Wall -Wextra -Werror -ffp-contract=off -fno-trapping-math -DPy_LIMITED_API=0x030B0000 -fno-omit-frame-pointer \
    -fsanitize=address,undefined -fno-sanitize-recover=all -Wno-maybe-uninitialized \
    -I"$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
    -I"$(python -c 'import numpy; print(numpy.get_include())')" \
    hinv/_tables/kernels/c/*.c -o hinv/_tables/kernels/_kernel.abi3.so

# Python itself never frees some memory, so leaks are not counted.
export ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
export LD_PRELOAD
python -c "import hinv._tables.kernels._kernel as k; assert k.__file__.startswith('$(pwd -P)'), k.__file__"
python -m pytest -q -p no:cacheprovider tests/tables tests/api tests/many tests/joint tests/sampling/test_{entry,sobol,sources,windows}.py
