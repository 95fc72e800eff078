#!/usr/bin/env bash
# Format, lint and type checks. Run scripts/test.sh first: it makes the build folder that this reads.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/install-dependencies.sh shellcheck
build/venv/bin/pip install --quiet --disable-pip-version-check -r scripts/lint-requirements.txt
PATH=$PWD/build/venv/bin:$PATH

git ls-files -z '*.cpp' '*.hpp' '*.h' '*.cu' '*.cuh' | xargs -0 clang-format --dry-run --Werror
git ls-files -z '*.sh' .ci/run | xargs -0 shellcheck
ruff check .
ruff format --check python tests benchmarks scripts
mypy

# Clang cannot read GCC's precompiled headers or nvcc's commands. The CUDA sources are linted as the host
# emulation compiles them.
# A second configuration lists each source by itself, which the first joins into units.
cmake --preset test -B build/lint-sources -DARCFPM_UNITY=OFF -DPython_EXECUTABLE="$PWD/build/venv/bin/python" >/dev/null
mkdir -p build/lint
python - <<'PYTHON'
import json, re, os, subprocess
ours = subprocess.check_output(["git", "ls-files"], text=True).splitlines()
commands = {}
for entry in json.load(open("build/lint-sources/compile_commands.json")):
    if "bin/nvcc" not in entry["command"] and os.path.relpath(os.path.realpath(entry["file"])) in ours:
        entry["command"] = re.sub(r" -Winvalid-pch -include \S+| -fcx-limited-range| -Werror", "", entry["command"])
        commands[entry["file"]] = entry
json.dump(list(commands.values()), open("build/lint/compile_commands.json", "w"))
open("build/lint/files", "w").write("\0".join(commands))
PYTHON
xargs -0 -n 4 -P "$(nproc)" clang-tidy --quiet --experimental-custom-checks -p build/lint <build/lint/files 2> >(grep -v 'generated\.$' >&2)
clang-tidy --quiet tests/downstream/main.cpp -- -std=c++20 -Iinclude
echo "lint: clean"
