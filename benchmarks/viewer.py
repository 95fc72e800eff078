"""viewer.py [SIDE]: the viewer's first view and memory on SIDE x SIDE pixels (32768), in Chromium.

The result is a small one, repeated. It is shown as arcfpm 0.1 wrote results, and then with its pyramid. Each
takes 8 bytes for a pixel on disk. Needs Debian's chromium and chromium-driver.
"""

import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from common import PROGRAMS, arcfpm, enlarged, print_table, reconstruct, scratch, simulated
from selenium import webdriver

SIDE = int(sys.argv[1]) if len(sys.argv) > 1 else 32768


def measure(result: Path, browser: webdriver.Chrome) -> list[float]:
    def wait() -> None:
        while browser.execute_script("return document.body.dataset.state") != "shown":
            time.sleep(0.01)

    start = time.perf_counter()
    with subprocess.Popen(
        [PROGRAMS / "arcfpm", "view", "-q", result], stdout=subprocess.PIPE, text=True
    ) as server:
        try:
            assert server.stdout
            browser.get(server.stdout.readline())
            wait()
            first = time.perf_counter() - start
            browser.save_screenshot(scratch(f"{result.stem}.png"))
            steps: list[float] = []
            for zoom in np.repeat(range(-4, 2), 3):
                start = time.perf_counter()
                place = f"{zoom}/{SIDE * (1 + len(steps)) // 22}/{SIDE * (1 + 4 * (len(steps) % 3)) // 15}"
                browser.execute_script(f"document.body.dataset.state = ''; location.hash = '{place}'")
                wait()
                steps.append(time.perf_counter() - start)
            status = Path(f"/proc/{server.pid}/status").read_text()
        finally:
            server.terminate()
    return [first, float(np.median(steps)), max(steps), int(status.split("VmHWM:")[1].split()[0]) / 1024]


def cold_and_again(name: str, result: Path, browser: webdriver.Chrome) -> list[list[object]]:
    os.sync()
    with result.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return [[name, visit, *measure(result, browser)] for visit in ("cold", "again")]


def main() -> None:
    reconstruct(simulated("viewed"), "--pose", "nominal")
    old = enlarged(scratch("result.h5"), SIDE)
    new = scratch("gigapixel-pyramid.h5")
    options = webdriver.ChromeOptions()
    for flag in ("--headless", "--no-sandbox", "--disable-background-networking", "--window-size=1600,1200"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        rows = cold_and_again("without a pyramid", old, browser)
        arcfpm("refocus", old, "-o", new, "--distance-um", 0, "--overwrite")
        old.unlink()
        rows += cold_and_again("with one", new, browser)
    new.unlink()
    print_table(["result", "visit", "first view, s", "a jump, median", "slowest", "server's peak, MiB"], rows)


if __name__ == "__main__":
    main()
