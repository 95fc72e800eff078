"""held_out.py: how well each solver predicts the frames of real data that it was not given.

ARCFPM_DATA names the data's folder. Every seventh frame of a central patch is left out. All solvers get the
same calibrated wave vectors, and each is scored by whichever form of the forward model suits it best.
"""

import itertools
from collections.abc import Callable

import numpy as np
from common import ROOT, Array, calibrate, print_table
from patches import SIDE, Patch, Solution, central_patch, solve_with_arcfpm
from peers import solve_with_ptylab
from scipy import fft, ndimage

SETS = ("elfpie-usaf", "zuo-usaf", "uconn-blood-red", "uconn-blood-green", "uconn-blood-blue")
INNER = np.s_[8:-8, 8:-8]


def real_patch(name: str) -> Patch:
    rig = ROOT / "datasets" / f"{name}.toml"
    return central_patch(rig, calibrate(rig))


def predicted(solution: Solution, patch: Patch, shift: Array, fractional: bool, wide_pixels: bool) -> Array:
    spectrum = np.pad(fft.fftshift(fft.fft2(solution.field)), SIDE)
    whole = np.rint(shift).astype(int)
    left, top = len(spectrum) // 2 - SIDE // 2 - whole
    pupil = solution.pupil
    k = np.arange(SIDE) - SIDE // 2
    rest = (shift - whole) * fractional
    if fractional:
        pupil = ndimage.shift(pupil, -rest[::-1], order=1, mode="nearest")
    radius = patch.na * SIDE * patch.pixel_m / patch.wavelength_m
    opening = np.clip(radius + 0.5 - np.hypot(k + rest[0], k[:, None] + rest[1]), 0, 1)
    fine = fft.ifft2(spectrum[top : top + SIDE, left : left + SIDE] * pupil * opening, (3 * SIDE, 3 * SIDE))
    intensity = ndimage.uniform_filter(abs(fine) ** 2, 3 if wide_pixels else 1)
    return np.asarray(intensity[::3, ::3])


def unexplained(frame: Array, prediction: Array) -> float:
    """The share of the frame's variance that is left after the best gain and offset."""
    return float(1 - max(0, np.corrcoef(frame[INNER].ravel(), prediction[INNER].ravel())[0, 1]) ** 2)


def prediction_error(patch: Patch, solve: Callable[[Patch], Solution]) -> float:
    by_angle = np.argsort(np.hypot(*patch.directions.T), kind="stable")
    left_out = by_angle[3::7]
    solution = solve(patch.only(np.setdiff1d(by_angle, left_out)))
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


def compare(name: str) -> list[object]:
    patch = real_patch(name)
    solvers: list[Callable[[Patch], Solution]] = [
        solve_with_arcfpm,
        lambda kept: solve_with_arcfpm(kept, "--algorithm", "baseline"),
        lambda kept: solve_with_ptylab(kept, 20, "qNewton"),
        lambda kept: solve_with_ptylab(kept, 20, "mqNewton"),
    ]
    return [name, *(prediction_error(patch, solve) for solve in solvers)]


if __name__ == "__main__":
    print_table(["data", "arcfpm", "baseline", "PtyLab qNewton", "PtyLab mqNewton"], map(compare, SETS))
