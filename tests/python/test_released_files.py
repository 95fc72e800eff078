"""Files that a release wrote open whole. Nothing here depends on what today's solver computes."""

import hashlib
import json
import shutil

import arcfpm
import h5py
import numpy as np
import pytest
import tifffile
from conftest import ROOT, image_of, run
from scipy import ndimage

V1 = ROOT / "tests" / "data" / "v1"
FROZEN = {
    "dataset.h5": "607e3492ad0f5fa7",
    "pose.json": "1674ef1437856b6b",
    "result.h5": "9e55a55048031598",
    "shard.h5": "145a0695db364de9",
}


def test_the_samples_are_never_rewritten():
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in V1.iterdir()} == FROZEN


def test_a_data_set_gives_every_frame_and_its_description():
    dataset = arcfpm.Dataset(V1 / "dataset.h5")
    with h5py.File(V1 / "dataset.h5") as file:
        frames = [dataset.frame(led) for led in range(len(dataset.info["led_positions_m"]))]
        np.testing.assert_array_equal(frames, file["frames"])
        np.testing.assert_array_equal(dataset.info["led_positions_m"], file["led_positions_m"])
        assert dataset.info["channels"][0]["wavelength_m"] == file.attrs["wavelength_m"]
        for name in ("objective_na", "magnification", "camera_pixel_m", "led_height_m"):
            assert dataset.info[name] == file.attrs[name]


def test_a_data_set_with_patterns_gives_them_and_every_frame():
    path = ROOT / "tests" / "data" / "v2" / "dataset.h5"
    assert hashlib.sha256(path.read_bytes()).hexdigest()[:16] == "f9dfe46245b51a7c"
    dataset = arcfpm.Dataset(path)
    with h5py.File(path) as file:
        assert file.attrs["format_version"] == 2
        np.testing.assert_array_equal(dataset.info["patterns"], file["patterns"])
        np.testing.assert_array_equal([dataset.frame(frame) for frame in range(6)], file["frames"])


def test_a_pose_gives_every_key():
    stored = json.loads((V1 / "pose.json").read_text())
    opened = json.loads(arcfpm.Pose.open(V1 / "pose.json").to_json())
    assert {key: opened[key] for key in stored} == stored


def test_a_result_gives_every_pixel_to_every_command(tmp_path):
    result = arcfpm.Result(V1 / "result.h5")
    with h5py.File(V1 / "result.h5") as file:
        np.testing.assert_array_equal(result.amplitude, file["amplitude"])
        np.testing.assert_array_equal(result.phase, file["phase"])
        assert result.pixel_size_m == file.attrs["pixel_size_m"]
        assert result.pose.height_mm == file["pose"].attrs["height_mm"]
    run("export", V1 / "result.h5", "-o", tmp_path / "r.ome.tif")
    np.testing.assert_array_equal(tifffile.imread(tmp_path / "r.ome.tif"), result.amplitude[0])
    run("refocus", V1 / "result.h5", "--distance-um", 0, "-o", tmp_path / "same.h5")
    assert abs(image_of(tmp_path / "same.h5") - image_of(V1 / "result.h5")).max() < 1e-4
    run("report", V1 / "result.h5", "-o", tmp_path / "r.html")
    assert arcfpm.inspect(V1 / "result.h5")["kind"] == "result"


@pytest.mark.parametrize("storage", [{"compression": "gzip"}, {"dtype": "c16"}, {"dtype": ">c8"}])
def test_a_shard_that_another_program_stored_anew_merges_alike(tmp_path, storage):
    shutil.copy(V1 / "shard.h5", tmp_path / "shard.h5")
    with h5py.File(tmp_path / "shard.h5", "a") as shard:
        for tile in (group for name, group in shard.items() if name.startswith("tile_")):
            image = tile["image"][...]
            del tile["image"]
            tile.create_dataset("image", data=image, **storage)
    run("merge", tmp_path / "shard.h5", "-o", tmp_path / "merged.h5")
    assert abs(image_of(tmp_path / "merged.h5") - image_of(V1 / "result.h5")).max() < 1e-4


def test_a_shard_merges_into_the_result_of_its_day(tmp_path):
    run("merge", V1 / "shard.h5", "-o", tmp_path / "merged.h5")
    assert abs(image_of(tmp_path / "merged.h5") - image_of(V1 / "result.h5")).max() < 1e-4
    with h5py.File(tmp_path / "merged.h5") as merged, h5py.File(V1 / "result.h5") as stored:
        for name, array in stored["tiles"].items():
            np.testing.assert_array_equal(merged["tiles"][name], array)


LATER = ROOT / "tests" / "data" / "735e100"


def test_the_samples_with_colours_offsets_and_a_verdict_are_never_rewritten():
    assert {path.name: hashlib.sha256(path.read_bytes()).hexdigest()[:16] for path in LATER.iterdir()} == {
        "pose.json": "95e07f2b46ef5a62",
        "result.h5": "0469bebf74693f02",
        "shard.h5": "6aee95ee77814c73",
    }


def test_a_pose_with_colours_and_offsets_gives_every_key_and_so_does_its_result():
    stored = json.loads((LATER / "pose.json").read_text())
    for pose in (arcfpm.Pose.open(LATER / "pose.json"), arcfpm.Result(LATER / "result.h5").pose):
        opened = json.loads(pose.to_json())
        assert {key: opened[key] for key in stored} == stored


def test_a_shard_with_colours_merges_into_its_result_and_verdict(tmp_path):
    run("merge", LATER / "shard.h5", "-o", tmp_path / "merged.h5")
    run("report", LATER / "result.h5", "-o", tmp_path / "r.html")
    merged = arcfpm.Result(tmp_path / "merged.h5")
    with h5py.File(tmp_path / "merged.h5") as file, h5py.File(LATER / "result.h5") as stored:
        np.testing.assert_array_equal(arcfpm.Result(LATER / "result.h5").amplitude, stored["amplitude"])
        np.testing.assert_allclose(merged.amplitude[0], stored["amplitude"][0], atol=1e-4)
        # The colours are not shifted against each other, and that release moved the second by 0.4 pixels.
        moved = stored["field_origins_px"][0, 1] - file["field_origins_px"][0, 1]
        assert abs(file["field_origins_px"][0, 1]).max() < 0.1
        second = ndimage.shift(merged.amplitude[1], moved[::-1], mode="nearest")
        np.testing.assert_allclose(second[3:-3, 3:-3], stored["amplitude"][1, 3:-3, 3:-3], atol=0.02)
        quality = json.loads(file.attrs["quality"])
        for key, value in json.loads(stored.attrs["quality"]).items():
            assert quality[key] == value
        for name, array in stored["tiles"].items():
            np.testing.assert_array_equal(file["tiles"][name], array)
