"""The verdict as scripts and people see it, and that on differential phase contrast."""

import json

import h5py
import numpy as np
import pytest
from conftest import run

DPC = """
[optics]
wavelength = "520 nm"
na = 0.1
magnification = 16
camera_pixel = "6.5 um"
[leds]
height = "70 mm"
grid = [11, 11]
pitch = "1.4 mm"
[patterns]
scheme = "half-discs"
sides = ["+x", "-x", "+y", "-y"]
[frames]
path = "frames.raw"
raw = {rows = 128, cols = 128, type = "uint16"}
"""


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    folder = tmp_path_factory.mktemp("halves")
    np.ones((4, 128, 128), "u2").tofile(folder / "frames.raw")
    (folder / "rig.toml").write_text(DPC)
    run(
        "simulate", "-o", "data.h5", "--like", "rig.toml", "--specimen", "cells", "--pupil-mm", 70, cwd=folder
    )
    return folder / "data.h5"


def judged(halves, folder, change, *flags, code=0):
    (folder / "data.h5").write_bytes(halves.read_bytes())
    with h5py.File(folder / "data.h5", "a") as file:
        change(file)
    done = run("reconstruct", "data.h5", "-o", "result.h5", "--overwrite", *flags, cwd=folder, code=code)
    with h5py.File(folder / "result.h5") as file:
        return json.loads(file.attrs["quality"]), done.stderr


def exchange_two_sides(file):
    file["frames"][...] = file["frames"][...][[0, 2, 1, 3]]


def test_sound_halves_are_good_without_a_warning(halves, tmp_path):
    quality, said = judged(halves, tmp_path, lambda file: None, "--require", "good")
    assert "warning" not in said
    assert 2.59e-6 < quality["resolution_m"] < 6e-6


def test_wrong_sides_spoil_the_phase_alone_and_each_verdict_can_be_required(halves, tmp_path):
    quality, _ = judged(halves, tmp_path, exchange_two_sides, "--require-amplitude", "good")
    assert (quality["verdict"], quality["amplitude_verdict"], quality["phase_verdict"]) == (
        "poor",
        "good",
        "poor",
    )
    assert any(
        sides in quality["reasons"][0] for sides in ('["+x", "+y", "-x", "-y"]', '["-x", "-y", "+x", "+y"]')
    )
    for flag in ("--require", "--require-phase"):
        assert "is required" in judged(halves, tmp_path, exchange_two_sides, flag, "doubtful", code=1)[1]
    run("report", "result.h5", "-o", "report.html", cwd=tmp_path)
    page = (tmp_path / "report.html").read_text()
    assert (
        page.index("Verdict: poor")
        < page.index("data:image")
        < page.index("only the phase")
        < page.index("Warnings")
    )


def test_spectra_that_reach_too_far_show_wrong_optics(halves, tmp_path):
    quality, _ = judged(halves, tmp_path, lambda file: file.attrs.modify("magnification", 48.0))
    assert quality["amplitude_verdict"] == "poor"
    assert any("spectra reach" in reason for reason in quality["reasons"])


def test_blank_halves_get_no_resolution(halves, tmp_path):
    def blank(file):
        file["frames"][...] = np.random.default_rng(0).poisson(9000, file["frames"].shape)

    quality, _ = judged(halves, tmp_path, blank)
    assert (quality["verdict"], quality["resolution_m"]) == ("doubtful", 0)
