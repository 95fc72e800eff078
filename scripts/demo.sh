#!/usr/bin/env bash
# Installs what is missing, builds, and pictures a misplaced board's image before and after calibration.
set -euo pipefail
cd "$(dirname "$0")/.."

scripts/install-dependencies.sh
cmake --preset default
cmake --build --preset default

mkdir -p demo
arcfpm() { build/bin/arcfpm "$@" --overwrite; }
arcfpm simulate -o demo/data.h5 --specimen target --pose 1.5 -2 2 -1.5 6 72 --defocus-um 15 --astigmatism-rad 0.5
arcfpm reconstruct demo/data.h5 -o demo/before.h5 --pose nominal --quiet
arcfpm reconstruct demo/data.h5 -o demo/after.h5
for name in before after; do
  arcfpm export "demo/$name.h5" -o "demo/$name.png" --quiet
done
arcfpm report demo/after.h5 -o demo/report.html --quiet
echo "Open demo/before.png, demo/after.png and demo/report.html."
