"""The manual's commands run, and its references are complete."""

import os
import re
import subprocess
import sys

import h5py
import numpy as np
import pytest
from conftest import PROGRAM, ROOT, run, write_dataset
from PIL import Image

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.fixture(scope="module")
def photographs(tmp_path_factory):
    """Frames from the microscope of the rig template, with its board a little off."""
    folder = tmp_path_factory.mktemp("photographs")
    run("rig", "-o", folder / "rig.toml")
    (folder / "frames").mkdir()
    for led in range(81):
        Image.new("L", (160, 128)).save(folder / "frames" / f"img{led + 1}.png")
    run(
        "simulate",
        "-o",
        folder / "d.h5",
        "--like",
        folder / "rig.toml",
        "--pose",
        0.5,
        -0.4,
        0,
        0,
        2,
        71,
        "--coverage",
        1,
    )
    with h5py.File(folder / "d.h5") as file:
        for led, frame in enumerate(file["frames"]):
            Image.fromarray(frame).save(folder / "frames" / f"img{led + 1}.png")
    return folder / "frames"


def write_scan(folder, leds):
    """The example of scanner.md."""
    like = write_dataset(folder / "like", np.ones((25, 96, 128), "u1"), 0.7 * leds)
    run(
        "simulate",
        "-o",
        folder / "data",
        "--like",
        like,
        "--coverage",
        1,
        "--fields",
        2,
        2,
        "--wavelengths-nm",
        630,
        520,
        465,
    )
    with h5py.File(folder / "data") as file:
        for position, channel, led in np.ndindex(4, 3, 25):
            path = folder / f"scan/fov{position}/{('red', 'green', 'blue')[channel]}_{led}.tif"
            path.parent.mkdir(parents=True, exist_ok=True)
            Image.fromarray(file["frames"][position, channel, led]).save(path)
        np.savetxt(
            folder / "scan/stage.csv",
            1e3 * file["stage_positions_m"][...],
            "%g",
            ",",
            header="x_mm,y_mm",
            comments="",
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(tmp_path, photographs, leds, page):
    """Blocks marked `sh` or `python` are run in a folder with frames/; those marked `console` are not."""
    text = page.read_text()
    (tmp_path / "frames").symlink_to(photographs)
    run("rig", "-o", tmp_path / "rig.toml")
    if page.name == "viewing.md":
        run("reconstruct", tmp_path / "rig.toml", "-o", tmp_path / "result.h5", "--pose", "nominal")
    if page.name == "scanner.md":
        write_scan(tmp_path, leds)
    environment = os.environ | {
        "PATH": f"{PROGRAM.parent}:{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT / "build" / "python"),
    }
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        command = ["bash", "-euc", code] if language == "sh" else [sys.executable, "-c", code]
        subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    for link in re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text):
        assert (page.parent / link).exists(), link


def test_the_reference_names_every_command_and_flag():
    reference = (ROOT / "docs" / "commands.md").read_text()
    commands = re.findall(r"^  (\w+) ", run("--help").stdout.split("Subcommands:")[1], re.MULTILINE)
    assert len(commands) == 13
    for command in commands:
        assert f"## {command}" in reference
        for flag in re.findall(r"--[a-z][a-z-]+", run(command, "--help").stdout):
            assert flag in reference, f"{command} {flag}"


def test_the_tour_names_every_folder():
    tour = (ROOT / "docs" / "code.md").read_text()
    folders = [
        *(ROOT / "host").iterdir(),
        *(path for path in ROOT.iterdir() if not path.name.startswith((".", "build", "demo", "dist"))),
    ]
    assert [path.name for path in folders if path.is_dir() and f"{path.name}/" not in tour] == []
