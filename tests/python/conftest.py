import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile

ROOT = Path(__file__).resolve().parents[2]
PROGRAM = ROOT / "build" / "bin" / "arcfpm"
PAUSE = ROOT / "build" / "lib" / "libarcfpm_pause.so"
HOSTILE = "<script>alert(\"a\" & 'b')"
RIG = """
[optics]
wavelength = "520 nm"
na = 0.1
magnification = 4
camera_pixel = "6.5 um"
[leds]
height = "70 mm"
grid = [5, 5]
pitch = "4 mm"
[frames]
"""


def run(*arguments, code=0, **options):
    done = subprocess.run(
        [PROGRAM, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )
    assert done.returncode == code, done.stderr
    return done


@contextlib.contextmanager
def paused(ending, byte, *arguments, preload=""):
    """The program, held where it gets to that byte of a file until a signal, like SIGUSR2."""
    with tempfile.TemporaryDirectory() as marks:
        where = {"PAUSE_IN": ending, "PAUSE_AT": str(byte), "PAUSE_MARKS": marks}
        environment = os.environ | where | {"LD_PRELOAD": f"{PAUSE} {preload}"}
        command = [PROGRAM, *map(str, arguments)]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as job:
            try:
                while not os.listdir(marks):
                    assert job.poll() is None, job.stderr.read()
                    time.sleep(0.005)
                yield job
            finally:
                job.kill()


def peak_mib(*arguments):
    """From a small parent, since a child starts with its parent's peak."""
    measure = (
        "import resource as r, subprocess, sys; subprocess.run(sys.argv[1:], check=True);"
        "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
    )
    said = subprocess.check_output([sys.executable, "-c", measure, PROGRAM, *map(str, arguments)], text=True)
    return int(said.split()[-1]) / 1024


def image_of(path):
    with h5py.File(path) as file:
        return file["amplitude"][...] * np.exp(1j * file["phase"][...])


def write_dataset(path, frames, leds, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("frames", data=frames, **options)
        file["led_positions_m"] = leds
        file.attrs.update(
            format="arcfpm-dataset",
            format_version=1,
            wavelength_m=520e-9,
            objective_na=0.1,
            magnification=4.0,
            camera_pixel_m=6.5e-6,
            led_height_m=0.07,
        )
    return path


@pytest.fixture(scope="session")
def leds():
    return np.array([(x, y, 0) for y in range(-2, 3) for x in range(-2, 3)]) * 4e-3


@pytest.fixture(scope="session")
def frames(tmp_path_factory, leds):
    """25 frames of 88x72 that fit in 8 bits."""
    folder = tmp_path_factory.mktemp("frames")
    like = write_dataset(folder / "like.h5", np.ones((25, 72, 88), "u1"), leds)
    run(
        "simulate",
        "-o",
        folder / "data.h5",
        "--like",
        like,
        "--coverage",
        1,
        "--photons",
        150,
        "--dark-level",
        4,
        "--read-noise",
        0.5,
    )
    with h5py.File(folder / "data.h5") as file:
        return np.minimum(file["frames"][...], 250).astype("u1")


@pytest.fixture(scope="session")
def dataset(tmp_path_factory, frames, leds):
    return write_dataset(tmp_path_factory.mktemp("dataset") / "data.h5", frames, leds)


@pytest.fixture(scope="session")
def result(dataset):
    run("reconstruct", dataset, "-o", dataset.with_name("result.h5"), "--pose", "nominal")
    return dataset.with_name("result.h5")


@pytest.fixture(scope="session")
def colour(tmp_path_factory, frames):
    """Three channels of 1144x936, under a hostile name."""
    folder = tmp_path_factory.mktemp("colour")
    tifffile.imwrite(folder / "stack.tif", frames)
    stacks = "".join(
        f'[[stack]]\npath = "stack.tif"\nwavelength = "{nm} nm"\nname = {json.dumps(f"{HOSTILE}{nm}")}\n'
        for nm in (520, 540, 500)
    )
    (folder / f"{HOSTILE}.toml").write_text(RIG + stacks)
    run(
        "reconstruct",
        folder / f"{HOSTILE}.toml",
        "-o",
        folder / f"{HOSTILE}.h5",
        "--pose",
        "nominal",
        "--upsampling",
        13,
    )
    return folder / f"{HOSTILE}.h5"


@pytest.fixture(scope="session")
def large(dataset):
    """2288x1872, which is enough for a pyramid."""
    path = dataset.with_name("large.h5")
    run("reconstruct", dataset, "-o", path, "--pose", "nominal", "--upsampling", 26)
    return path


@pytest.fixture(scope="session")
def deep(tmp_path_factory, leds):
    """A smear in two fields and three colours, with its data.h5 and pose.json beside it."""
    folder = tmp_path_factory.mktemp("deep")
    like = write_dataset(folder / "like.h5", np.ones((25, 64, 80), "u1"), 0.7 * leds)
    specimen = ("--specimen", "smear", "--coverage", 0.5, "--depth-um", 100)
    slide = ("--fields", 2, 1, "--wavelengths-nm", 630, 520, 465)
    run("simulate", "-o", folder / "data.h5", "--like", like, *specimen, *slide)
    run("calibrate", folder / "data.h5", "-o", folder / "pose.json", "--depth-um", 120)
    run(
        "reconstruct",
        folder / "data.h5",
        "-o",
        folder / "deep.h5",
        "--pose",
        folder / "pose.json",
        "--depth-um",
        120,
    )
    return folder / "deep.h5"


@pytest.fixture(scope="session")
def scan(tmp_path_factory, leds):
    """2x2 fields of 80x64 in two colours, with their instrument and their result."""
    from scans import make_scan

    return make_scan(tmp_path_factory.mktemp("scan"), leds)
