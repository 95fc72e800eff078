"""mosaics.py [COUNT [SEED [FOLDER]]]: how random small mosaics are placed, and whether the verdict knows.

Their specimens are dense, sparse, periodic or unstained, their stages have any of the eight orientations, and
the readings err by up to 120 um. The frames are made here, by a plain Fourier model without arcs, so only
the amplitude's verdict counts. FOLDER keeps the solved tiles, so that a second run only stitches.
"""

import json
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

PROGRAM = Path(__file__).resolve().parents[1] / "build" / "bin" / "arcfpm"
PIXEL_UM, WAVELENGTH_UM, NA, FINER = 1.625, 0.52, 0.1, 3
LEDS_MM = np.array([(x, y, 0) for y in range(-3, 4) for x in range(-3, 4)]) * 3.6
KINDS = ("dense", "sparse", "periodic", "unstained")
Array = NDArray[np.float64]


def thickness_of(kind: str, side: int, random: np.random.Generator) -> Array:
    fine = FINER * side
    thickness = np.zeros((fine + 40, fine + 40))
    y, x = np.mgrid[-12:13, -12:13]
    if kind == "periodic":
        period = random.uniform(36, 70)
        rows, cols = np.indices(thickness.shape)
        thickness[np.hypot(rows % period - period / 2, cols % period - period / 2) < period / 4] = 0.8
    area_each = {"dense": (50, 150), "sparse": (200, 900), "periodic": (400, 1500), "unstained": (80, 300)}[
        kind
    ]
    for left, top in random.integers(0, fine + 15, (int(side**2 / random.uniform(*area_each)), 2)):
        cell = thickness[top : top + 25, left : left + 25]
        cell[np.hypot(x, y) < random.uniform(3, 10)] = random.uniform(0.4, 1)
    return np.asarray(ndimage.gaussian_filter(thickness[20:-20, 20:-20], 1))


def light_of(thickness: Array, stain: float, wavelength_um: float = WAVELENGTH_UM) -> Array:
    spectrum = fft.fft2(((1 - stain * thickness) * np.exp(0.7j * thickness)).astype(np.complex64))
    side = len(thickness) // FINER
    sines = np.fft.fftfreq(len(thickness), PIXEL_UM / FINER) * wavelength_um
    pupil = np.hypot(sines[None], sines[:, None]) < NA
    frames = []
    for x, y, _ in LEDS_MM:
        shift = np.round(np.array([y, x]) / np.linalg.norm([x, y, 70]) / sines[1]).astype(int)
        light = abs(fft.ifft2(np.roll(spectrum, tuple(-shift), (0, 1)) * pupil)) ** 2
        # A camera's pixel sums over its area, and the verdict doubts frames that are sharper than that.
        frames.append(light.reshape(side, FINER, side, FINER).mean(axis=(1, 3)))
    return np.array(frames)


def write_mosaic(path: Path, kind: str, random: np.random.Generator) -> tuple[Array, str]:
    """Returns the fields' true corners in camera pixels, and a description."""
    columns, rows = ((2, 2), (3, 2), (2, 3), (3, 3), (4, 1))[random.integers(5)]
    size = np.array(((96, 96), (128, 96), (128, 128))[random.integers(3)])
    step = size * (1 - random.uniform(0.15, 0.3))
    grid = np.array([(x, y) for y in range(rows) for x in range(columns)])
    places = np.round(4 + grid * step + random.uniform(-3, 3, grid.shape)).astype(int)
    side = fft.next_fast_len(int((places + size).max()) + 4)
    light = light_of(thickness_of(kind, side, random), 0 if kind == "unstained" else 0.35)
    error_um = (0, 2, 8, 30, 120)[random.integers(5)]
    angles, radii = random.uniform(0, 2 * np.pi, len(grid)), error_um * np.sqrt(random.random(len(grid)))
    readings = PIXEL_UM * places + radii[:, None] * np.stack([np.cos(angles), np.sin(angles)], 1)
    orientation = random.integers(8)
    readings *= [-1 if orientation & 1 else 1, -1 if orientation & 2 else 1]
    fields = np.array([light[None, :, y : y + size[1], x : x + size[0]] for x, y in places])
    with h5py.File(path, "w") as file:
        file["frames"] = np.round(
            random.poisson(12000 * fields) / 4 + random.normal(100, 1, fields.shape)
        ).astype("u2")
        file["led_positions_m"] = 1e-3 * LEDS_MM
        file["stage_positions_m"] = 1e-6 * (readings[:, ::-1] if orientation & 4 else readings)
        file.attrs.update(format="arcfpm-dataset", format_version=1, wavelength_m=1e-6 * WAVELENGTH_UM)
        file.attrs.update(
            objective_na=NA, magnification=4.0, camera_pixel_m=4e-6 * PIXEL_UM, led_height_m=0.07
        )
    return places.astype(float), f"{kind} {columns}x{rows}, orientation {orientation}, {error_um} um"


def judge(folder: Path, seed: int) -> tuple[str, float, bool, str]:
    """Its description, the worst miss between two fields, whether it was called good, and why not."""
    shard, truth, result = folder / f"{seed}.h5", folder / f"{seed}.json", folder / "result.h5"
    if not shard.exists():
        places, name = write_mosaic(folder / "data.h5", KINDS[seed % len(KINDS)], np.random.default_rng(seed))
        truth.write_text(json.dumps([places.tolist(), name]))
        solve = [PROGRAM, "reconstruct", folder / "data.h5", "--shard", "0/1", "-o", shard]
        subprocess.run(list(map(str, solve)), check=True, capture_output=True)
    subprocess.run([PROGRAM, "merge", shard, "-o", result, "--overwrite"], check=True, capture_output=True)
    places, name = json.loads(truth.read_text())
    with h5py.File(result) as file:
        off = file["field_origins_px"][:, 0] * file.attrs["pixel_size_m"] * 1e6 / PIXEL_UM - places
        quality = json.loads(file.attrs["quality"])
    worst = float(np.linalg.norm(off[:, None] - off[None], axis=2).max())
    return (
        name,
        worst,
        quality["amplitude_verdict"] == "good",
        " | ".join(reason[:60] for reason in quality["reasons"][:2]),
    )


def main() -> None:
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    first = int(sys.argv[2]) if len(sys.argv) > 2 else 0
    tally: Counter[tuple[str, str]] = Counter()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(sys.argv[3] if len(sys.argv) > 3 else scratch)
        folder.mkdir(exist_ok=True)
        for seed in range(first, first + count):
            name, worst, good, reasons = judge(folder, seed)
            outcome = f"{'placed' if worst <= 2 else 'misplaced'}, {'good' if good else 'doubted'}"
            tally[name.split()[0], outcome] += 1
            if outcome != "placed, good":
                print(f"{seed}: {name}: {outcome}, {worst:.1f} px; {reasons}", flush=True)
    outcomes = ("placed, good", "placed, doubted", "misplaced, doubted", "misplaced, good")
    print(f"| Specimen | {' | '.join(outcomes)} |\n|---|---|---|---|---|")
    for kind in KINDS:
        print(f"| {kind} | {' | '.join(str(tally[kind, outcome]) for outcome in outcomes)} |")


if __name__ == "__main__":
    main()
