"""A slide is solved while it is scanned. The tests wait for what the program says, and never for a time."""

import contextlib
import io
import json
import signal
import subprocess

import arcfpm
import numpy as np
import pytest
import tifffile
from conftest import PROGRAM, run
from scans import CHANNELS, assert_same_image


class Follower:
    def __init__(self, job):
        self.job = job

    def hear(self, words):
        while words not in (line := self.job.stderr.readline()):
            assert line, f"it ended without saying '{words}'"

    def verdict(self):
        return json.loads(self.job.stdout.readline())

    def finish(self):
        """The verdicts that have not been read."""
        rest, log = self.job.stdout.read(), self.job.stderr.read()
        assert self.job.wait() == 0, log
        return [json.loads(line) for line in rest.splitlines()]


@contextlib.contextmanager
def following(rig, output, *options):
    command = [PROGRAM, "reconstruct", rig, "-o", output, "--follow", "--give-up-s", 120, *options]
    with subprocess.Popen(
        list(map(str, command)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
    ) as job:
        try:
            yield Follower(job)
        finally:
            job.kill()


def encoded(frame):
    file = io.BytesIO()
    tifffile.imwrite(file, frame)
    return file.getvalue()


def write_in_pieces(files):
    for path, frame in files:
        data = encoded(frame)
        with path.open("wb", buffering=0) as file:
            for start in range(0, len(data), 1000):
                file.write(data[start : start + 1000])


@pytest.fixture
def rig(tmp_path, scan):
    scan.write_stage(tmp_path)
    return scan.write_rig(tmp_path)


def test_a_replayed_scan_with_partial_writes_and_a_kill_equals_a_plain_run(tmp_path, scan, rig):
    name, output = "scan/fov{position}/{colour}_{led}.tif", tmp_path / "live.h5"
    with following(rig, output) as follower:
        follower.hear("waiting for the scan")
        write_in_pieces(scan.files(tmp_path, name, [0]))
        assert follower.verdict() | {"focus_m": 0} == {
            "position": 0,
            "name": "0",
            "stage_m": pytest.approx(1e-3 * scan.stage_mm[0]),
            "verdict": "good",
            "reasons": [],
            "focus_m": 0,
            "is_repeat": False,
            "amplitude_verdict": "good",
            "phase_verdict": "good",
        }
        write_in_pieces(scan.files(tmp_path, name, [1]))
        follower.hear("stack 4 of 8")
        follower.job.send_signal(signal.SIGKILL)
    assert not output.exists()

    *whole, (last, frame) = scan.files(tmp_path, name, [2])
    write_in_pieces(whole)
    unfilled = frame.copy()
    unfilled[40:] = 0
    (last.parent / f".{last.name}").write_bytes(b"hidden")
    for data, words in (
        (None, "has 24 frames"),
        (encoded(frame)[:3000], last.name),
        (bytes(len(encoded(frame))), last.name),
        (encoded(0 * frame), "frame 25 has zeros"),
        (encoded(unfilled), "frame 25 has zeros"),
    ):
        if data:
            last.write_bytes(data)
        done = run("reconstruct", rig, "-o", output, "--follow", "--resume", "--give-up-s", 0.01, code=75)
        assert "while waiting for field 2 ('2') of 4" in done.stderr
        assert words in done.stderr
        assert [json.loads(line)["position"] for line in done.stdout.splitlines()] == [0, 1]

    with following(rig, output, "--resume") as follower:
        write_in_pieces(scan.files(tmp_path, name, [3]))
        assert [follower.verdict()["position"] for _ in range(3)] == [0, 1, 3]
        write_in_pieces([(last, frame)])
        assert [report["position"] for report in follower.finish()] == [2]
    run("reconstruct", rig, "-o", tmp_path / "plain.h5")
    assert_same_image(output, tmp_path / "plain.h5")
    assert sorted(path.name for path in tmp_path.glob("live*")) == ["live.h5"]


@pytest.mark.parametrize("bad", [0, 1])
def test_a_bad_field_is_named_and_its_second_scan_replaces_it(tmp_path, scan, rig, bad):
    scan.write_tree(tmp_path, positions=[0, 1, 2])
    files = list(scan.files(tmp_path, "scan/fov{position}/{colour}_{led}.tif", [bad]))
    for path, frame in files[::3]:
        tifffile.imwrite(path, np.roll(frame, 5, axis=1))
    with following(rig, tmp_path / "live.h5", "--pose", scan.pose) as follower:
        assert [follower.verdict()["verdict"] == "good" for _ in range(3)] == [
            position != bad for position in range(3)
        ]
        write_in_pieces(files)
        # The first field had overruled the instrument, so the others are solved again with it.
        for position in [0, 1, 2] if bad == 0 else [bad]:
            again = follower.verdict()
            assert (again["position"], again["verdict"], again["is_repeat"]) == (position, "good", True)
        scan.write_tree(tmp_path, positions=[3])
        assert [report["position"] for report in follower.finish()] == [3]
    assert_same_image(tmp_path / "live.h5", scan.result)


def test_kept_tiles_let_one_field_be_replaced_after_the_end(tmp_path, scan, rig):
    scan.write_tree(tmp_path)
    tifffile.imwrite(tmp_path / "scan/fov3/red_12.tif", scan.frames[3, 0, 11])
    command = ["reconstruct", rig, "-o", tmp_path / "r.h5", "--pose", scan.pose]
    updates = lambda done: int(done.stderr.split(" updates")[-2].split()[-1])  # noqa: E731
    of_all = updates(run(*command, "--keep-tiles"))
    scan.write_tree(tmp_path, positions=[3])
    assert "--overwrite" in run(*command, "--resume", code=2).stderr
    done = run(*command, "--resume", "--overwrite")
    assert "field 3 ('3'), solved again, is good" in done.stderr
    assert 0 < updates(done) < of_all / 4
    assert_same_image(tmp_path / "r.h5", scan.result)
    assert not (tmp_path / "r.h5.tiles").exists()


def test_frames_that_have_not_come_yet_are_no_warning_about_skipped_numbers(tmp_path, scan, rig):
    files = list(scan.files(tmp_path, "scan/fov{position}/{colour}_{led}.tif", [0, 1]))
    del files[-5]
    write_in_pieces(files)
    done = run("reconstruct", rig, "-o", tmp_path / "r.h5", "--follow", "--give-up-s", 0.01, code=75)
    assert json.loads(done.stdout)["position"] == 0
    assert not [line for line in done.stderr.splitlines() if "numbers skip" in line and "waiting" not in line]


def test_a_shard_ends_with_its_own_fields(tmp_path, scan, rig):
    command = ["reconstruct", rig, "--pose", scan.pose, "-o", tmp_path / "{shard}.h5", "--follow", "--shard"]
    scan.write_tree(tmp_path, positions=[0, 1])
    assert len(run(*command, "0/3").stdout.splitlines()) == 2
    scan.write_tree(tmp_path, positions=[2, 3])
    run(*command, "1/3")
    run(*command[:-2], "--shard", "2/3")
    run("merge", *(tmp_path / f"{shard}.h5" for shard in range(3)), "-o", tmp_path / "r.h5")
    assert_same_image(tmp_path / "r.h5", scan.result)


def test_fields_that_come_out_of_order_and_a_late_stage_table_give_the_same(tmp_path, scan):
    scan.write_tree(tmp_path, positions=[2, 3])
    with following(scan.write_rig(tmp_path), tmp_path / "live.h5", "--pose", scan.pose) as follower:
        follower.hear("stage.csv")
        scan.write_stage(tmp_path)
        assert [follower.verdict()["name"] for _ in range(2)] == ["2", "3"]
        scan.write_tree(tmp_path, positions=[1, 0])
        follower.finish()
    assert_same_image(tmp_path / "live.h5", scan.result)


def test_micro_manager_says_how_many_fields_there_will_be_and_where(tmp_path, scan):
    rig = scan.write_rig(tmp_path, 'path = "."\npattern = "a_MMStack_{position}.ome.tif"\n', CHANNELS)
    with following(rig, tmp_path / "live.h5", "--pose", scan.pose) as follower:
        for position in range(4):
            scan.write_micro_manager(tmp_path / f"a_MMStack_Pos{position}.ome.tif", [position])
            assert follower.verdict()["name"] == f"Pos{position}"
        follower.finish()
    run("reconstruct", rig, "-o", tmp_path / "plain.h5", "--pose", scan.pose)
    assert_same_image(tmp_path / "live.h5", tmp_path / "plain.h5")


def test_what_no_waiting_can_mend_is_refused_at_once(tmp_path, scan, rig, dataset):
    def refusal(source, output="r.h5"):
        return run("reconstruct", source, "-o", tmp_path / output, "--follow", code=2).stderr

    assert "is no rig file" in refusal(dataset)
    assert "--overwrite" in refusal(rig, "stage.csv")
    text = rig.read_text()
    rig.write_text(text.replace("na = 0.1", ""))
    assert "'na' in [optics] is missing" in refusal(rig)
    rig.write_text(text.replace("stage =", "#"))
    scan.write_tree(tmp_path, positions=[0])
    assert "how many fields" in refusal(rig)


def test_python_follows_and_gives_up_resumably(tmp_path, scan, rig):
    scan.write_tree(tmp_path, positions=[0, 1])
    heard = []
    with pytest.raises(arcfpm.Stopped, match="field 2"):
        arcfpm.reconstruct(
            rig, tmp_path / "r.h5", pose=scan.pose, follow=True, give_up_s=0.01, on_field=heard.append
        )
    assert [report["verdict"] for report in heard] == ["good", "good"]
    assert [report["focus_m"] for report in heard] == pytest.approx([15e-6] * 2, abs=3e-6)
    scan.write_tree(tmp_path, positions=[2, 3])
    arcfpm.reconstruct(rig, tmp_path / "r.h5", pose=scan.pose, resume=True)
    assert_same_image(tmp_path / "r.h5", scan.result)


def test_a_camera_loop_hands_over_one_buffer_field_by_field(tmp_path, scan):
    info = arcfpm.Dataset(scan.result.with_name("rig.toml")).info
    buffer = np.empty_like(scan.frames[0])

    def add(slide, position, frames):
        buffer[...] = frames
        return [(report["position"], report["is_repeat"]) for report in slide.add(position, buffer)]

    with arcfpm.Slide(info, tmp_path / "r.h5", pose=scan.pose) as slide:
        assert add(slide, 2, scan.frames[2]) == []
        assert add(slide, 0, scan.frames[0]) == [(0, False), (2, False)]
        assert add(slide, 3, scan.frames[1]) == [(3, False)]
        with pytest.raises(arcfpm.InputError, match="lacks field 1"):
            slide.finish()
        with pytest.raises(arcfpm.InputError, match="channel, led, row, col"):
            slide.add(1, buffer[:, :-1])
    with arcfpm.Slide(info, tmp_path / "r.h5", pose=scan.pose, resume=True) as slide:
        assert slide.missing == [1]
        assert add(slide, 3, scan.frames[3]) == [(3, True)]
        add(slide, 1, scan.frames[1])
        slide.finish()
    assert_same_image(tmp_path / "r.h5", scan.result)
