"""The preview of a slide, and the table of many."""

import csv
import json
import shutil

import arcfpm
import h5py
import numpy as np
import pytest
from conftest import run
from scipy import ndimage, signal


@pytest.mark.parametrize(
    ("specimen", "defocus_um", "miss_um"), [("tissue", -30, 4), ("tissue", 0, 4), ("cells", 20, 20)]
)
def test_a_preview_shows_the_specimen_and_its_focus_without_any_darkfield(
    tmp_path, specimen, defocus_um, miss_um
):
    data = tmp_path / "d.h5"
    run(
        "simulate",
        "-o",
        data,
        "--size",
        192,
        160,
        "--specimen",
        specimen,
        "--coverage",
        1,
        "--defocus-um",
        defocus_um,
    )
    run("calibrate", data, "-o", tmp_path / "pose.json")
    with h5py.File(data, "r+") as file:
        frames = file["frames"][...]
        frames[frames.mean((1, 2)) < 0.15 * frames.mean((1, 2)).max()] = 7777
        file["frames"][...] = frames
        truth = signal.resample(signal.resample(file["truth/object"][...].squeeze(), 160), 192, axis=1)
    result = arcfpm.reconstruct(data, tmp_path / "p.h5", pose=tmp_path / "pose.json", preview=True)
    assert result.is_preview
    assert result.quality["verdict"] == "doubtful"
    assert "preview" in result.quality["reasons"][0]

    def likeness(found, expected):
        """Of the detail: brightfield frames hold no slow phase."""
        bands = [
            ndimage.gaussian_filter(image, 1) - ndimage.gaussian_filter(image, 1.5)
            for image in (found, expected)
        ]
        return np.corrcoef(*(band[8:-8, 8:-8].ravel() for band in bands))[0, 1]

    assert likeness(result.phase[0], np.angle(truth)) > 0.6
    assert specimen == "cells" or likeness(result.amplitude[0], abs(truth)) > 0.85
    with h5py.File(tmp_path / "p.h5") as file:
        assert np.nanmedian(file["focus_map_um"]) == pytest.approx(defocus_um, abs=miss_um)


def test_a_preview_of_a_slide_is_stitched_and_can_be_shown(tmp_path, scan):
    run("reconstruct", scan.result.with_name("rig.toml"), "-o", tmp_path / "p.h5", "--preview")
    with h5py.File(tmp_path / "p.h5") as ours, h5py.File(scan.result) as full:
        places = [file["field_origins_px"][...] * file.attrs["pixel_size_m"] for file in (ours, full)]
    np.testing.assert_allclose(*places, atol=2e-6)
    assert json.loads(run("inspect", tmp_path / "p.h5", "--json").stdout)["kind"] == "preview"
    run("report", tmp_path / "p.h5", "-o", tmp_path / "p.html")
    assert "this is a preview" in (tmp_path / "p.html").read_text()
    run("export", tmp_path / "p.h5", "-o", tmp_path / "p.ome.tif")
    assert [path.name for path in tmp_path.glob("p.h5?*")] == []


def test_many_results_make_one_table_in_which_names_stay_text(tmp_path, scan, result):
    names = ["=cmd|' calc'!A0.h5", 'a, "b".h5', "007", "@home\t.h5"]
    for name in names:
        shutil.copy(scan.result, tmp_path / name)
    (tmp_path / "cut.h5").write_bytes(result.read_bytes()[:500])
    rows = list(csv.DictReader(run("inspect", *names, "cut.h5", "--csv", cwd=tmp_path).stdout.splitlines()))
    assert [row["slide"] for row in rows] == [
        "'=cmd|' calc'!A0.h5",
        'a, "b".h5',
        "'007",
        "'@home .h5",
        "cut.h5",
    ]
    assert [row["verdict"] for row in rows] == ["good"] * 4 + ["unreadable"]
    assert (rows[0]["fields"], rows[0]["channels"]) == ("4", "2")
    assert float(rows[0]["work_s"]) > 0
    lines = run("inspect", scan.result, result).stdout.splitlines()
    assert len(lines) == 3
    assert lines[0].index("verdict") == lines[1].index(" good") + 1
    assert arcfpm.result_table([result])[0]["fields"] == 1
