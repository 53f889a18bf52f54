#!/usr/bin/env bash
# Run the kernel's tests on its AVX-512 path, emulated by SIMDe, on a processor that has only AVX2.
# Usage: avx512.sh [FOLDER WITH simde/]. Needs SIMDe 0.8, gcc, and hinv's `test` extra.
set -euo pipefail
cd "$(dirname "$0")/.."
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r hinv tests pyproject.toml "$copy"
cd "$copy"
rm -f hinv/_tables/kernels/*.so
sed -i -e 's/target("avx512f,avx512dq")/target("avx2")/' -e 's/supports("avx512[a-z]*")/supports("avx2")/' \
    -e 's|<immintrin.h>|<simde/x86/avx512.h>|' -e 's/"+v"(value)/"+m"(value)/' \
    -e 's/_mm512_cvtepi64_pd(\(.*11)\))/__builtin_convertvector((Words)\1, __m512d)/' hinv/_tables/kernels/c/*.[ch]
gcc -shared -fPIC -O2 -mavx2 -Wno-psabi -ffp-contract=off -DSIMDE_ENABLE_NATIVE_ALIASES \
    -I"${1:-/usr/include}" -I"$(python -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
    -I"$(python -c 'import numpy; print(numpy.get_include())')" \
    hinv/_tables/kernels/c/*.c -o hinv/_tables/kernels/_kernel.abi3.so
python -c "import hinv; assert hinv.backend() == 'avx512', hinv.backend()"
python -m pytest -q -p no:cacheprovider tests/tables tests/many/test_stored_families.py tests/sampling/test_{sobol,sources}.py
