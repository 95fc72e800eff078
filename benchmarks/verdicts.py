"""verdicts.py [CASES [FIRST]]: the verdicts against the true errors, on seeded rigs with flaws and mistakes.

Ten cases share a random microscope and specimen, and each has one or two random flaws or mistakes. Errors
count in units of that microscope's own without any. That of the phase is the larger of its detail's and of
all of it.
"""

import json
import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import h5py
import numpy as np
from common import Array, all_errors, arcfpm, print_table, scratch, simulated, true_pose
from mistakes import CHANGES, apply

CASES_PER_RIG = 10
QUANTITIES = ("amplitude", "phase")
SIZES = ("up to 1.5", "1.5 to 3", "3 or more")


def cases(seed: int, path: Path) -> Iterator[tuple[str, Path]]:
    """Writes each to `path` in turn, after the clean one. Gives its name, and the file with its truth."""
    random = np.random.default_rng(seed)
    pose = (*random.uniform(-2, 2, 5), random.uniform(66, 76))
    rig = (
        *("--size", 128, 128, "--seed", seed, "--pose", *pose, "--pupil-mm", random.uniform(8, 20)),
        *("--defocus-um", random.uniform(-25, 25), "--photons", random.uniform(8000, 30000), "--threads", 1),
        *(("--specimen", "cells", "--coverage", 0.3) if seed % 3 == 2 else ()),
        *(("--fields", 2, 2) if seed % 5 == 4 else ()),
    )
    clean = simulated(f"verdicts{seed}", *rig)
    shutil.copy(clean, path)
    yield "clean", clean
    drift = random.uniform(-3, 3, 2)
    flaws = {
        "drift": ("--drift-x-um", drift[0], "--drift-y-um", drift[1]),
        "relief": ("--relief-um", random.uniform(10, 40)),
        "depth": ("--depth-um", random.uniform(10, 120)),
    }
    for index in range(CASES_PER_RIG):
        names = ["depth"] if index == 0 else [random.choice(["drift", "relief"])] if index == 1 else []
        shutil.copy(simulated(f"verdicts{seed}-{names[0]}", *rig, *flaws[names[0]]) if names else clean, path)
        with h5py.File(path, "a") as file:
            for chosen in random.choice(len(CHANGES), random.integers(1, 3) - len(names), replace=False):
                apply(CHANGES[chosen], file, random)
                names.append(CHANGES[chosen].__name__)
        yield "+".join(names), clean


def errors_of(result: Path, truth: Path) -> Array:
    with h5py.File(result) as file:
        image = file["amplitude"][0] * np.exp(1j * file["phase"][0])
    # A board turned by half a turn is no fault, and negates the phase.
    return np.array(min(all_errors(image, truth), all_errors(image.conj(), truth), key=sum))


def errors_with_true_pose(truth: Path, result: Path) -> Array:
    pose = result.with_suffix(".json")
    pose.write_text(json.dumps(true_pose(truth)))
    arcfpm("reconstruct", truth, "-o", result, "--overwrite", "--threads", 1, "--pose", pose)
    return errors_of(result, truth)


def rig_outcomes(seed: int) -> list[tuple[str, str, str]]:
    """For each case and quantity: its class of error, and its verdict."""
    case, result = scratch(f"case{seed}.h5"), scratch(f"case{seed}-result.h5")
    outcomes = []
    own = np.ones(3)
    for name, truth in cases(seed, case):
        arcfpm("reconstruct", case, "-o", result, "--overwrite", "--threads", 1)
        errors = errors_of(result, truth)
        with h5py.File(result) as file:
            quality = json.loads(file.attrs["quality"])
        if name == "clean":
            # A calibration that has failed is a fault too, and no yardstick.
            own = errors if quality["verdict"] == "good" else errors_with_true_pose(truth, result)
        ratios = (errors[0] / own[0], max(errors[1:] / own[1:]))
        verdicts = [quality[f"{quantity}_verdict"] for quantity in QUANTITIES]
        reasons = " | ".join(reason[:60] for reason in quality["reasons"])
        print(f"{seed} {name}: {errors.round(4)} {np.round(ratios, 1)}", *verdicts, reasons, file=sys.stderr)
        sizes = [SIZES[0 if ratio <= 1.5 else 1 if ratio < 3 else 2] for ratio in ratios]
        outcomes += [] if name == "clean" else list(zip(QUANTITIES, sizes, verdicts, strict=True))
    case.unlink()
    result.unlink()
    return outcomes


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 300
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    with ProcessPoolExecutor() as pool:
        rigs = pool.map(rig_outcomes, range(first, first + count // CASES_PER_RIG))
        counts = Counter(outcome for outcomes in rigs for outcome in outcomes)
    verdicts = ("good", "doubtful", "poor")
    print_table(
        ["quantity", "error over the rig's own", *verdicts],
        (
            [quantity, size, *(counts[quantity, size, verdict] for verdict in verdicts)]
            for quantity in QUANTITIES
            for size in SIZES
        ),
    )


if __name__ == "__main__":
    main()
