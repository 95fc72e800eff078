#!/usr/bin/env bash
# slide.sh: takes the slide of 12 fields that throughput.py leaves through the job script, on a one-node Slurm.
set -euo pipefail
cd "$(dirname "$0")/.."
[[ -v ARCFPM_OWN_NETWORK ]] || exec scripts/with-local-slurm.sh benchmarks/slide.sh

folder=$(mktemp -d build/benchmark-data/slide-job-XXXX)
SECONDS=0
ARCFPM=$PWD/build/bin/arcfpm scripts/submit-slide.sh build/benchmark-data/slide-4x3.toml "$folder" \
  --shards 4 --cpus 1 --mem 1G --quantity rgb
while [[ -n $(squeue --noheader) ]]; do sleep 1; done
du -h "$folder"/{result.h5,rgb.ome.tif,report.html}
echo "$SECONDS s"
