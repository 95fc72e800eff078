"""Other solvers from PyPI, each given a Patch with our calibrated wave vectors."""

import contextlib
import io
import logging
import time

import h5py
import numpy as np
from common import scratch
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
    side = SIDE * (1 + int(np.ceil(2 * (abs(patch.shifts).max() + 2) / SIDE)))
    optics = fpm_rs.Optics(patch.wavelength_m, patch.na, 1.0, patch.pixel_m)
    waves = fpm_rs.KVectorList(np.ascontiguousarray(-2 * np.pi / patch.wavelength_m * inward.directions))
    problem = fpm_rs.ReconstructionProblem(
        np.ascontiguousarray(inward.intensities),
        fpm_rs.compile_model(optics, waves, (SIDE, SIDE), (side, side)),
    )
    start = time.perf_counter()
    result = getattr(fpm_rs, algorithm_name)(iterations=passes).run(problem)
    return Solution(
        np.asarray(result.object), np.asarray(result.recovered_pupil), time.perf_counter() - start
    )
