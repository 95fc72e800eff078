#!/usr/bin/env bash
# demo.sh [INPUT [OPTIONS]]: installs what is missing, builds, and turns a data set or rig file into a result, a picture
# and a report in demo/. The options are those of "arcfpm reconstruct". Without an input, it simulates a misplaced
# board, and also pictures what that does uncalibrated.
set -euo pipefail
input=${1:+$(realpath -e -- "$1")}
caller=$PWD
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
program=$PWD/build-demo/bin/arcfpm
arcfpm() { "$program" "$@" --overwrite; }
if [[ -n $input ]]; then
  name=$(basename -- "${input%.*}")
  result=demo/$name-result
  report=demo/$name-report.html
  output=$PWD/$result.h5
  # A result of the user's own frames is replaced only if the options say so.
  (cd "$caller" && "$program" reconstruct "$input" -o "$output" "${@:2}")
else
  result=demo/after
  report=demo/report.html
  arcfpm simulate -o demo/data.h5 --specimen target --pose 1.5 -2 2 -1.5 6 72 --defocus-um 15 --astigmatism-rad 0.5
  echo "For comparison, demo/before.png trusts the board to be in its place, and is rightly warned of:"
  arcfpm reconstruct demo/data.h5 -o demo/before.h5 --pose nominal --quiet
  arcfpm export demo/before.h5 -o demo/before.png --scale-bar --quiet
  echo "Now as arcfpm does it by default:"
  arcfpm reconstruct demo/data.h5 -o "$result.h5"
fi
arcfpm export "$result.h5" -o "$result.png" --scale-bar --quiet
arcfpm report "$result.h5" -o "$report" --quiet
printf 'Open %s and %s, or run: build-demo/bin/arcfpm view %q\n' "$result.png" "$report" "$result.h5"
echo "The program is build-demo/bin/arcfpm, built for this machine alone. For every supported GPU, run:"
echo "  cmake --preset default && cmake --build --preset default"
