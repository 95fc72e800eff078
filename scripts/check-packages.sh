#!/usr/bin/env bash
# check-packages.sh [--pip]: runs the main job, outside the checkout, from the .deb and from a downstream CMake
# project. --pip adds the bundled wheel and "pip install git+file://", which each compile everything again.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
work=$(mktemp -d)
# The build folder is moved aside meanwhile, so that nothing can lean on it.
trap '[[ ! -d $checkout/build-aside ]] || mv "$checkout/build-aside" "$checkout/build"; rm -rf "$work"' EXIT

cpack --config build/CPackConfig.cmake -B "$work" >/dev/null
cmake --install build --prefix "$work/prefix" >/dev/null
cp -r tests/downstream "$work"
mv build build-aside
cd "$work"

dpkg-deb --extract arcfpm_*.deb root
dpkg-deb --field arcfpm_*.deb Depends | grep -q libhdf5
root/usr/bin/arcfpm simulate -q -o data.h5 --size 96 80
root/usr/bin/arcfpm reconstruct -q data.h5 -o deb.h5 --pose nominal
mkdir empty
status=0
root/usr/bin/arcfpm rig --from empty -o rig.toml 2>/dev/null || status=$?
[[ $status == 2 ]]
if ldd root/usr/bin/arcfpm | grep -E 'fftw|cuda|cufft'; then
  echo "The program must start without these libraries." >&2
  exit 1
fi
echo "deb: ok"

cmake -S downstream -B downstream/build -G Ninja -DCMAKE_PREFIX_PATH="$work/prefix" >/dev/null
cmake --build downstream/build >/dev/null
downstream/build/downstream data.h5 downstream.h5
echo "downstream: ok"

[[ ${1:-} == --pip ]] || exit 0
python3 -m venv venv
"$checkout/scripts/build-wheel.sh" .
for source in arcfpm-*.whl "git+file://$checkout"; do
  venv/bin/pip install --quiet --force-reinstall "$source"
  venv/bin/python -c 'import arcfpm; assert 0.5 < arcfpm.reconstruct("data.h5", pose="nominal").amplitude.mean() < 1.1'
  venv/bin/arcfpm reconstruct -q data.h5 -o pip.h5 --pose nominal --overwrite
  if [[ $source == *.whl ]] && ldd venv/lib/*/site-packages/arcfpm/{bin/arcfpm,_core*.so} | grep '=>' | grep -v "$work" |
    grep -vE 'lib(c|m|dl|rt|pthread|resolv|gcc_s|stdc\+\+)\.so'; then
    echo "The wheel must hold these libraries." >&2
    exit 1
  fi
  echo "$source: ok"
done
