"""steps.py [SIMULATED.h5]: what each step of the algorithm buys, by leaving it out.

Image errors come from a simulated data set with its true pose; the prediction error is that of held_out.py,
averaged over the real data sets in ARCFPM_DATA.
"""

import sys
from pathlib import Path

import numpy as np
from common import image_errors, pose_file, print_table, reconstruct, simulated, true_pose
from held_out import SETS, prediction_error, real_patch
from patches import solve_with_arcfpm

STEPS = (
    "fractional-shifts",
    "curvature",
    "pixel-response",
    "boundary-frames",
    "momentum",
    "step-control",
    "inner-passes",
    "inward-passes",
    "frame-weights",
    "silent-frames",
    "led-gains",
    "stray-light",
    "focus-search",
    "pupil-zernike",
    "phase-ramps",
    "slow-phase",
    "tile-focus",
    "glass-levelling",
)


def main() -> None:
    default = (
        "--pose",
        1.5,
        -2,
        2,
        -1.5,
        4,
        71,
        "--defocus-um",
        90,
        "--astigmatism-rad",
        0.6,
        "--coma-rad",
        0.4,
        "--led-spread",
        0.1,
    )
    dataset = Path(sys.argv[1]) if len(sys.argv) > 1 else simulated("steps", *default)
    patches = [real_patch(name) for name in SETS]

    def measure(label: str, *options: str) -> list[object]:
        errors = image_errors(
            reconstruct(dataset, "--pose", pose_file(true_pose(dataset)), *options), dataset
        )
        held_out = np.mean(
            [prediction_error(patch, lambda kept: solve_with_arcfpm(kept, *options)) for patch in patches]
        )
        return [label, *errors, f"{held_out:.4f}"]

    runs = [
        ("nothing",),
        *((f"`{step}`", "--without", step) for step in STEPS),
        ("all (the baseline)", "--algorithm", "baseline"),
    ]
    print_table(
        ["left out", "amplitude", "phase detail, rad", "held-out frames"], (measure(*run) for run in runs)
    )


if __name__ == "__main__":
    main()
