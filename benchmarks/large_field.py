"""large_field.py SIMULATED.h5 FOLDER [OTHER_PROGRAM]: time and memory up to 441 frames of 5472x3648.

The field is a simulated one of `--preset paper-crop`, repeated, so its image means nothing. A second stack
shows arcs over the whole field, for the calibration; no specimen explains its frames. Each takes
17.6 GB in FOLDER while it is measured.
"""

import os
import sys
import time
from pathlib import Path

import h5py
import numpy as np
from common import OURS, measured, pose_file, print_table, true_pose
from throughput import HOST_COLUMNS, bench, host_row

FULL = (3648, 5472)


def enlarge(source: Path, target: Path, shape: tuple[int, int], arcs: bool) -> None:
    with h5py.File(source) as small, h5py.File(target, "w") as large:
        large.attrs.update(small.attrs)
        large["led_positions_m"] = leds = small["led_positions_m"][...]
        frames = large.create_dataset("frames", (len(leds), *shape), "u2")
        pixel_m = small.attrs["camera_pixel_m"] / small.attrs["magnification"]
        y, x = ((np.arange(0, side, 4) + 2 - side / 2) * pixel_m for side in shape)
        by_light = np.argsort(small["frames"][:, :64, :64].mean(axis=(1, 2)))
        bright, dark = (np.resize(small["frames"][led], (*shape,)) for led in by_light[[-10, 200]])
        for led, (lx, ly, _) in enumerate(leds):
            if not arcs:
                frame = small["frames"][led]
                frames[led] = np.pad(
                    frame, [(0, want - have) for want, have in zip(shape, frame.shape, strict=True)], "wrap"
                )
                continue
            lit = np.hypot(-0.029e3 * x - lx / 0.092, -0.029e3 * y[:, None] - ly / 0.092) < 0.1
            frames[led] = np.where(lit.repeat(4, 0).repeat(4, 1), bright, dark) if lit.any() else dark


def read_once(path: Path) -> float:
    start = time.perf_counter()
    with h5py.File(path) as file:
        for led in range(len(file["frames"])):
            file["frames"][led]
    return time.perf_counter() - start


def settled_read(path: Path) -> float:
    """Idles the disk and reads until that gets no quicker: a new file is not yet all in the page cache."""
    os.sync()
    before, seconds = float("inf"), read_once(path)
    while seconds < 0.8 * before:
        before, seconds = seconds, read_once(path)
    return min(before, seconds)


def main() -> None:
    source, folder = Path(sys.argv[1]), Path(sys.argv[2])
    data = folder / "large.h5"
    # With this entrance pupil every tile has the wave vectors of the small field's centre.
    pose = true_pose(source)
    pose["pupil_curvature_per_mm"] = 1 / pose["height_mm"]
    rows = []
    for shape in ((1152, 1732), FULL):
        enlarge(source, data, shape, arcs=False)
        for program in (OURS, *map(Path, sys.argv[3:])):
            settled_read(data)
            table = bench(data, "--pose", pose_file(pose), "--memory", "4G", program=program)
            rows.append(host_row(f"{shape[1]}x{shape[0]}, {program}", table))
    print_table(HOST_COLUMNS, rows)
    enlarge(source, data, FULL, arcs=True)
    reading = settled_read(data)
    seconds, peak = measured("calibrate", data, "-o", folder / "large-pose.json", "--overwrite")
    print_table(
        ["reading once, s", "calibrating, s", "ratio", "peak MiB"],
        [[reading, seconds, seconds / reading, round(peak)]],
    )
    data.unlink()


if __name__ == "__main__":
    main()
