#!/usr/bin/env bash
# build-wheel.sh [FOLDER]: builds a wheel with the program, the Python package and all their libraries into FOLDER
# (dist). Needs Debian or Ubuntu, whose packages give the libraries' notices.
set -euo pipefail
destination=$(realpath -m -- "${1:-$(dirname "$0")/../dist}")
cd "$(dirname "$0")/.."

scripts/install-dependencies.sh python3-dev python3-venv
work=$PWD/build-wheel
[[ -x $work/venv/bin/pip ]] || python3 -m venv "$work/venv"
PATH=$work/venv/bin:$PATH
pip install --quiet --disable-pip-version-check 'auditwheel==6.4.*' patchelf wheel 'scikit-build-core>=0.10' 'nanobind>=2.4'
rm -rf "$work"/{plain,repaired,stand-in}
pip wheel --quiet --disable-pip-version-check --no-deps --no-build-isolation -C "build-dir=$work/cmake" -w "$work/plain" .

# Debian's libtiff links JBIG-KIT, which is under the GPL, for 1-bit pictures that are never read here.
mkdir "$work/stand-in"
jbig=$(ldd "$work/cmake/lib/libarcfpm.so" | awk '/libjbig/ {print $3}')
if [[ -n $jbig ]]; then
  nm -D --defined-only "$jbig" | awk '$2 == "T" {print "void " $3 "(void) { __builtin_trap(); }"}' |
    cc -x c -shared -fPIC -Wl,-soname,"${jbig##*/}" -o "$work/stand-in/${jbig##*/}" -
fi

python scripts/bundle_wheel.py "$work"/plain/*.whl "$work" "$destination"
