"""The viewer's server, on the loopback address, and its page in a real browser."""

import contextlib
import http.client
import io
import json
import os
import shutil
import signal
import subprocess
from pathlib import Path
from urllib.parse import urlsplit
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
from conftest import HOSTILE, PROGRAM, ROOT, run
from PIL import Image
from scipy import ndimage
from scipy.spatial import ConvexHull
from selenium import webdriver
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.support.ui import Select, WebDriverWait


@contextlib.contextmanager
def viewer(*arguments):
    with subprocess.Popen([PROGRAM, "view", "-q", *arguments], stdout=subprocess.PIPE, text=True) as server:
        try:
            yield urlsplit(server.stdout.readline().strip())
            server.send_signal(signal.SIGTERM)
            assert server.wait(20) == 0
        finally:
            server.kill()


def ask(url, target, method="GET", **headers):
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", url.port, timeout=20)) as connection:
        connection.request(method, target, headers=headers)
        response = connection.getresponse()
        return response.status, response.read()


def tile(url, level, query="quantity=amplitude&low=0&high=1.275"):
    status, body = ask(url, f"/tile?{url.query}&{query}&channel=0&level={level}&x=0&y=0")
    assert status == 200, body
    return np.array(Image.open(io.BytesIO(body))) / 200


def test_only_the_token_on_a_local_host_opens_anything(result):
    with viewer(result) as url:
        assert ask(url, f"/?{url.query}")[0] == ask(url, f"/?{url.query}", Host="localhost:9")[0] == 200
        for path in ("/", "/viewer.js", "/description", "/values", "/results", "/outline", "/histogram"):
            for query in ("", "token=", url.query[:-1], url.query + "0"):
                assert ask(url, f"{path}?{query}")[0] == 403
        for host in ("example.org", f"localhost.example.org:{url.port}", "127.0.0.1:80@example.org", ""):
            assert ask(url, f"/?{url.query}", Host=host)[0] == 403
        assert ask(url, f"/?{url.query}", "DELETE")[0] == 405
        for path in (f"/{result.name}", f"/..{result}", "/index.html"):
            assert ask(url, f"{path}?{url.query}")[0] == 404
        for query in ("x=-1&y=0", "x=1e9&y=0", "x=0"):
            assert ask(url, f"/values?{url.query}&{query}")[0] == 400
        sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        listening = [
            entry[1] for entry in sockets if entry[3] == "0A" and entry[1].endswith(f":{url.port:04X}")
        ]
        assert listening == [f"0100007F:{url.port:04X}"]
        assert "is taken" in run("view", result, "--port", url.port, code=2).stderr
        with viewer(result) as other:
            assert other.query != url.query


@pytest.mark.parametrize("stored", [True, False])
def test_tiles_show_the_file_with_or_without_a_pyramid(tmp_path, large, stored):
    with h5py.File(shutil.copy(large, tmp_path / "r.h5"), "a") as file:
        amplitude = file["amplitude"][0]
        if not stored:
            del file["pyramid"]
    with viewer(tmp_path / "r.h5") as url:
        for level in range(5):
            step = 1 << level
            part = amplitude[: 256 * step, : 256 * step]
            means = part.reshape(len(part) // step, step, -1, step).mean(axis=(1, 3)).clip(0, 1.275)
            miss = abs(tile(url, level)[: means.shape[0], : means.shape[1]] - means)
            # Without the pyramid, single pixels stand for the largest steps.
            assert miss.max() < 0.003 if stored or level < 4 else miss.mean() < 0.02


def test_the_raw_frames_lie_under_the_result_and_others_are_refused(large, dataset, colour):
    with viewer(large) as url:
        raw, solved = (
            tile(url, 4, f"quantity=amplitude&low=0&high=1.275{more}")[:117, :143] for more in ("&raw=1", "")
        )
    scores = [np.corrcoef(np.roll(raw, shift, (0, 1)).ravel(), solved.ravel())[0, 1] for shift in (-2, 0, 2)]
    assert scores[1] > max(0.5, scores[0], scores[2])
    assert "is not what" in run("view", colour, "--input", dataset, code=2).stderr


def test_any_range_gets_the_whole_answer(result):
    with viewer(result) as url:
        whole = ask(url, f"/viewer.js?{url.query}")
        for wanted in ("0-9", "99999999-", "5-99999999", "-99999999", "0-1,99999999-"):
            assert ask(url, f"/viewer.js?{url.query}", Range=f"bytes={wanted}") == whole


def test_a_result_that_is_cut_while_it_is_shown_gives_an_error_and_no_zeros(tmp_path, large):
    with viewer(shutil.copy(large, tmp_path / "r.h5")) as url:
        assert tile(url, 0).std() > 0.01
        os.truncate(tmp_path / "r.h5", large.stat().st_size // 8)
        for target in (
            "/tile?quantity=amplitude&low=0&high=1&channel=0&level=0&x=6&y=6",
            "/values?x=2000&y=1800",
        ):
            status, said = ask(url, f"{target}&{url.query}")
            assert status >= 400 and b"truncated" in said


def test_a_released_result_opens():
    with viewer(ROOT / "tests" / "data" / "v1" / "result.h5") as url:
        assert json.loads(ask(url, f"/description?{url.query}")[1])["quantities"] == [
            "amplitude",
            "phase",
            "brightfield",
        ]
        assert tile(url, 0).std() > 0.05
        assert ask(url, f"/map?{url.query}&focus=1&channel=0")[1].startswith(b"\x89PNG")


@pytest.fixture
def browser(tmp_path):
    if not shutil.which("chromium") or not shutil.which("chromedriver"):
        pytest.skip("Chromium and its driver are not installed")
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        "--headless",
        "--no-sandbox",
        "--disable-gpu",
        "--disable-dev-shm-usage",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"--user-data-dir={tmp_path}/profile",
        "--window-size=1274,900",
    ):
        options.add_argument(flag)
    options.add_experimental_option(
        "prefs",
        {
            "download.default_directory": str(tmp_path),
            "profile.default_content_setting_values.automatic_downloads": 1,
        },
    )
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


@pytest.fixture
def page(tmp_path, browser):
    def part(name):
        return browser.find_element("id", name)

    def until(condition):
        WebDriverWait(browser, 60, 0.05).until(lambda _: condition())

    def screenshot(name):
        pictures = "[...document.images].every(i => i.complete) && overview.dataset.shown"
        loaded = f"return document.body.dataset.state == 'shown' && {pictures}"
        until(lambda: browser.execute_script(loaded))
        browser.save_screenshot(tmp_path / f"{name}.png")
        return np.array(Image.open(io.BytesIO(part("map").screenshot_as_png)).convert("RGB")).astype(float)

    return part, until, screenshot


def test_the_page_down_to_single_pixels(tmp_path, colour, browser, page):
    part, until, screenshot = page
    with h5py.File(colour) as file:
        amplitude, phase = file["amplitude"][1], file["phase"][1]
    with viewer(colour) as url:
        browser.get(url.geturl())
        whole = screenshot("whole")
        assert np.mean(whole > 40) > 0.2, "the picture is not shown"
        assert Select(part("channel")).options[1].text == HOSTILE + "540"
        assert part("name").text == colour.name and len(browser.find_elements("tag name", "script")) == 2

        browser.execute_script("swipe.value = 0.5; swipe.dispatchEvent(new Event('input'))")
        changed = abs(screenshot("swipe") - whole).mean(axis=(0, 2))
        middle = len(changed) // 2
        assert changed[: middle - 5].mean() > 1 and changed[middle + 5 :].max() == 0
        browser.execute_script("swipe.value = 0; swipe.dispatchEvent(new Event('input'))")
        Select(part("overlay")).select_by_visible_text("focus")
        until(lambda: "from focus" in part("caption").text)
        assert abs(screenshot("focus") - whole).mean() > 5
        Select(part("overlay")).select_by_visible_text("verdict")
        until(lambda: "doubtful" in part("caption").text)
        assert "amplitude" in part("verdicts").text
        Select(part("overlay")).select_by_visible_text("none")

        Select(part("channel")).select_by_index(1)
        Select(part("quantity")).select_by_value("amplitude")
        until(
            lambda: browser.execute_script(
                "return [...document.images].every(i => /amplitude&channel=1/.test(i.src))"
            )
        )
        browser.execute_script("location.hash = '5/700.5/400.5'")
        until(lambda: part("scale").text == "0.5 \u00b5m")
        assert part("scale").size["width"] == 4 * 32
        ActionChains(browser).move_to_element_with_offset(part("map"), 3 * 32, -2 * 32).perform()
        until(lambda: part("place").text == "column 703, row 398")
        assert float(part("value-amplitude").text) == pytest.approx(amplitude[398, 703], rel=1e-4)
        assert float(part("value-phase").text) == pytest.approx(phase[398, 703], rel=1e-4)
        close = screenshot("pixels")[..., 0]
        shown = close[
            len(close) // 2 + 32 * np.arange(-5, 6)[:, None], close.shape[1] // 2 + 32 * np.arange(-5, 6)
        ]
        expected = (255 * amplitude[395:406, 695:706] / float(part("high").get_property("value"))).clip(
            0, 255
        )
        assert abs(shown - expected).max() <= 1

        part("draw").click()
        for x in (-8, 8):
            ActionChains(browser).move_to_element_with_offset(part("map"), 32 * x, 0).click().perform()
        until(lambda: part("length").text == "2 \u00b5m")
        assert float(part("top").text) == pytest.approx(amplitude[400, 692:709].max(), rel=1e-4)
        part("save-table").click()
        part("save-plot").click()
        table, plot = (
            lambda ending=ending: list(tmp_path.glob(f"*-profile.{ending}")) for ending in ("csv", "svg")
        )
        until(lambda: table() and plot())
        saved = np.loadtxt(table()[0], delimiter=",", skiprows=1)
        np.testing.assert_allclose(saved.T, [0.125 * np.arange(17), amplitude[400, 692:709]], rtol=1e-6)
        assert {"distance, \u00b5m", "amplitude", "0", "2"} <= set(
            ElementTree.parse(plot()[0]).getroot().itertext()
        )
        screenshot("profile")
        assert part("error").text == ""
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []


def test_the_slider_goes_through_the_planes(tmp_path, deep, browser):
    def shown(condition):
        images = f"[...document.images].every(i => i.complete && {condition})"
        script = f"return document.body.dataset.state == 'shown' && {images}"
        WebDriverWait(browser, 60, 0.05).until(lambda _: browser.execute_script(script))
        return browser.find_element("id", "map").screenshot_as_png

    with h5py.File(deep) as file:
        z_um, amplitude = 1e6 * file["planes/z_m"][1], file["planes/amplitude"][0, 1, 60, 70]
        depths = file["depth_map_um"][0]
    with viewer(deep) as url:
        browser.get(url.geturl())
        fused = shown("!/plane=/.test(i.src)")
        browser.execute_script("plane.value = 1; plane.dispatchEvent(new Event('input'))")
        assert shown("/plane=1/.test(i.src)") != fused
        browser.save_screenshot(tmp_path / "plane.png")
        assert browser.find_element("id", "z").text.startswith(f"{z_um:.1f} ")
        browser.find_element("id", "fused").click()
        assert shown("!/plane=/.test(i.src)") == fused
        values = json.loads(ask(url, f"/values?{url.query}&x=70&y=60&plane=1")[1])[0]
        assert values["amplitude"] == pytest.approx(amplitude)
        assert values["depth"] is None or np.float32(values["depth"]) in depths
        assert ask(url, f"/values?{url.query}&x=70&y=60&plane=99")[0] == 400


def test_brightfield_tiles_histograms_and_outlines_show_the_file(tmp_path, colour, large):
    run("export", colour, "-o", tmp_path / "a.png", "--quantity", "brightfield")
    expected = np.array(Image.open(tmp_path / "a.png"))
    with viewer(colour) as url:
        for level, most in ((0, 0), (1, 0.5), (2, 0.5)):
            step = 1 << level
            means = expected[: 200 * step, : 200 * step].reshape(200, step, 200, step, 3).mean(axis=(1, 3))
            found = np.rint(200 * tile(url, level, "quantity=brightfield&low=0&high=1"))[:200, :200]
            assert abs(found - means).mean() <= most
    with h5py.File(large) as file:
        amplitude = file["amplitude"][0]
        path_nm = (file["phase"][0] / (2 * np.pi) + file["phase_turns"][0]) * 520
    with viewer(large) as url:

        def answer(target):
            return json.loads(ask(url, f"{target}&channel=0&{url.query}")[1])

        counts = answer("/histogram?quantity=amplitude&low=0&high=2&x0=100&y0=50&x1=400&y1=250")
        centres = (2 * np.arange(128) + 0.5) * 2 / 255
        assert sum(counts) == 60000
        assert np.average(centres, weights=counts) == pytest.approx(
            amplitude[50:250, 100:400].mean(), abs=2e-3
        )
        # The second is wide enough to be measured on means.
        for right, bottom in ((140, 90), (2288, 1872)):
            found = answer(f"/outline?corners=10+20+{right}+20+{right}+{bottom}+10+{bottom}")
            assert found["area_um2"] == pytest.approx((right - 10) * (bottom - 20) / 256)
            assert found["mean_path_nm"] == pytest.approx(path_nm[20:bottom, 10:right].mean(), abs=0.01)
            edge = np.concatenate(
                [
                    path_nm[[20, min(bottom, 1871)], 10:right].flat,
                    path_nm[20:bottom, [10, min(right, 2287)]].flat,
                ]
            )
            assert found["edge_path_nm"] == pytest.approx(np.median(edge), abs=0.5)
        for corners in (
            "",
            "1+2+3+4",
            "1+2+3+4+5",
            "1+2+3+4+5+x",
            "1+2+3+4+5+1e9",
            "1+2+3+4+5+nan",
            "1+" * 803 + "1",
        ):
            assert ask(url, f"/outline?corners={corners}&channel=0&{url.query}")[0] == 400


def test_several_results_are_listed_with_their_verdicts(tmp_path, result, colour, dataset, browser, page):
    part, until, screenshot = page
    assert "arcfpm-result" in run("view", dataset, dataset, code=2).stderr
    assert "one result" in run("view", result, colour, "--input", dataset, code=2).stderr
    verdicts = [
        json.loads(run("inspect", path, "--json").stdout)["quality"]["verdict"] for path in (result, colour)
    ]
    with viewer(dataset, result, colour) as url:
        assert [ask(url, f"/description?{url.query}&result={index}")[0] for index in (0, 2, 3, "a.h5")] == [
            400,
            200,
            400,
            400,
        ]
        browser.get(url.geturl())
        screenshot("first")
        cells = [cell.text for cell in part("results").find_elements("tag name", "td")]
        assert cells == [dataset.name, "no result", result.name, verdicts[0], colour.name, verdicts[1]]
        assert part("name").text == result.name
        part("results").find_element("tag name", "a").click()
        until(lambda: browser.execute_script("return document.title") == colour.name)
        screenshot("second")
        browser.execute_script("location.hash = '2/100/100'")
        until(lambda: part("scale").text == "5 \u00b5m")
        ActionChains(browser).move_to_element_with_offset(part("overview"), 45, 0).click().perform()
        until(lambda: not browser.current_url.endswith("100.0"))
        assert [float(word) for word in browser.current_url.split("/")[-2:]] == pytest.approx(
            [858, 468], abs=10
        )
        screenshot("overview")


def test_the_histogram_follows_the_view_with_new_tiles_or_without(result, browser, page):
    _, until, screenshot = page

    def drawn():
        return browser.execute_script("return histogram.toDataURL()")

    with viewer(result) as url:
        browser.get(url.geturl())
        screenshot("first")
        until(
            lambda: browser.execute_script(
                "return histogram.getContext('2d').getImageData(0, 0, 99, 99).data.some(Boolean)"
            )
        )
        for change in (
            "location.hash = '4/100/100'",
            "location.hash = '4/110/100'",
            "high.value = 2; high.dispatchEvent(new Event('change'))",
        ):
            before = drawn()
            browser.execute_script(change)
            until(lambda before=before: drawn() != before)


def test_an_outline_weighs_a_cell_and_a_snapshot_shows_it(tmp_path, browser, page):
    part, until, screenshot = page
    specimen = ("--specimen", "cells", "--coverage", 0.12, "--size", 288, 288)
    run("simulate", "-o", tmp_path / "d.h5", *specimen)
    run("reconstruct", tmp_path / "d.h5", "-o", tmp_path / "cells.h5")
    with h5py.File(tmp_path / "d.h5") as data, h5py.File(tmp_path / "cells.h5") as result:
        phase = np.unwrap(np.angle(data["truth/object"][...]), axis=1)
        true_um, shown_um = 1e6 * data["truth"].attrs["pixel_m"], 1e6 * result.attrs["pixel_size_m"]
    # With a little glass around each, as a hand would draw it. The largest lone cell has the most to lose.
    labels, count = ndimage.label(ndimage.binary_dilation(phase > 0.02, iterations=round(1.5 / true_um)))
    cells = [np.argwhere(labels == label)[:, ::-1] + 0.5 for label in range(1, count + 1)]
    lone = [
        cell
        for cell in cells
        if cell.min() > 20 and cell.max() < len(phase) - 20 and ConvexHull(cell).volume < 1.02 * len(cell)
    ]
    cell = max(lone, key=len)
    columns, rows = cell.astype(int).T
    true_pg = phase[rows, columns].sum() * 0.52 / (2 * np.pi) * true_um**2 / 0.18
    hull = cell[ConvexHull(cell).vertices] * true_um / shown_um
    centre = np.rint(hull.mean(axis=0))

    def outline(corners):
        for x, y in corners:
            ActionChains(browser, duration=0).move_to_element_with_offset(
                part("map"), round(x), round(y)
            ).click().perform()
        until(lambda: part("cell").get_attribute("data-corners") == str(len(corners)))

    with viewer(tmp_path / "cells.h5") as url:
        browser.get(f"{url.geturl()}#2/{centre[0]}/{centre[1]}")
        screenshot("amplitude")
        Select(part("quantity")).select_by_value("optical-path")
        Select(part("colours")).select_by_visible_text("magma")
        until(
            lambda: browser.execute_script(
                "return [...document.images].every(i => /optical-path.*magma/.test(i.src))"
            )
        )
        part("outline").click()
        outline(4 * (hull[:: max(1, len(hull) // 16)] - centre))
        assert float(part("mass").text) == pytest.approx(true_pg, rel=0.1)
        assert float(part("area").text) == pytest.approx(len(cell) * true_um**2, rel=0.1)
        assert part("increment").get_property("value") == "0.18"
        seen = screenshot("outline")
        part("snapshot").click()
        until((tmp_path / "cells-snapshot.png").exists)
        snapshot = np.array(Image.open(tmp_path / "cells-snapshot.png").convert("RGB"))
        assert abs(snapshot[200:600, 50:-50] - seen[200:600, 50:-50]).mean() < 0.5
        assert (snapshot[len(seen) + 14, :300].max(axis=1) == 0).sum() == round(part("scale").size["width"])

        part("increment").clear()
        part("increment").send_keys("0.36")
        until(lambda: float(part("mass").text or 0) == pytest.approx(true_pg / 2, rel=0.1))
        part("again").click()
        outline([(-20, 0), (0, 20), (20, 0)])
        assert "trusted" not in part("caution").text
        part("again").click()
        outline([(-450, -200), (450, 200), (0, 250), (-20, 250)])
        until(lambda: "trusted only up to" in part("caution").text)
        screenshot("caution")
        assert [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"] == []
