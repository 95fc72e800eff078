"""paper.py [FOLDER]: Figs. 2 and 5 of Zheng et al. (arXiv:2206.05451), simulated at the paper's optics.

Writes paper-fig2.png and paper-fig5.png to FOLDER (docs/images) and prints the poses. As in the paper, images
and SC-FPM use one small segment, and the arcs a wide field (here binned, and half as wide).
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from common import (
    POSE_KEYS,
    ROOT,
    calibrate,
    image_errors,
    pose_file,
    print_table,
    reconstruct,
    simulated,
    true_pose,
)

SEGMENT = ("--preset", "paper-crop", "--size", 240, 240)
POSES = (
    (2, 2, 3.224, -2.149, 0, 92),
    (2.168, 0.348, 3.421, -2.258, 5.562, 91.44),
    (4, 4, 3.224, -2.149, 0, 92),
)
SWEEPS = {
    "dx_mm": np.linspace(0, 2, 11),
    "theta_z_deg": np.linspace(0, 10, 6),
    "theta_y_deg": np.linspace(0, 10, 6),
}


def figure_2(folder: Path) -> None:
    dataset = simulated("paper-aligned", *SEGMENT, "--coverage", 1)
    figure, axes = plt.subplots(2, 3, figsize=(9, 4.6), sharey="row", sharex="col", layout="constrained")
    rows = []
    for column, (key, values) in enumerate(SWEEPS.items()):
        for algorithm in ("baseline", "standard"):
            errors = np.array(
                [
                    image_errors(
                        reconstruct(
                            dataset,
                            "--pose",
                            pose_file(true_pose(dataset) | {key: value}),
                            "--algorithm",
                            algorithm,
                        ),
                        dataset,
                    )
                    for value in values
                ]
            )
            rows.append([f"`{key}` {values[-1]:g}", algorithm, *errors[0], *errors[-1]])
            for row in (0, 1):
                axes[row, column].plot(values, errors[:, row], "o-", label=algorithm)
        axes[1, column].set_xlabel(f"error in {key}")
    axes[0, 0].set_ylabel("amplitude RMSE")
    axes[1, 0].set_ylabel("phase detail RMSE (rad)")
    axes[0, 2].legend()
    figure.savefig(folder / "paper-fig2.png", dpi=90)
    print_table(["error", "algorithm", "amplitude, aligned", "phase, aligned", "amplitude", "phase"], rows)


def figure_5(folder: Path) -> None:
    figure, axes = plt.subplots(3, 3, figsize=(7.5, 7.8), layout="constrained")
    rows = []
    for column, pose in enumerate(POSES):
        segment = simulated(f"paper-segment-{column}", *SEGMENT, "--specimen", "target", "--pose", *pose)
        field = simulated(
            f"paper-field-{column}",
            "--preset",
            "paper-binned",
            "--size",
            684,
            456,
            "--pose",
            *pose,
            "--seed",
            column,
        )
        nominal = dict.fromkeys(POSE_KEYS, 0.0) | {"height_mm": 92.0}
        estimates = {
            "nominal": nominal,
            "SC-FPM": calibrate(segment, "--method", "annealing"),
            "arcfpm": calibrate(field),
        }
        for row, (method, estimate) in enumerate(estimates.items()):
            image = reconstruct(segment, "--pose", pose_file(estimate))
            axes[row, column].imshow(abs(image)[40:-40, 160:], cmap="gray", vmin=0, vmax=1.2)
            axes[row, column].set(title=f"{method}, pose {column + 1}", xticks=[], yticks=[])
            misses = (f"{estimate[key] - value:+.3f}" for key, value in zip(POSE_KEYS, pose, strict=False))
            rows.append([column + 1, method, *misses, image_errors(image, segment)[0]])
    figure.savefig(folder / "paper-fig5.png", dpi=80)
    print_table(["pose", "method", *POSE_KEYS[:6], "amplitude error"], rows)


if __name__ == "__main__":
    images = Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "docs" / "images"
    images.mkdir(parents=True, exist_ok=True)
    figure_2(images)
    figure_5(images)
