"""speed.py [PAPER.h5 SLIDE.h5]: the cost of a pass against FFTW, threads, and other solvers, in one run.

The two simulated data sets are at the optics of `arcfpm simulate --preset paper-crop` and `--preset slide`.
"""

import functools
import json
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", RAYON_NUM_THREADS="1")

import h5py
from common import PROGRAMS, arcfpm, image_errors, print_table, simulated, true_pose
from patches import Patch, Solution, central_patch, solve_with_arcfpm
from peers import solve_with_fpm_rs, solve_with_ptylab


def kernels() -> dict[str, dict[str, Any]]:
    output = subprocess.run(
        [PROGRAMS / "kernels", "--benchmark_format=json"], capture_output=True, check=True
    ).stdout
    return {"/".join(entry["name"].split("/")[:2]): entry for entry in json.loads(output)["benchmarks"]}


def bench(dataset: Path, *options: object) -> dict[str, Any]:
    """The faster of two runs, as shared machines are noisy."""
    runs = [json.loads(arcfpm("bench", dataset, "--backend", "cpu", "--json", *options)) for _ in range(2)]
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


def against_peers(dataset: Path) -> Iterator[list[object]]:
    patch = central_patch(dataset, true_pose(dataset))
    solvers: dict[str, Callable[[Patch, int], Solution]] = {
        "arcfpm": lambda given, passes: solve_with_arcfpm(given, "--iterations", passes),
        "PtyLab qNewton": solve_with_ptylab,
        "fpm-rs Epry": solve_with_fpm_rs,
        "fpm-rs AlternatingProjection": functools.partial(
            solve_with_fpm_rs, algorithm_name="AlternatingProjection"
        ),
    }
    runs = {}
    for name, solve in solvers.items():
        solutions = [solve(patch, passes) for passes in (1, 4, 10)]
        runs[name] = [
            (solution.seconds, image_errors(solution.field, dataset, patch.region)[0])
            for solution in solutions
        ]
    # The first stage would drown six of our passes, so ours are timed over more.
    passes_seconds = {name: (run[2][0] - run[1][0]) / 6 for name, run in runs.items()}
    passes_seconds["arcfpm"] = (solvers["arcfpm"](patch, 404).seconds - runs["arcfpm"][1][0]) / 400
    common_error = max(min(error for _, error in run) for run in runs.values())
    for name, run in runs.items():
        reached = min(seconds for seconds, error in run if error <= common_error)
        yield [
            name,
            round(passes_seconds[name] / len(patch.frames) * 1e6),
            passes_seconds[name] / passes_seconds["arcfpm"],
            min(error for _, error in run),
            f"{reached:.2f} s to {common_error:.3f}",
        ]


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
        ["solver", "us per update", "over arcfpm", "best amplitude error", "time to a common error"],
        against_peers(datasets[-1]),
    )


if __name__ == "__main__":
    main()
