"""Specimens with depth: what layers gain, where single scattering ends, and what they cost.

With ARCFPM_DATA it also solves the real algae, and draws them into build/benchmark-data/algae.png.
"""

import json
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import (
    ROOT,
    Array,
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
from PIL import Image
from scipy import ndimage

DEPTH_UM, GIVEN_UM = 20, 24
POSE = ("--pose", 0.5, -0.4, 0, 0, 2, 60, "--pupil-mm", 40)


def smear(coverage: float, depth_um: float) -> Path:
    """At 10x and NA 0.25, under 15x15 LEDs."""
    like = scratch("depth-rig.h5")
    with h5py.File(like, "w") as file:
        file["frames"] = np.ones((225, 192, 192), "u1")
        file["led_positions_m"] = 4e-3 * (np.array([(x, y, 7) for y in range(15) for x in range(15)]) - 7)
        file.attrs.update(format="arcfpm-dataset", format_version=1, wavelength_m=520e-9, led_height_m=0.06)
        file.attrs.update(objective_na=0.25, magnification=10.0, camera_pixel_m=6.5e-6)
    specimen = ("--specimen", "smear", "--coverage", coverage, "--depth-um", depth_um)
    return simulated(f"smear-{coverage}-{depth_um}", "--like", like, *POSE, *specimen)


def outcome(dataset: Path, *options: object) -> str:
    amplitude, phase = image_errors(reconstruct(dataset, *options), dataset)
    with h5py.File(scratch("result.h5")) as file:
        return f"{amplitude:.3f}, {phase:.3f}, {json.loads(file.attrs['quality'])['verdict']}"


def depth_misses(dataset: Path) -> list[float]:
    """Of each patch in the last result where one cell lies alone, and that is half a cell or more."""
    with h5py.File(dataset) as data, h5py.File(scratch("result.h5")) as result:
        truth, found = data["truth/depth_um"][...], result["depth_map_um"][0]
        least_pixels = 125e-12 / data["truth"].attrs["pixel_m"] ** 2
    found = ndimage.zoom(found, np.divide(truth.shape, found.shape), order=0, grid_mode=True, mode="nearest")
    misses = []
    for depth in np.unique(truth[np.isfinite(truth)]):
        labels, count = ndimage.label(truth == depth)
        patches = (found[labels == label] for label in range(1, count + 1))
        misses += [abs(np.nanmedian(patch) - depth) for patch in patches if patch.size > least_pixels]
    return misses


def density_row(coverage: float) -> list[object]:
    flat, deep = smear(coverage, 0), smear(coverage, DEPTH_UM)
    pose = ("--pose", pose_file(true_pose(flat)))
    row: list[object] = [coverage, -np.log(1 - coverage), outcome(flat, *pose), outcome(deep, *pose)]
    row += [outcome(deep, *pose, "--depth-um", depth) for depth in ("auto", GIVEN_UM)]
    misses = depth_misses(deep)
    return [*row, f"{sum(miss <= 1.5 for miss in misses)} of {len(misses)}"]


def cost() -> float:
    calibrate(smear(0.6, 0))
    common = ("-o", scratch("result.h5"), "--overwrite", "--pose", scratch("pose.json"))
    runs = [(smear(0.6, 0),), (smear(0.6, DEPTH_UM), "--depth-um", GIVEN_UM)]
    thin, deep = np.median([[measured("reconstruct", *run, *common)[0] for run in runs] for _ in range(7)], 0)
    return float(deep / thin)


def low_aperture_row(name: str, depth_um: int, *specimen: object) -> list[object]:
    dataset = simulated(f"deep-{name}", "--size", 200, 200, "--pupil-mm", 40, *specimen)
    return [name, outcome(dataset), outcome(dataset, "--depth-um", depth_um)]


def grey(amplitude: Array) -> Array:
    return np.asarray(np.clip(215 * amplitude / np.median(amplitude), 0, 255), np.uint8)


def algae() -> None:
    data = scratch("idt-algae.h5")
    arcfpm("import", ROOT / "datasets" / "idt-algae.toml", "-o", data, "--overwrite")
    with h5py.File(data) as file:
        radii = np.linalg.norm(file["led_positions_m"][...], axis=1)
    left_out = ",".join(map(str, np.argsort(radii, kind="stable")[:60][3::7]))
    rows, pictures = [], []
    for options in ((), ("--depth-um", 180)):
        pictures.append(abs(reconstruct(data, "--skip-leds", left_out, *options)))
        with h5py.File(scratch("result.h5")) as file:
            misfit = float(np.nanmean(file["tiles/held_out_misfit"]))
            rows.append([" ".join(map(str, options)), misfit, json.loads(file.attrs["quality"])["verdict"]])
    print_table(["Algae", "Held-out misfit", "Verdict"], rows)
    with h5py.File(scratch("result.h5")) as file:
        for depth_um in np.nanquantile(file["depth_map_um"][...], [0.3, 0.7]):
            pictures.append(
                file["planes/amplitude"][0, abs(1e6 * file["planes/z_m"][...] - depth_um).argmin()]
            )
    row = Image.fromarray(np.hstack([np.pad(grey(picture), 6, constant_values=255) for picture in pictures]))
    row.resize((1600, 400), Image.Resampling.LANCZOS).save(scratch("algae.png"))


def main() -> None:
    header = [
        "Covered",
        "Cells deep",
        "Flat",
        "Deep, one plane",
        "auto",
        f"{GIVEN_UM} um",
        "Depths within 1.5 um",
    ]
    print_table(header, map(density_row, (0.3, 0.6, 0.9, 0.99)))
    print(f"With a known instrument, layers take {cost():.1f} times as long as the flat smear.\n")
    deep = ("--depth-um", 100, "--coverage", 0.3)
    cases: list[tuple[Any, ...]] = [
        ("smear", 120, "--specimen", "smear", *deep),
        ("unstained", 120, "--specimen", "cells", *deep),
        ("uneven", 80, "--relief-um", 30),
    ]
    print_table(["At NA 0.1", "Default", "Layers"], (low_aperture_row(*case) for case in cases))
    if "ARCFPM_DATA" in os.environ:
        algae()


if __name__ == "__main__":
    main()
