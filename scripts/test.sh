#!/usr/bin/env bash
# test.sh [CMAKE OPTIONS]: installs what is missing, builds, and runs all tests. Those on real data run if
# ARCFPM_DATA names its folder, and those on a GPU if there is one; otherwise they report a skip.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/install-dependencies.sh --tests
[[ -x build/venv/bin/pip ]] || python3 -m venv build/venv
build/venv/bin/pip install --quiet --disable-pip-version-check -r tests/requirements.txt

cmake --preset test -DPython_EXECUTABLE="$PWD/build/venv/bin/python" "$@"
cmake --build --preset default --parallel "$(nproc)"
ctest --test-dir build --parallel "$(nproc)" --output-on-failure
build/venv/bin/python -m pytest -q -rs
