"""Other solvers from PyPI, each given a Patch with our calibrated wave vectors."""

import contextlib
import io
import logging
import time

import h5py
import numpy as np
from common import Array, scratch
from patches import SIDE, Patch, Solution
from scipy import fft


def solve_with_ptylab(patch: Patch, passes: int, engine_name: str = "qNewton") -> Solution:
    import PtyLab

    logging.disable(logging.WARNING)
    with h5py.File(scratch("ptylab.h5"), "w") as file:
        file.update(
            {
                "ptychogram": (255 * patch.intensities).astype("f4"),
                "encoder": patch.led_positions_m[:, ::-1],
                "wavelength": patch.wavelength_m,
                "dxd": patch.pixel_m,
                "zled": patch.height_m,
                "magnification": 1.0,
                "NA": patch.na,
                "orientation": 0,
            }
        )
    np.random.seed(0)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        _, state, settings, _, engine, _ = PtyLab.easyInitialize(
            scratch("ptylab.h5"), getattr(PtyLab.Engines, engine_name), "FPM", dummyMonitor=True
        )
        settings.gpuSwitch = False
        engine.numIterations = passes
        start = time.perf_counter()
        engine.reconstruct()
        seconds = time.perf_counter() - start
    # Its object and probe are spectra, mirrored about their middle.
    spectrum, pupil = (
        np.roll(np.squeeze(array)[::-1, ::-1], 1 - array.shape[-1] % 2, (0, 1))
        for array in (state.object, state.probe)
    )
    alternating = (-1.0) ** np.arange(len(spectrum))
    return Solution(fft.ifft2(fft.ifftshift(spectrum * np.outer(alternating, alternating))), pupil, seconds)


def solve_with_fpm_rs(patch: Patch, passes: int, algorithm_name: str = "Epry") -> Solution:
    import fpm_rs

    inward = patch.only(np.argsort(np.hypot(*patch.directions.T)))
    side = patch.side * (1 + int(np.ceil(2 * (abs(patch.shifts).max() + 2) / patch.side)))
    optics = fpm_rs.Optics(patch.wavelength_m, patch.na, 1.0, patch.pixel_m)
    waves = fpm_rs.KVectorList(np.ascontiguousarray(-2 * np.pi / patch.wavelength_m * inward.directions))
    problem = fpm_rs.ReconstructionProblem(
        np.ascontiguousarray(inward.intensities),
        fpm_rs.compile_model(optics, waves, (patch.side, patch.side), (side, side)),
    )
    start = time.perf_counter()
    result = getattr(fpm_rs, algorithm_name)(iterations=passes).run(problem)
    return Solution(
        np.asarray(result.object), np.asarray(result.recovered_pupil), time.perf_counter() - start
    )


def solve_patterns_with_fpm_rs(
    frames: Array,
    shares: Array,
    directions: Array,
    wavelength_m: float,
    na: float,
    pixel_m: float,
    passes: int,
) -> Array:
    """Frames of SIDE x SIDE, `shares` [frame, led] and `directions` [led, (x, y)] give the complex image."""
    import fpm_rs

    inward = np.argsort(-frames.mean(axis=(1, 2)))
    side = SIDE * (1 + int(np.ceil(2 * (abs(directions).max() * pixel_m / wavelength_m + 2 / SIDE))))
    light = fpm_rs.CodedIllumination(
        np.ascontiguousarray(-2 * np.pi / wavelength_m * directions), np.ascontiguousarray(shares[inward])
    )
    model = fpm_rs.compile_model(
        fpm_rs.Optics(wavelength_m, na, 1.0, pixel_m), light, (SIDE, SIDE), (side, side)
    )
    problem = fpm_rs.ReconstructionProblem(np.ascontiguousarray(frames[inward], dtype=float), model)
    return np.asarray(fpm_rs.AlternatingProjection(iterations=passes).run(problem).object)
