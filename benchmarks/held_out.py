"""held_out.py [OTHER_PROGRAM ...]: how well solvers predict the frames of real data that they were not given.

ARCFPM_DATA names the data's folder. Every seventh frame of a central patch is left out, and each solver is
scored by whichever form of the forward model suits it best. PtyLab gets our calibrated wave vectors. Other
builds of arcfpm calibrate for themselves, and are also compared on the whole field, by `--skip-leds`.
"""

import itertools
import os
import sys
from collections.abc import Callable
from pathlib import Path

import h5py
import numpy as np
from common import OURS, ROOT, Array, arcfpm, calibrate, print_table, reconstruct, scratch
from patches import Patch, Solution, central_patch, solve_with_arcfpm
from peers import solve_with_ptylab
from scipy import fft, ndimage

SETS = ("elfpie-usaf", "zuo-usaf", "uconn-blood-red", "uconn-blood-green", "uconn-blood-blue")
MORE_SETS = ("pyfpm-blood", "thu-phase-target", "opaque-target", "curved-usaf", "pjohn-usaf")
INNER = np.s_[8:-8, 8:-8]


def imported(name: str) -> Path:
    """As one file, which builds that know fewer rig keys read too."""
    rig, path = ROOT / "datasets" / f"{name}.toml", scratch(f"{name}.h5")
    if not rig.exists():
        return Path(os.environ["ARCFPM_DATA"], name, "frames.h5")
    if not path.exists():
        arcfpm("import", rig, "-o", path)
    return path


def real_patch(name: str, program: Path = OURS) -> Patch:
    return central_patch(imported(name), calibrate(imported(name), program=program))


def every_seventh(patch: Patch) -> Array:
    return np.argsort(np.hypot(*patch.directions.T), kind="stable")[3::7]


def predicted(solution: Solution, patch: Patch, shift: Array, fractional: bool, wide_pixels: bool) -> Array:
    side = patch.side
    spectrum = np.pad(fft.fftshift(fft.fft2(solution.field)), side)
    whole = np.rint(shift).astype(int)
    left, top = len(spectrum) // 2 - side // 2 - whole
    pupil = solution.pupil
    k = np.arange(side) - side // 2
    rest = (shift - whole) * fractional
    if fractional:
        pupil = ndimage.shift(pupil, -rest[::-1], order=1, mode="nearest")
    radius = patch.na * side * patch.pixel_m / patch.wavelength_m
    opening = np.clip(radius + 0.5 - np.hypot(k + rest[0], k[:, None] + rest[1]), 0, 1)
    fine = fft.ifft2(spectrum[top : top + side, left : left + side] * pupil * opening, (3 * side, 3 * side))
    intensity = ndimage.uniform_filter(abs(fine) ** 2, 3 if wide_pixels else 1)
    return np.asarray(intensity[::3, ::3])


def unexplained(frame: Array, prediction: Array) -> float:
    """The share of the frame's variance that is left after the best gain and offset."""
    return float(1 - max(0, np.corrcoef(frame[INNER].ravel(), prediction[INNER].ravel())[0, 1]) ** 2)


def prediction_error(
    patch: Patch, solve: Callable[[Patch], Solution], left_out: Array | None = None
) -> float:
    left_out = every_seventh(patch) if left_out is None else left_out
    solution = solve(patch.only(np.setdiff1d(np.arange(len(patch.frames)), left_out)))
    return min(
        float(
            np.mean(
                [
                    unexplained(patch.frames[led], predicted(solution, patch, patch.shifts[led], *model))
                    for led in left_out
                ]
            )
        )
        for model in itertools.product((False, True), repeat=2)
    )


def against_peers(name: str) -> list[object]:
    patch = real_patch(name)
    solvers: list[Callable[[Patch], Solution]] = [
        solve_with_arcfpm,
        lambda kept: solve_with_arcfpm(kept, "--algorithm", "baseline"),
        lambda kept: solve_with_ptylab(kept, 20, "qNewton"),
        lambda kept: solve_with_ptylab(kept, 20, "mqNewton"),
    ]
    return [name, *(prediction_error(patch, solve) for solve in solvers)]


def both_errors(name: str, patch: Patch, program: Path, left_out: Array) -> list[float]:
    """On the patch, and the mean of the whole field's /tiles/held_out_misfit."""
    error = prediction_error(patch, lambda kept: solve_with_arcfpm(kept, program=program), left_out)
    reconstruct(imported(name), "--skip-leds", ",".join(map(str, left_out)), program=program)
    with h5py.File(scratch("result.h5")) as file:
        return [error, float(np.nanmean(file["tiles/held_out_misfit"]))]


def against_builds(name: str, programs: list[Path]) -> list[object]:
    # The same frames for all, and the same whenever our own calibration changes.
    patches = [real_patch(name, program) for program in programs]
    left_out = every_seventh(patches[-1])
    errors = [both_errors(name, *own, left_out) for own in zip(patches, programs, strict=True)]
    return [name, *np.transpose(errors).flat]


def main() -> None:
    programs = [OURS, *map(Path, sys.argv[1:])]
    if len(programs) == 1:
        header = ["data", "arcfpm", "baseline", "PtyLab qNewton", "PtyLab mqNewton"]
        return print_table(header, map(against_peers, SETS))
    header = ["data", *(f"{part}, {program}" for part in ("patch", "field") for program in programs)]
    return print_table(header, (against_builds(name, programs) for name in SETS + MORE_SETS))


if __name__ == "__main__":
    main()
