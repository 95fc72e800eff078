"""patterns.py: the image's error against the number of frames, at one total exposure time.

The light is plane and the pupil clear, as fpm-rs takes them to be, and both solvers get the true pose.
"""

import json
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import numpy as np
from common import ROOT, arcfpm, image_errors, pose_file, print_table, reconstruct, simulated, true_pose
from peers import solve_patterns_with_fpm_rs

LEDS = 121
FRAME_COUNTS = (4, 12, 20, 34, 64, LEDS)
PHOTONS_IN_A_FULL_SCAN = 3000
PEER_PASSES = 20


def dataset_of(frames: int) -> Path:
    patterns = () if frames == LEDS else ("--patterns", frames)
    photons = PHOTONS_IN_A_FULL_SCAN * LEDS / frames
    return simulated(
        f"patterns{frames}", "--size", 128, 128, "--pupil-mm", 70, "--photons", photons, *patterns
    )


def errors_of(frames: int) -> list[float]:
    dataset = dataset_of(frames)
    pose = pose_file(true_pose(dataset))
    ours = image_errors(reconstruct(dataset, "--pose", pose), dataset)
    directions = np.array(json.loads(arcfpm("inspect", dataset, "--json", "--quick"))["led_directions_na"])
    with h5py.File(dataset) as file:
        shares = file["patterns"][...] if "patterns" in file else np.eye(LEDS)
        light = np.maximum(file["frames"][...] - 100.0, 0) * frames / (PHOTONS_IN_A_FULL_SCAN * LEDS)
        optics = file.attrs["wavelength_m"], file.attrs["objective_na"]
        pixel_m = file.attrs["camera_pixel_m"] / file.attrs["magnification"]
    falloff = (1 - np.sum(directions**2, axis=1)) ** 2
    theirs = solve_patterns_with_fpm_rs(light, shares * falloff, directions, *optics, pixel_m, PEER_PASSES)
    return [*ours, *image_errors(theirs, dataset)]


def main() -> None:
    errors = np.array([errors_of(frames) for frames in FRAME_COUNTS])
    print_table(
        ["frames", "amplitude", "phase detail", "fpm-rs: amplitude", "phase detail"],
        ([frames, *row] for frames, row in zip(FRAME_COUNTS, errors, strict=True)),
    )
    figure, plots = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
    for column, (plot, title) in enumerate(
        zip(plots, ("Amplitude error", "Phase detail error, rad"), strict=True)
    ):
        plot.loglog(FRAME_COUNTS, errors[:, column], "o-", label="arcfpm")
        plot.loglog(FRAME_COUNTS, errors[:, column + 2], "s--", label="fpm-rs")
        plot.set_xticks(FRAME_COUNTS, map(str, FRAME_COUNTS))
        plot.set_xticks([], minor=True)
        plot.set(title=title, xlabel="Frames")
    plots[0].legend()
    figure.savefig(ROOT / "docs" / "images" / "patterns.png", dpi=90)


if __name__ == "__main__":
    main()
