"""Several LEDs in a frame: tables, rig files, the Python package, and the BMP frames of such cameras."""

import itertools
import json
import struct

import arcfpm
import h5py
import numpy as np
import pytest
from conftest import RIG, run, write_dataset
from PIL import Image
from scipy.ndimage import gaussian_filter

HALVES = '[patterns]\nscheme = "half-discs"\nsides = ["+x", "-x", "+y", "-y"]\n'


def rig_with_frames(folder, count, patterns, text=RIG):
    np.ones((count, 24, 32), "u2").tofile(folder / "frames.raw")
    raw = 'path = "frames.raw"\nraw = {rows = 24, cols = 32, type = "uint16"}\n'
    (folder / "rig.toml").write_text(text + raw + patterns)
    return folder / "rig.toml"


def test_a_proposal_needs_no_frames_and_is_read_back_by_a_rig_file(tmp_path):
    (tmp_path / "rig.toml").write_text(RIG + 'path = "not-taken-yet"\n')
    run("rig", "--patterns", 8, "-o", "patterns.csv", cwd=tmp_path)
    proposed = arcfpm.propose_patterns(tmp_path / "rig.toml", 8)
    assert proposed.shape == (8, 25)
    rig = rig_with_frames(tmp_path, 8, '[patterns]\ntable = "patterns.csv"\n')
    np.testing.assert_array_equal(arcfpm.Dataset(rig).info["patterns"], proposed)
    facts = json.loads(run("inspect", rig, "--quick", "--json").stdout)
    assert facts["patterns"]["brightfield"] == 4
    assert facts["patterns"]["leds_never_lit"] == 0
    run("simulate", "-o", tmp_path / "d.h5", "--like", rig, "--patterns", tmp_path / "patterns.csv")
    with h5py.File(tmp_path / "d.h5") as file:
        assert file["frames"].shape == (8, 24, 32)
        np.testing.assert_array_equal(file["patterns"], proposed)


def test_halves_are_taken_from_the_board_or_from_an_even_source(tmp_path, leds):
    shares = np.array(arcfpm.Dataset(rig_with_frames(tmp_path, 4, HALVES)).info["patterns"])
    inside = np.hypot(leds[:, 0], leds[:, 1]) < 7e-3
    np.testing.assert_array_equal(shares[1], inside & (leds[:, 0] <= 0))
    no_board = RIG[: RIG.index("[leds]")] + "[frames]\n"
    ring = HALVES.replace("discs", "rings") + "inner_na = 0.08\n"
    facts = arcfpm.inspect(rig_with_frames(tmp_path, 4, ring, no_board), quick=True)
    radii = np.hypot(*np.transpose(facts["led_directions_na"]))
    assert 0.08 < radii.min() < 0.085 < 0.095 < radii.max() < 0.1


@pytest.mark.parametrize(
    "table",
    [
        "1,2*0.5 # two\n3\n",
        '"1","2*0.5"\r\n"3",""\r\n',
        '"1,2*0.5"\n"3"\n',
        "sep=;\n1;2*0,5\n3,0;\n",
        '1,"2*0,5"\n3\n',
        "1\t2*0.5\n3\t\n",
    ],
)
def test_a_table_is_read_as_spreadsheets_write_it(tmp_path, table):
    (tmp_path / "p.csv").write_text(table)
    rig = rig_with_frames(tmp_path, 2, '[patterns]\ntable = "p.csv"\n')
    shares = np.array(arcfpm.Dataset(rig).info["patterns"])
    assert shares[:, :4].tolist() == [[0, 1, 0.5, 0], [0, 0, 0, 1]] and shares.sum() == 2.5


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("1,2\n3,25\n", "line 2: '25' is no LED from 0 to 24"),
        ("frame,leds\n1\n", "line 1: 'frame' is no LED"),
        ("0,1,1,0\n1\n", "LED 1 stands twice"),
        ("1*-2\n3\n", "is no LED"),
        ("1,#DIV/0!,2\n3\n", "line 1: '#DIV/0!' is no LED"),
        ("1\n#N/A;2\n3\n", "line 2: '#N/A' is no LED"),
        ("# nothing\n", "lists no frame"),
        ("1\n2\n3\n", "has 2 frames but 3 patterns"),
    ],
)
def test_a_bad_table_is_refused(tmp_path, table, said):
    (tmp_path / "p.csv").write_text(table)
    assert (
        said in run("inspect", rig_with_frames(tmp_path, 2, '[patterns]\ntable = "p.csv"\n'), code=2).stderr
    )


@pytest.mark.parametrize(
    ("shares", "said"),
    [
        (np.ones((25, 2)), "must be [frame, led]"),
        (np.ones(25), "must be [frame, led]"),
        (np.zeros((2, 25)), "lights no LED"),
        (np.full((2, 25), np.nan), "no number"),
    ],
)
def test_bad_patterns_in_a_data_set_are_refused(tmp_path, frames, leds, shares, said):
    with h5py.File(write_dataset(tmp_path / "d.h5", frames[:2], leds), "a") as file:
        file["patterns"] = shares
    assert said in run("inspect", tmp_path / "d.h5", code=2).stderr


def test_arrays_with_patterns_are_reconstructed_and_reported(tmp_path, frames, leds, dataset):
    shares = arcfpm.propose_patterns(dataset, 8)
    summed = arcfpm.Dataset.from_arrays(
        np.tensordot(shares, frames - 4.0, 1),
        leds,
        wavelength_m=520e-9,
        objective_na=0.1,
        magnification=4,
        camera_pixel_m=6.5e-6,
        led_height_m=0.07,
        patterns=shares,
    )
    ours = arcfpm.reconstruct(summed, tmp_path / "r.h5", pose="nominal", upsampling=3).amplitude
    single = arcfpm.reconstruct(dataset, pose="nominal", upsampling=3).amplitude
    # These frames have 150 photons, so the darkfield's finest detail is noise.
    coarse = [gaussian_filter(image[0], 3).ravel() for image in (ours, single)]
    assert np.corrcoef(coarse)[0, 1] > 0.9
    arcfpm.report(tmp_path / "r.h5", tmp_path / "r.html")
    with pytest.raises(arcfpm.InputError, match="only the method 'auto'"):
        arcfpm.calibrate(summed, method="circles")


def in_runs(image):
    """An 8-bit BMP whose rows begin with three literal pixels and go on in runs."""
    rows = b""
    for row in image[::-1]:
        runs = (bytes([len(list(same)), value]) for value, same in itertools.groupby(row[3:].tolist()))
        rows += bytes([0, 3, *row[:3], 0]) + b"".join(runs) + b"\0\0"
    header = struct.pack("<IiiHHIIiiII", 40, image.shape[1], len(image), 1, 8, 1, 0, 0, 0, 256, 0)
    palette = bytes(level for grey in range(256) for level in (grey, grey, grey, 0))
    return b"BM" + struct.pack("<III", 0, 0, 54 + 1024) + header + palette + rows[:-1] + b"\1"


@pytest.mark.parametrize("kind", ["L", "RGB", "runs"])
def test_bmp_frames_are_read_and_a_cut_one_is_refused(tmp_path, frames, kind):
    (tmp_path / "frames").mkdir()
    for index, frame in enumerate(frames[:, :, :-1]):
        path = tmp_path / "frames" / f"{index}.BMP"
        if kind == "runs":
            path.write_bytes(in_runs(frame))
        else:
            Image.fromarray(frame).convert(kind).save(path)
    (tmp_path / "rig.toml").write_text(RIG + 'path = "frames"\n')
    np.testing.assert_array_equal(arcfpm.Dataset(tmp_path / "rig.toml").frame(12), frames[12, :, :-1])
    cut = tmp_path / "frames" / "12.BMP"
    cut.write_bytes(cut.read_bytes()[:-40])
    assert "12.BMP: is a truncated or damaged BMP" in run("inspect", tmp_path / "rig.toml", code=2).stderr
