#!/usr/bin/env bash
# Compiles the sources of cuda/ for the host against CUDA 12's own headers, which come from PyPI. That shows that
# they use nothing newer. It is no build by nvcc 12, which PyPI does not have. Run scripts/test.sh first.
set -euo pipefail
cd "$(dirname "$0")/.."

headers=build/cuda12
[[ -d $headers/nvidia/cufft ]] || build/venv/bin/pip install --quiet --disable-pip-version-check --no-deps --target $headers \
  'nvidia-cuda-runtime-cu12==12.2.*' 'nvidia-cuda-nvcc-cu12==12.2.*' 'nvidia-cuda-cccl-cu12==12.6.*' \
  'nvidia-nvtx-cu12==12.2.*' 'nvidia-cufft-cu12==11.0.8.*'
includes=()
for folder in "$headers"/nvidia/*/include; do includes+=(-isystem "$folder"); done
for source in cuda/*.cu; do
  g++ -std=c++17 -fsyntax-only -x c++ -Wall -Wextra -Werror -DTHRUST_DEVICE_SYSTEM=THRUST_DEVICE_SYSTEM_CPP \
    -Itests/cuda/emulation -Ihost -Iinclude "${includes[@]}" "$source"
done
echo "cuda 12: ok"
