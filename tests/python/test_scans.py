"""A few lines describe a slide, however a scanner lays it out."""

import json
import re
import shutil

import arcfpm
import h5py
import numpy as np
import pytest
import tifffile
from conftest import run
from scans import CHANNELS, COLOURS, TREE

ROOT_ONLY = 'path = "scan"\n'


def tree(name, pattern, stage='stage = "stage.csv"\n', tables=CHANNELS):
    def lay_out(scan, folder):
        scan.write_tree(folder, "scan/" + name)
        scan.write_stage(folder)
        return f'{ROOT_ONLY}pattern = "{pattern}"\n{stage}', tables

    return lay_out


def imagej_fields(scan, folder):
    (folder / "scan").mkdir()
    for position, field in enumerate(scan.frames):
        tifffile.imwrite(
            folder / f"scan/pos{position + 9}.tif",
            field.swapaxes(0, 1),
            imagej=True,
            metadata={"axes": "TCYX"},
        )
    scan.write_stage(folder)
    return ROOT_ONLY + 'pattern = "pos{position}.tif"\nstage = "stage.csv"\n', CHANNELS


def ome_slide(scan, folder):
    (folder / "scan").mkdir()
    with tifffile.TiffWriter(folder / "scan/slide.ome.tif") as file:
        for field, (x, y) in zip(scan.frames, scan.stage_mm, strict=True):
            plane = {
                "PositionX": [x] * 50,
                "PositionY": [y] * 50,
                "PositionXUnit": ["mm"] * 50,
                "PositionYUnit": ["mm"] * 50,
            }
            file.write(field, metadata={"axes": "CZYX", "Channel": {"Name": list(COLOURS)}, "Plane": plane})
    return 'path = "scan/slide.ome.tif"\n', CHANNELS


def plain_pages(scan, folder):
    tifffile.imwrite(folder / "all.tif", scan.frames.transpose(1, 2, 0, 3, 4).reshape(-1, 64, 80))
    scan.write_stage(folder)
    return 'path = "all.tif"\naxes = ["channel", "led", "position"]\nstage = "stage.csv"\n', CHANNELS


def micro_manager_stacks(scan, folder):
    (folder / "scan").mkdir()
    for position in range(4):
        scan.write_micro_manager(folder / f"scan/a_MMStack_Pos{position}.ome.tif", [position])
    return ROOT_ONLY + 'pattern = "a_MMStack_{position}.ome.tif"\n', CHANNELS


def micro_manager_stack_that_goes_on(scan, folder):
    (folder / "scan").mkdir()
    scan.write_micro_manager(folder / "scan/a_MMStack.ome.tif", [0, 1, 2])
    scan.write_micro_manager(folder / "scan/a_MMStack_1.ome.tif", [3])
    return ROOT_ONLY, CHANNELS


def micro_manager_files(scan, folder):
    scan.write_tree(
        folder, "scan/Pos{position}/img_channel{channel:03}_position{position:03}_time{led:09}_z000.tif"
    )
    for position, (x, y) in enumerate(1e3 * scan.stage_mm):
        notes = {"Summary": {"Prefix": "a"}, "Metadata-Pos/img.tif": {"XPositionUm": x, "YPositionUm": y}}
        (folder / f"scan/Pos{position}/metadata.txt").write_text(json.dumps(notes, indent=2)[:-3])
    return (
        ROOT_ONLY + 'pattern = "{position}/img_channel{channel}_*_time{led}_z000.tif"\n',
        '[channels]\n0 = "630 nm"\n1 = "520 nm"\n',
    )


def squid(scan, folder):
    scan.write_tree(folder, "scan/0/A1_{position}_{led}_BF_LED_matrix_{colour}.tiff")
    rows = [
        f"A1,{fov},{led},{x},{y},7.5,noon" for fov, (x, y) in enumerate(scan.stage_mm) for led in range(25)
    ]
    (folder / "scan/0/coordinates.csv").write_text(
        "\n".join(["region,fov,z_level,x (mm),y (mm),z (um),time", *rows])
    )
    return (
        ROOT_ONLY
        + 'pattern = "0/{position}_{led}_BF_LED_matrix_{channel}.tiff"\nstage = "scan/0/coordinates.csv"\n',
        CHANNELS,
    )


def colour_camera(scan, folder):
    for position, led in np.ndindex(4, 25):
        (folder / f"scan/{position}").mkdir(parents=True, exist_ok=True)
        planes = scan.frames[position, [0, 1, 1], led]
        tifffile.imwrite(folder / f"scan/{position}/{led}.tif", np.stack(planes, axis=-1), photometric="rgb")
    scan.write_stage(folder)
    tables = '[channels]\nred = {wavelength = "630 nm", colour = "red"}\n'
    tables += 'green = {wavelength = "520 nm", colour = "green"}\n'
    return ROOT_ONLY + 'pattern = "{position}"\nstage = "stage.csv"\n', tables


RASTER = '[fields]\ngrid = [2, 2]\nstep = ["97.5 um", "78 um"]\n'
DRAFTED = {
    "folders of fields": tree("fov{position}/{colour}_{led}.tif", "fov{position}/{channel}_{led}.tif"),
    "folders of colours": tree(
        "{colour}/tile{position:02}/img{led:03}.TIF", "{channel}/tile{position}/*.tif"
    ),
    "folders of LEDs": tree("led{led}/{colour}_fov{position}.tif", "led{led}/{channel}_fov{position}.tif"),
    "one folder": tree("fov{position}_{colour}_{led}.tif", "fov{position}_{channel}_{led}.tif"),
    "a name twice": tree(
        "p{position}/p{position}-{colour}-{led}.tif", "p{position}/p{position}-{channel}-{led}.tif"
    ),
    "ImSwitch": tree(
        "t0_x{x}_y{y}_z0_c{channel}_{colour}_i{led:04}_p9.tif",
        "t*_x{x}_y{y}_z*_{channel}_i{led}_p*.tif",
        'stage_unit = "nm"\n',
    ),
    "ImageJ": imagej_fields,
    "OME": ome_slide,
    "Micro-Manager's stacks": micro_manager_stacks,
    "Micro-Manager's one stack": micro_manager_stack_that_goes_on,
    "Micro-Manager's files": micro_manager_files,
    "Squid": squid,
}
LAYOUTS = DRAFTED | {
    "raster": tree("{position}/{colour}{led}.tif", "{position}/{channel}{led}.tif", "", CHANNELS + RASTER),
    "plain pages": plain_pages,
    "colour camera": colour_camera,
}


def assert_is_the_scan(rig, scan):
    data = arcfpm.Dataset(rig)
    info = data.info
    order = np.argsort([-channel["wavelength_m"] for channel in info["channels"]])
    assert len(info["stage_positions_m"]) == 4
    for position, place in enumerate(info["stage_positions_m"]):
        misses = np.linalg.norm(scan.stage_mm - 1e3 * np.array(place), axis=1)
        assert misses.min() < 2e-6
        for channel, led in np.ndindex(2, 25):
            found = data.frame(led, channel=order[channel], position=position)
            np.testing.assert_array_equal(found, scan.frames[misses.argmin(), channel, led])


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_the_same_frames_and_places(tmp_path, scan, name):
    rig = scan.write_rig(tmp_path, *LAYOUTS[name](scan, tmp_path))
    assert_is_the_scan(rig, scan)
    assert [channel["wavelength_m"] for channel in arcfpm.Dataset(rig).info["channels"]] == pytest.approx(
        [630e-9, 520e-9]
    )


@pytest.mark.parametrize("name", DRAFTED)
def test_a_draft_needs_only_what_no_file_says(tmp_path, scan, name):
    DRAFTED[name](scan, tmp_path)
    if (tmp_path / "stage.csv").exists() and name != "ImSwitch":
        shutil.move(tmp_path / "stage.csv", tmp_path / "scan")
    run("rig", "--from", "scan", "-o", "rig.toml", cwd=tmp_path)
    known = {
        "na": 0.1,
        "magnification": 4,
        "camera_pixel": "6.5 um",
        "height": "70 mm",
        "pitch": "4 mm",
        "stage_unit": "nm",
        "000": "630 nm",
        "001": "520 nm",
        "channel0": "630 nm",
        "channel1": "520 nm",
    }
    text = re.sub(
        r"^# (\w+) = +# FILL IN.*",
        lambda line: f"{line[1]} = {json.dumps(known[line[1]])}",
        (tmp_path / "rig.toml").read_text(),
        flags=re.MULTILINE,
    )
    (tmp_path / "rig.toml").write_text(text)
    assert_is_the_scan(tmp_path / "rig.toml", scan)


def test_a_column_of_positions_pairs_rows_by_name_and_a_snake_turns(tmp_path, scan):
    scan.write_tree(tmp_path)
    rows = [f"{x};{y};fov{position:03}" for position, (x, y) in enumerate(1e3 * scan.stage_mm)]
    (tmp_path / "stage.csv").write_text("\n".join(["Stage X (um);Stage Y (um);Position", *rows[::-1]]))
    assert_is_the_scan(scan.write_rig(tmp_path), scan)
    rig = scan.write_rig(
        tmp_path, TREE.replace("stage", "# "), CHANNELS + RASTER + 'order = "snake"\nsteps = ["-y", "+x"]'
    )
    places = np.sign(arcfpm.Dataset(rig).info["stage_positions_m"])
    assert places.tolist() == [[-1, 1], [-1, -1], [1, -1], [1, 1]]


def test_each_channel_and_field_can_have_its_own_flat(tmp_path, scan):
    scan.write_tree(tmp_path)
    scan.write_stage(tmp_path)
    for position, channel in np.ndindex(4, 2):
        tifffile.imwrite(
            tmp_path / f"flat{position}{COLOURS[channel]}.tif",
            np.full((64, 80), 900 + 10 * position + channel, "u2"),
        )
    run(
        "import",
        scan.write_rig(tmp_path, TREE + 'flat = "flat{position}{channel}.tif"\n'),
        "-o",
        tmp_path / "d.h5",
    )
    with h5py.File(tmp_path / "d.h5") as file:
        assert file["flat_frame"][:, :, 0, 0].tolist() == [[900, 901], [910, 911], [920, 921], [930, 931]]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda folder: shutil.rmtree(folder / "scan/fov2"), "3 positions ('0', '1', '3'), but"),
        (lambda folder: shutil.copytree(folder / "scan/fov2", folder / "scan/fov2_old"), "'2_old'"),
        (
            lambda folder: (folder / "scan/fov3/green_7.tif").unlink(),
            "field 3, channel 1 (green; scan/fov3/green_{led}.tif): has 24 frames",
        ),
        (
            lambda folder: [path.unlink() for path in folder.glob("scan/fov1/red*")],
            "no frames at the position '1' in the channel 'red'",
        ),
        (lambda folder: (folder / "stage.csv").write_text("x,y\n0,0\n0,1\n1,0\n1,1\n"), "stage_unit"),
        (
            lambda folder: (folder / "stage.csv").write_text("fov,x_mm,y_mm\n0,0,0\n1,0,1\n3,1,0\n2,1,1\n"),
            "call it 'position'",
        ),
        (
            lambda folder: (folder / "rig.toml").write_text(
                (folder / "rig.toml").read_text().replace(CHANNELS, "")
            ),
            "[channels] must list",
        ),
        (
            lambda folder: (folder / "rig.toml").write_text(
                (folder / "rig.toml").read_text().replace("stage =", "#")
            ),
            "where the stage was",
        ),
    ],
)
def test_a_scan_that_does_not_add_up_is_refused_with_the_cause(tmp_path, scan, spoil, words):
    scan.write_tree(tmp_path)
    scan.write_stage(tmp_path)
    rig = scan.write_rig(tmp_path)
    spoil(tmp_path)
    assert words in run("inspect", rig, "--quick", code=2).stderr


def test_no_file_of_a_scan_can_be_overwritten(tmp_path, scan):
    scan.write_tree(tmp_path)
    scan.write_stage(tmp_path)
    for name in ("stage.csv", "scan/fov3/green_24.tif"):
        assert (
            "is an input"
            in run(
                "reconstruct", scan.write_rig(tmp_path), "-o", tmp_path / name, "--overwrite", code=2
            ).stderr
        )
