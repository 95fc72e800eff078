"""A small simulated slide, and ways to lay it out as scanners do."""

import json
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
import tifffile
from conftest import RIG, run, write_dataset

COLOURS = ("red", "green")
CHANNELS = '[channels]\nred = "630 nm"\ngreen = "520 nm"\n'
TREE = 'path = "scan"\npattern = "fov{position}/{channel}_{led}.tif"\nstage = "stage.csv"\n'


@dataclass
class Scan:
    frames: np.ndarray  # [position, channel, led, row, col]
    stage_mm: np.ndarray
    pose: Path
    result: Path

    def write_rig(self, folder, frames=TREE, tables=CHANNELS):
        (folder / "rig.toml").write_text(RIG.replace("4 mm", "2.8 mm") + frames + tables)
        return folder / "rig.toml"

    def write_stage(self, folder, names=None):
        rows = [f"{x!r},{y!r}" for x, y in self.stage_mm.tolist()]
        if names:
            rows = [f"{name},{row}" for name, row in zip(names, rows, strict=True)]
        (folder / "stage.csv").write_text(
            "\n".join([("position," if names else "") + "x_mm,y_mm", *rows]) + "\n"
        )

    def files(self, folder, name, positions=range(4)):
        """Each frame with its path, in the order of a scan."""
        for position in positions:
            for channel, colour in enumerate(COLOURS):
                for led, frame in enumerate(self.frames[position, channel]):
                    x, y = np.round(1e6 * self.stage_mm[position]).astype(int)
                    path = folder / name.format(
                        position=position, channel=channel, colour=colour, led=led, x=x, y=y
                    )
                    path.parent.mkdir(parents=True, exist_ok=True)
                    yield path, frame

    def write_tree(self, folder, name="scan/fov{position}/{colour}_{led}.tif", positions=range(4)):
        for path, frame in self.files(folder, name, positions):
            tifffile.imwrite(path, frame)

    def write_micro_manager(self, path, positions):
        """With the channels changing fastest, and in the other order than the rig file's."""
        summary = json.dumps({"IntendedDimensions": {"channel": 2, "position": 4, "time": 25}})
        with tifffile.TiffWriter(path) as file:
            for position in positions:
                x, y = 1e3 * self.stage_mm[position]
                for led, channel in np.ndindex(25, 2):
                    note = {
                        "PositionIndex": position,
                        "PositionName": f"Pos{position}",
                        "ChannelIndex": channel,
                        "Channel": COLOURS[1 - channel],
                        "FrameIndex": led,
                        "XPositionUm": x,
                        "YPositionUm": y,
                    }
                    file.write(
                        self.frames[position, 1 - channel, led],
                        description=summary,
                        metadata=None,
                        extratags=[(51123, "s", 0, json.dumps(note), False)],
                    )


def make_scan(folder, leds):
    like = write_dataset(folder / "like.h5", np.ones((25, 64, 80), "u1"), 0.7 * leds)
    run(
        "simulate",
        "-o",
        folder / "d.h5",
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
        "--defocus-um",
        15,
    )
    with h5py.File(folder / "d.h5") as file:
        scan = Scan(
            file["frames"][...], 1e3 * file["stage_positions_m"][...], folder / "pose.json", folder / "r.h5"
        )
    scan.write_tree(folder)
    scan.write_stage(folder)
    run("calibrate", scan.write_rig(folder), "-o", scan.pose)
    run("reconstruct", folder / "rig.toml", "-o", scan.result, "--pose", scan.pose)
    return scan


def assert_same_image(ours, theirs):
    with h5py.File(ours) as a, h5py.File(theirs) as b:
        for name in ("amplitude", "phase", "field_origins_px"):
            np.testing.assert_array_equal(a[name][...], b[name][...])
        assert a.attrs["quality"] == b.attrs["quality"]
