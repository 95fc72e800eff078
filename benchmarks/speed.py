"""speed.py [PAPER.h5 SLIDE.h5]: the cost of a pass against FFTW, threads, and other solvers, in one run.

The two simulated data sets are at the optics of `arcfpm simulate --preset paper-crop` and `--preset slide`.
"""

import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import h5py
from common import (
    PROGRAMS,
    arcfpm,
    calibrate,
    image_errors,
    measured,
    pose_file,
    print_table,
    reconstruct,
    scratch,
    simulated,
    true_pose,
)
from patches import Patch, Solution, central_patch
from peers import solve_with_fpm_rs, solve_with_ptylab


def kernels() -> dict[str, dict[str, Any]]:
    output = subprocess.run(
        [PROGRAMS / "kernels", "--benchmark_format=json"], capture_output=True, check=True
    ).stdout
    return {"/".join(entry["name"].split("/")[:2]): entry for entry in json.loads(output)["benchmarks"]}


def bench(dataset: Path, *options: object) -> dict[str, Any]:
    """The faster of two runs, as shared machines are noisy."""
    options = ("--backend", "cpu", "--json", "--no-device", *options)
    runs = [json.loads(arcfpm("bench", dataset, *options)) for _ in range(2)]
    return dict(min(runs, key=lambda run: float(run["total_seconds"])))


def against_fftw(dataset: Path, fftw_us: float) -> list[object]:
    with h5py.File(dataset) as file:
        patches = file["frames"].size / 128**2
    few, many = (bench(dataset, "--threads", 1, "--iterations", passes) for passes in (4, 24))
    pass_us = (many["seconds"]["solve"] - few["seconds"]["solve"]) / 20 / patches * 1e6
    two = bench(dataset, "--threads", 2, "--iterations", 24)
    default = bench(dataset)
    return [
        dataset.stem,
        pass_us,
        pass_us / fftw_us,
        many["seconds"]["solve"] / two["seconds"]["solve"],
        many["total_seconds"] / two["total_seconds"],
        default["total_seconds"],
        default["tile_solver_share"],
    ]


def against_peers() -> Iterator[list[object]]:
    """The light is plane and the pupil clear, so that the others can take the field whole."""
    dataset = simulated("plane", "--preset", "slide", "--size", 512, 512, "--pupil-mm", 70)
    pose = true_pose(dataset)
    saved = pose_file(calibrate(dataset))
    ours = []
    for passes in (1, 2, 4, 8, 0):
        options = ("--pose", saved, "--threads", 1, "--iterations", passes)
        error = image_errors(reconstruct(dataset, *options), dataset)[0]
        again = ("reconstruct", dataset, "-o", scratch("result.h5"), "--overwrite", *options)
        ours.append((median(measured(*again)[0] for _ in range(3)), error))
    yield ["arcfpm", ours[-1][1], ours[-1][0], "", ""]
    patch = central_patch(dataset, pose, 512)
    solvers: dict[str, Callable[[Patch, int], Solution]] = {
        "PtyLab qNewton": solve_with_ptylab,
        "fpm-rs Epry": solve_with_fpm_rs,
    }
    for name, solve in solvers.items():
        solutions = (solve(patch, passes) for passes in (1, 3, 10))
        best, seconds = min((image_errors(found.field, dataset)[0], found.seconds) for found in solutions)
        reached = min((taken for taken, error in ours if error <= best), default=float("inf"))
        yield [name, best, seconds, reached, seconds / reached]


def main() -> None:
    pose = ("--pose", 1.5, -2, 2, -1.5, 4)
    datasets = [Path(name) for name in sys.argv[1:]] or [
        simulated("paper", "--preset", "paper-crop", *pose, 92),
        simulated("slide", "--preset", "slide", *pose, 71),
    ]
    timings = kernels()
    fftw_us = min(entry["real_time"] for name, entry in timings.items() if name.startswith("fftw"))
    print_table(
        ["kernel", "us"], ([name, entry["real_time"]] for name, entry in timings.items() if name != "peak")
    )
    print(f"peak: {timings['peak']['flops'] / 1e9:.0f} Gflop/s\n")
    print_table(
        [
            "data",
            "us per pass and 128x128",
            "over FFTW",
            "2 threads: solve",
            "2 threads: all",
            "default run, s",
            "share in the tile solver",
        ],
        (against_fftw(dataset, fftw_us) for dataset in datasets),
    )
    print_table(
        ["solver", "best amplitude error", "its seconds", "arcfpm's to that error", "ratio"], against_peers()
    )


if __name__ == "__main__":
    main()
