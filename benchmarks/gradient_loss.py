"""gradient_loss.py: L1 on differences of the amplitude residual (arXiv:2402.18270), where it should do best.

A small solver of its own runs either loss with the true, flat pupil, on half-bright frames and on misplaced
LEDs. arcfpm is given the same patch.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from common import Array, image_errors, print_table, simulated, true_pose
from patches import SIDE, Patch, central_patch, solve_with_arcfpm
from scipy import fft


def gradient_domain(residual: Array) -> Array:
    """The descent direction of a smoothed L1 norm, scaled so that a step of 1 is stable."""
    total = np.zeros_like(residual)
    for axis in (0, 1):
        difference = np.roll(residual, -1, axis) - residual
        limited = difference / np.hypot(1, difference / (abs(difference).mean() + 1e-12))
        total += (np.roll(limited, 1, axis) - limited) / 4
    return total


def solve(patch: Patch, differences: bool, passes: int = 40) -> Array:
    amplitudes = np.sqrt(patch.intensities).astype("f4")
    order = np.argsort(np.hypot(*patch.directions.T))
    k = np.arange(SIDE) - SIDE // 2
    radius = patch.na * SIDE * patch.pixel_m / patch.wavelength_m
    spectrum = np.pad(fft.fftshift(fft.fft2(amplitudes[order[:4]].mean(axis=0))), SIDE)
    for step in np.minimum(1, 0.6 ** (np.arange(passes) - passes + 7.0)).tolist():
        for led in order:
            whole = np.rint(patch.shifts[led]).astype(int)
            rest = patch.shifts[led] - whole
            left, top = SIDE - whole
            pupil = np.clip(radius + 0.5 - np.hypot(k + rest[0], k[:, None] + rest[1]), 0, 1).astype("f4")
            window = spectrum[top : top + SIDE, left : left + SIDE]
            field = fft.ifft2(window * pupil)
            residual = amplitudes[led] - abs(field)
            window += (
                step
                * pupil
                * fft.fft2(
                    (gradient_domain(residual) if differences else residual) * field / (abs(field) + 1e-9)
                )
            )
    return np.asarray(fft.ifft2(fft.ifftshift(spectrum)))


def rows() -> Iterator[list[object]]:
    dataset = simulated("gradient-loss", "--size", SIDE, SIDE, "--coverage", 1, "--led-spread", 0)
    patch = central_patch(dataset, true_pose(dataset))
    jitter = np.random.default_rng(0).normal(0, 1e-3 / patch.height_m, patch.directions.shape)
    for label, stated in [
        ("half-bright frames", patch),
        ("and each LED off by 0.2 mm", replace(patch, directions=patch.directions + 0.2 * jitter)),
        ("and each LED off by 0.6 mm", replace(patch, directions=patch.directions + 0.6 * jitter)),
    ]:
        fields = (solve(stated, False), solve(stated, True), solve_with_arcfpm(stated).field)
        yield [label, *("{:.3f}, {:.3f}".format(*image_errors(field, dataset)) for field in fields)]


if __name__ == "__main__":
    print_table(
        ["amplitude and phase errors with", "amplitude loss", "gradient-domain loss", "arcfpm"], rows()
    )
