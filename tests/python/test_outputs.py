import json
import re
import shutil
import subprocess
from html.parser import HTMLParser

import h5py
import numpy as np
import ome_types
import pytest
import tifffile
from conftest import HOSTILE, ROOT, run, write_dataset
from PIL import Image


def test_a_result_holds_what_the_reference_says(result):
    with h5py.File(result) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("arcfpm-result", 1)
        assert file["amplitude"].dtype == file["phase"].dtype == np.float32
        assert file["amplitude"].shape[2] * file.attrs["pixel_size_m"] == pytest.approx(88 * 1.625e-6)
        assert file["pose"].attrs["height_mm"] == 70
        assert json.loads(file.attrs["options"])["iterations"] == 0
        assert file.attrs["arcfpm_version"] in run("--version").stdout
        assert np.allclose(abs(file["tiles/pupil_0"][...]), 1, atol=1e-5)
        history = file["tiles/residual_history"][0, 0, 0]
        assert np.nanmin(history) < 0.7 * history[0]


@pytest.mark.parametrize("quantity", ["amplitude", "phase", "rgb"])
def test_ome_tiff_opens_with_its_levels_and_pixel_size(tmp_path, colour, quantity):
    path = tmp_path / "slide.ome.tif"
    run("export", colour, "-o", path, "--quantity", quantity)
    pixels = ome_types.from_tiff(path).images[0].pixels
    assert (pixels.size_x, pixels.size_y, pixels.size_c, pixels.physical_size_x) == (1144, 936, 3, 0.125)
    with tifffile.TiffFile(path) as file, h5py.File(colour) as source:
        assert file.is_bigtiff and file.is_ome and file.pages[0].is_tiled
        levels = [level.asarray() for level in file.series[0].levels]
        if quantity == "rgb":
            assert [level.shape for level in levels] == [(936, 1144, 3), (468, 572, 3), (234, 286, 3)]
            assert np.ptp(np.quantile(levels[2], 0.98, axis=(0, 1))) < 4
            assert np.corrcoef(levels[0][..., 0].ravel(), source["amplitude"][1].ravel())[0, 1] > 0.995
        else:
            assert pixels.channels[1].name == HOSTILE + "540"
            assert (levels[0] == source[quantity][...]).all()
            assert (
                np.quantile(abs(levels[2] - levels[0].reshape(3, 234, 4, 286, 4).mean(axis=(2, 4))), 0.99)
                < 0.01
            )


def test_libvips_reads_the_pyramid(tmp_path, colour):
    if not shutil.which("vipsheader"):
        pytest.skip("libvips is not installed")
    run("export", colour, "-o", tmp_path / "s.ome.tif", "--quantity", "rgb")
    header = subprocess.run(
        ["vipsheader", "-a", f"{tmp_path}/s.ome.tif[subifd=1]"], capture_output=True, text=True, check=True
    ).stdout
    assert "width: 286" in header and "xres: 2000" in header


def test_png_carries_its_pixel_size(tmp_path, colour):
    run("export", colour, "-o", tmp_path / "a.png")
    picture = Image.open(tmp_path / "a.png")
    assert picture.size == (1144, 936)
    assert picture.info["dpi"][0] == pytest.approx(25400 / 0.125, rel=1e-4)


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text, self.links = [], "", []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("href", "src")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_self_contained_and_names_stay_text(tmp_path, colour):
    run("report", colour, "-o", tmp_path / "r.html")
    page = Page((tmp_path / "r.html").read_text())
    assert "script" not in page.tags
    assert page.text.count(HOSTILE) >= 5
    assert len(page.links) >= 14 and all(link.startswith("data:image/png") for link in page.links)
    assert (tmp_path / "r.html").stat().st_size < 5e6


def test_the_report_renders_in_chromium(tmp_path, colour):
    if not shutil.which("chromium"):
        pytest.skip("Chromium is not installed")
    run("report", colour, "-o", tmp_path / "r.html")
    browser = [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        f"--user-data-dir={tmp_path}/profile",
        "--window-size=1200,1500",
    ]
    shown = subprocess.run(
        [*browser, "--dump-dom", f"--screenshot={tmp_path}/s.png", (tmp_path / "r.html").as_uri()],
        capture_output=True,
        text=True,
        timeout=120,
    )
    assert "script" not in Page(shown.stdout).tags and HOSTILE in Page(shown.stdout).text
    screen = np.array(Image.open(tmp_path / "s.png").convert("L"))
    assert np.mean((screen > 40) & (screen < 230)) > 0.15, "the pictures are not shown"


def test_inspect_and_bench_give_json(dataset, result):
    facts = json.loads(run("inspect", dataset, "--json").stdout)
    assert (facts["kind"], facts["leds"], facts["frames"]["brightfield"]) == ("dataset", 25, 9)
    assert facts["frames"]["dark_level"] == pytest.approx(4, abs=0.5)
    assert facts["finest_period_result_um"] == pytest.approx(0.52 / (0.1 + 8 / np.hypot(8, 70)), rel=1e-3)
    assert json.loads(run("inspect", result, "--json").stdout)["pose"]["method"] == "nominal"
    assert len(run("inspect", dataset).stdout.splitlines()) < 45
    assert json.loads(run("bench", dataset, "--json", "--iterations", 3).stdout)["updates"] > 0


def test_a_log_file_gets_plain_lines_and_a_terminal_a_bar(tmp_path, dataset):
    arguments = (
        "reconstruct",
        dataset,
        "-o",
        tmp_path / "r.h5",
        "--overwrite",
        "--tile-size",
        16,
        "--iterations",
        40,
        "--pose",
        "nominal",
    )
    done = run(*arguments)
    assert done.stdout == "" and "solve" in done.stderr and "\x1b" not in done.stderr
    command = " ".join(map(str, (ROOT / "build/bin/arcfpm", *arguments)))
    assert re.search(
        r"solve +\[#+ *\] +\d+%, ETA",
        subprocess.run(["script", "-qec", command, "/dev/null"], capture_output=True, text=True).stdout,
    )


def test_the_optical_path_is_the_unwrapped_phase_in_nanometres(tmp_path, result):
    shutil.copy(result, tmp_path / "r.h5")
    with h5py.File(tmp_path / "r.h5", "a") as file:
        file["phase_turns"][0, 5:9] = 2
        expected = (file["phase"][0] / (2 * np.pi) + file["phase_turns"][0]) * 520
    run("export", tmp_path / "r.h5", "--quantity", "optical-path", "-o", tmp_path / "path.ome.tif")
    np.testing.assert_allclose(tifffile.imread(tmp_path / "path.ome.tif"), expected, atol=1e-3)


def test_a_required_verdict_fails_the_job_and_keeps_the_result(tmp_path, frames, leds):
    shuffled = write_dataset(tmp_path / "d.h5", np.random.default_rng(0).permutation(frames), leds)
    done = run(
        "reconstruct", shuffled, "-o", tmp_path / "r.h5", "--pose", "nominal", "--require", "good", code=1
    )
    with h5py.File(tmp_path / "r.h5") as file:
        quality = json.loads(file.attrs["quality"])
    assert quality["verdict"] != "good"
    assert quality["reasons"][0] in done.stderr
    run(
        "reconstruct", shuffled, "-o", tmp_path / "r.h5", "--pose", "nominal", "--resume", "--require", "poor"
    )
