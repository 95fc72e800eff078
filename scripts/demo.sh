#!/usr/bin/env bash
# Installs what is missing, builds, and pictures a misplaced board's image before and after calibration.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/install-dependencies.sh
# Only what this machine can run, in a folder of its own so that the full build keeps its settings.
if nvidia-smi -L 2>/dev/null | grep -q '^GPU'; then
  device=(-DARCFPM_CUDA=ON -DCMAKE_CUDA_ARCHITECTURES=native)
else
  device=(-DARCFPM_CUDA=OFF)
fi
cmake --preset default -B build-demo "${device[@]}"
cmake --build build-demo --parallel "$(nproc)"

mkdir -p demo
arcfpm() { build-demo/bin/arcfpm "$@" --overwrite; }
arcfpm simulate -o demo/data.h5 --specimen target --pose 1.5 -2 2 -1.5 6 72 --defocus-um 15 --astigmatism-rad 0.5
arcfpm reconstruct demo/data.h5 -o demo/before.h5 --pose nominal --quiet
arcfpm reconstruct demo/data.h5 -o demo/after.h5
for name in before after; do
  arcfpm export "demo/$name.h5" -o "demo/$name.png" --quiet
done
arcfpm report demo/after.h5 -o demo/report.html --quiet
echo "Open demo/before.png, demo/after.png and demo/report.html."
echo "The program is build-demo/bin/arcfpm, built for this machine alone. For every supported GPU, run:"
echo "  cmake --preset default && cmake --build --preset default"
