"""scanner.py: 400 fields against 40, a preview against its job, and a follower's last wait."""

import json
import shutil
import subprocess
import time
from pathlib import Path

import h5py
import numpy as np
import tifffile
from common import OURS, Array, arcfpm, measured, print_table, scratch, simulated
from mosaics import LEDS_MM, PIXEL_UM, light_of, thickness_of

COLOURS = {"red": 630, "green": 520, "blue": 465}
SIDE, STEP = 96, 76
RIG = """[optics]
na = 0.1
magnification = 4
camera_pixel = "6.5 um"
[channels]
red = "630 nm"
green = "520 nm"
blue = "465 nm"
[leds]
height = "70 mm"
grid = [7, 7]
pitch = "3.6 mm"
[frames]
path = "scan"
pattern = "fov{position}/{channel}_{led}.tif"
"""


def endless_slide() -> Array:
    """[channel, led, row, col] of a patch that repeats after five fields."""
    thickness = thickness_of("dense", 5 * STEP, np.random.default_rng(0))
    return np.array([light_of(thickness, 0.35, 1e-3 * nm) for nm in COLOURS.values()])


def write_field(folder: Path, light: Array, position: int, columns: int) -> None:
    random = np.random.default_rng(position)
    top, left = STEP * np.array(divmod(position, columns)) + random.integers(-2, 3, 2)
    own = light.take(range(top, top + SIDE), 2, mode="wrap").take(range(left, left + SIDE), 3, mode="wrap")
    frames = np.round(random.poisson(12000 * own) / 4 + random.normal(100, 1, own.shape)).astype("u2")
    (folder / f"scan/fov{position}").mkdir(parents=True)
    for channel, colour in enumerate(COLOURS):
        for led in range(len(LEDS_MM)):
            tifffile.imwrite(folder / f"scan/fov{position}/{colour}_{led}.tif", frames[channel, led])


def scanned(light: Array, columns: int, rows: int) -> Path:
    rig = scratch(f"scan-{columns}x{rows}") / "rig.toml"
    if not rig.exists():
        shutil.rmtree(rig.parent, ignore_errors=True)
        for position in range(columns * rows):
            write_field(rig.parent, light, position, columns)
        rig.write_text(f'{RIG}[fields]\ngrid = [{columns}, {rows}]\nstep = "{STEP * PIXEL_UM} um"\n')
    return rig


def job(source: Path, pose: Path, *options: object) -> tuple[float, float]:
    return measured(
        "reconstruct", source, "--pose", pose, "-o", scratch("result.h5"), "--overwrite", *options
    )


def last_wait(rig: Path, pose: Path, count: int) -> tuple[float, float, float]:
    """From the last frame to the result; and the follower's own times for a field and for joining all."""
    live = scratch("live")
    shutil.rmtree(live, ignore_errors=True)
    (live / "scan").mkdir(parents=True)
    command = [OURS, "reconstruct", shutil.copy(rig, live), "--pose", pose, "-o", live / "r.h5", "--follow"]
    with subprocess.Popen([*map(str, command), "-q"], stdout=subprocess.PIPE) as follower:
        assert follower.stdout
        for position in range(count):
            shutil.copytree(rig.parent / f"scan/fov{position}", live / f"scan/fov{position}")
            written = time.monotonic()
            follower.stdout.readline()
    waited = time.monotonic() - written
    with h5py.File(live / "r.h5") as file:
        seconds = json.loads(file.attrs["provenance"])["seconds"]
    joining = seconds.pop("stitch") + seconds.pop("write")
    return waited, (sum(seconds.values()) - seconds["wait"]) / count, joining


def main() -> None:
    light = endless_slide()
    rigs = {40: scanned(light, 8, 5), 400: scanned(light, 20, 20)}
    pose = scratch("scan-pose.json")
    arcfpm("calibrate", rigs[40], "-o", pose, "--overwrite")
    full = {count: job(rig, pose) for count, rig in rigs.items()}
    print_table(
        ("Fields", "Seconds per field", "Peak MiB", "Preview over the job"),
        (
            (count, seconds / count, peak, job(rigs[count], pose, "--preview")[0] / seconds)
            for count, (seconds, peak) in full.items()
        ),
    )
    print_table(
        ("From the last frame to the result, s", "One field's solve", "Stitching"),
        [last_wait(rigs[40], pose, 40)],
    )
    rows = []
    for name, options in (
        ("demo", ()),
        ("slide", ("--fields", 2, 2, "--size", 256, 256)),
        ("paper-crop", ()),
    ):
        data = simulated(f"scanner-{name}", "--preset", name, *options)
        arcfpm("calibrate", data, "-o", pose, "--overwrite")
        seconds, quick = (min(job(data, pose, *flag)[0] for _ in range(3)) for flag in ((), ("--preview",)))
        rows.append((name, seconds, quick, quick / seconds))
    print_table(("Preset", "Job, s", "Preview, s", "Ratio"), rows)


if __name__ == "__main__":
    main()
