import _thread
import logging
import signal
import threading
import time

import arcfpm
import numpy as np
import pytest
from conftest import image_of

OPTICS = {
    "wavelength_m": 520e-9,
    "objective_na": 0.1,
    "magnification": 4,
    "camera_pixel_m": 6.5e-6,
    "led_height_m": 0.07,
}


def test_arrays_in_and_out_equal_the_program(frames, leds, result, caplog):
    caplog.set_level(logging.INFO)
    data = arcfpm.Dataset.from_arrays(np.asfortranarray(frames), leds[:, :2], **OPTICS)
    found = arcfpm.reconstruct(data, pose="nominal", threads=1, backend="cpu")
    assert found.amplitude.dtype == np.float32 and found.amplitude.shape == found.shape
    assert abs(found.amplitude * np.exp(1j * found.phase) - image_of(result)).max() < 1e-3
    assert np.allclose(found.field(5, 7, 20, 10), image_of(result)[0, 7:17, 5:25], atol=1e-3)
    assert (data.frame(3) == frames[3]).all()
    assert "back end: cpu" in caplog.text


def test_every_command(tmp_path, dataset):
    truth = arcfpm.Pose(dx_mm=0.4, height_mm=70)
    data = arcfpm.simulate(tmp_path / "d.h5", like=dataset, pose=truth, coverage=1.0, seed=2)
    pose = arcfpm.calibrate(data, fix={"height_mm": 70})
    assert (pose.dx_mm, pose.height_mm) == (pytest.approx(0.4, abs=0.15), 70)
    pose.save(tmp_path / "pose.json")
    assert arcfpm.Pose.open(tmp_path / "pose.json") == pose
    for index in (0, 1):
        arcfpm.reconstruct_shard(
            data, tmp_path / f"s{index}.h5", index, 2, pose=tmp_path / "pose.json", tile_size=48
        )
    merged = arcfpm.merge([tmp_path / "s0.h5", tmp_path / "s1.h5"], tmp_path / "r.h5")
    assert merged.pose.dx_mm == pose.dx_mm
    assert np.allclose(
        arcfpm.refocus(tmp_path / "r.h5", tmp_path / "f.h5", 0).amplitude, merged.amplitude, atol=1e-4
    )
    arcfpm.export(tmp_path / "r.h5", tmp_path / "r.png", quantity="phase")
    arcfpm.report(tmp_path / "r.h5", tmp_path / "r.html")
    assert (tmp_path / "r.png").exists() and (tmp_path / "r.html").exists()
    assert arcfpm.inspect(tmp_path / "s1.h5")["shard"] == "1/2"


def test_errors_are_exceptions(frames, leds, dataset):
    for call, text in [
        (lambda: arcfpm.reconstruct("absent.h5"), "no such file"),
        (lambda: arcfpm.reconstruct(dataset, iteration=3), "did you mean 'iterations'"),
        (lambda: arcfpm.reconstruct(dataset, iterations="many"), "iterations cannot be 'many'"),
        (lambda: arcfpm.Dataset.from_arrays(frames[:9], leds, **OPTICS), "frames are uint8"),
        (
            lambda: arcfpm.Dataset.from_arrays(frames, leds, **OPTICS | {"wavelength_m": 520}),
            "check its unit",
        ),
    ]:
        with pytest.raises(arcfpm.InputError, match=text):
            call()
    with pytest.raises(arcfpm.CalibrationError):
        arcfpm.calibrate(dataset, method="circles")


@pytest.fixture
def ctrl_c_raises():
    """A shell starts background jobs with SIGINT ignored, and Python then sets no handler."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_other_threads_run_and_ctrl_c_stops(tmp_path, dataset, ctrl_c_raises):
    def interrupt_the_job():
        while not (tmp_path / "r.h5.tiles").exists():
            time.sleep(0.01)
        _thread.interrupt_main()

    # That thread can only go on if the GIL is free; unstopped, this call would take hours.
    threading.Thread(target=interrupt_the_job, daemon=True).start()
    with pytest.raises(KeyboardInterrupt):
        arcfpm.reconstruct(dataset, tmp_path / "r.h5", pose="nominal", iterations=100000, tile_size=16)
    assert not (tmp_path / "r.h5").exists()
