#!/usr/bin/env bash
# Build hinv for Windows with MinGW, and run smoke.py and the tests under Wine.
# Usage: windows.sh FOLDER [PYTEST ARGUMENTS]. FOLDER keeps the Windows Python for the next run.
# This needs micromamba, and Debian's wine, wine64 and gcc-mingw-w64-x86-64-win32.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
mkdir -p "${1:?Name a folder to work in.}"
cd "$1"
shift
windows=$PWD/python
packages=$windows/Lib/site-packages

export WINEPREFIX=$PWD/wine WINEDEBUG=-all WINEPATH="Z:$windows;Z:$windows/Library/bin"
# NumPy needs a function that Wine's own C library lacks, so conda-forge's copy goes first.
export WINEDLLOVERRIDES="mscoree,mshtml=;ucrtbase=n,b"

if [ ! -e ready ]; then
    CONDA_OVERRIDE_WIN=10 micromamba create -q -y -p "$windows" --platform win-64 \
        -c conda-forge python=3.12
    # pip reads this system's markers, so what only Windows needs is named too.
    python3 -m pip install -q --target "$packages" --platform win_amd64 --python-version 3.12 \
        --only-binary=:all: numpy scipy mpmath pytest hypothesis matplotlib colorama tzdata
    rm -f "$windows/DLLs/_wmi.pyd" # under Wine, it aborts platform.platform()
    wine wineboot -i
    wine winecfg -v win10
    touch ready
fi

rm -rf "$packages/hinv" source
mkdir source
git -C "$checkout" ls-files -z --cached --others --exclude-standard |
    tar -C "$checkout" --null --ignore-failed-read -T - -cf - | tar -C source -xf -
mv source/hinv "$packages"
sources=$(dirname "$(find "$packages/hinv" -name module.c)")
x86_64-w64-mingw32-gcc -shared -O3 -fno-fast-math -ffp-contract=off -fno-trapping-math \
    -fno-math-errno -DMS_WIN64= -DPy_LIMITED_API=0x030B0000 -I "$windows/include" \
    -I "$packages/numpy/_core/include" "$sources"/*.c \
    "$windows/libs/python3.lib" -static-libgcc -o "$sources/../_kernel.pyd"

cd source
wine "$windows/python.exe" validation/smoke.py </dev/null 2>&1 | cat
wine "$windows/python.exe" -m pytest -p no:cacheprovider "$@" </dev/null 2>&1 | cat
