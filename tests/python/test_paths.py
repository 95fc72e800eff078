"""Every command, given a missing or empty path or one of the wrong kind, or its input as its output."""

import os
import shutil

import arcfpm
import numpy as np
import pytest
import tifffile
from conftest import RIG, run

# Each with the file whose place a wrong path takes.
READERS = [
    "bench {}",
    "bench data.h5 --pose {}",
    "calibrate {} -o out.json",
    "export {} -o out.ome.tif",
    "export {} -o out.ome.zarr",
    "import {} -o out.h5",
    "inspect {}",
    "inspect data.h5 --pose {}",
    "merge {} -o out.h5",
    "reconstruct {} -o out.h5",
    "reconstruct data.h5 --pose {} -o out.h5",
    "refocus {} --distance-um 1 -o out.h5",
    "report {} -o out.html",
    "rig --from {} -o out.toml",
    "rig {} --patterns 8 -o out.csv",
    "simulate --like {} -o out.h5",
    "simulate --patterns {} -o out.h5",
    "view {}",
    "view result.h5 --input {}",
]
WRITERS = {
    "calibrate data.h5 -o {}": ".json",
    "calibrate data.h5 -o out.json --report {}": ".html",
    "export result.h5 -o {}": ".svs",
    "import data.h5 -o {}": ".h5",
    "reconstruct data.h5 -o {}": ".h5",
    "refocus result.h5 --distance-um 1 -o {}": ".h5",
    "report result.h5 -o {}": ".html",
    "rig -o {}": ".toml",
    "rig --from data.h5 -o {}": ".toml",
    "rig data.h5 --patterns 8 -o {}": ".csv",
    "simulate -o {}": ".h5",
    "export result.h5 --region 0,0,9,9 -o {}": ".ome.zarr",
}
ENDINGS = ("", ".h5", ".toml", ".tif", ".mat", ".npy", ".json")


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.fixture
def here(tmp_path, monkeypatch, dataset, result):
    monkeypatch.chdir(tmp_path)
    shutil.copy(dataset, "data.h5")
    shutil.copy(result, "result.h5")
    return tmp_path


@pytest.fixture
def wrong_paths(here):
    for ending in ENDINGS:
        (here / f"empty-folder{ending}").mkdir()
        (here / f"folders{ending}" / "inner").mkdir(parents=True)
        (here / f"empty{ending}").touch()
        (here / f"noise{ending}").write_bytes(np.random.default_rng(0).bytes(3000))
        (here / f"dangling{ending}").symlink_to("nowhere")
        (here / f"loop{ending}").symlink_to(f"loop{ending}")
        os.mkfifo(here / f"pipe{ending}")
    kinds = (
        "missing",
        "empty-folder",
        "folders",
        "empty",
        "noise",
        "dangling",
        "loop",
        "pipe",
        "data.h5/a",
        "a" * 300,
    )
    return [kind + ending for kind in kinds for ending in ENDINGS]


@pytest.mark.parametrize("command", READERS)
def test_a_wrong_input_is_named_and_nothing_is_written(here, wrong_paths, command):
    before = set(os.listdir(here))
    for path in wrong_paths[READERS.index(command) % 3 :: 3]:
        assert path in run(*command.format(path).split(), code=2).stderr
    assert set(os.listdir(here)) == before


@pytest.mark.parametrize("key", ["path", "dark", "flat"])
def test_a_wrong_path_in_a_rig_file_is_named(here, wrong_paths, frames, key):
    np.save("a.npy", frames)
    for path in wrong_paths[len(key) % 2 :: 2]:
        (here / "rig.toml").write_text(
            RIG + "".join(f'{k} = "{v}"\n' for k, v in {"path": "a.npy", key: path}.items())
        )
        assert path in run("import", "rig.toml", "-o", "out.h5", code=2).stderr


@pytest.mark.parametrize(("command", "ending"), WRITERS.items())
def test_a_wrong_output_is_named_before_any_work(here, wrong_paths, command, ending):
    (here / f"a-folder{ending}").mkdir()
    (here / f"a-folder{ending}" / "mine").touch()
    os.mkfifo(here / f"a-pipe{ending}")
    before = set(os.listdir(here))
    for path in (f"{kind}{ending}" for kind in ("a-folder", "a-pipe", "missing/a", "data.h5/a", "a" * 300)):
        assert path in run(*command.format(path).split(), "--overwrite", code=2).stderr
    assert set(os.listdir(here)) == before


@pytest.mark.parametrize(
    "command", ["merge {} -o out.h5", "export {} -o out.png", "view {}", "import {} -o out.h5"]
)
def test_a_file_of_ours_but_of_another_kind_is_named(here, command):
    other = "result.h5" if command.startswith(("merge", "import")) else "data.h5"
    assert other in run(*command.format(other).split(), code=2).stderr


@pytest.fixture
def inputs(here, frames):
    (here / "frames").mkdir()
    for index, frame in enumerate(frames):
        tifffile.imwrite(f"frames/{index}.tif", frame)
    np.save("dark.npy", frames[0] * 0)
    np.savetxt("leds.csv", [(4 * (i % 5 - 2), 4 * (i // 5 - 2)) for i in range(25)], header="x_mm y_mm")
    text = RIG.replace('grid = [5, 5]\npitch = "4 mm"', 'list = "leds.csv"')
    (here / "rig.toml").write_text(text + 'path = "frames"\ndark = "dark.npy"\n')
    (here / "link").symlink_to(".")
    return ("rig.toml", "leds.csv", "dark.npy", "frames/3.tif", "link/leds.csv")


@pytest.mark.parametrize(
    "command",
    [
        "rig --patterns 8",
        "rig rig.toml --patterns 8",
        "simulate --like rig.toml",
        "import rig.toml",
        "calibrate rig.toml",
        "calibrate rig.toml -o pose.json --report",
        "reconstruct rig.toml",
    ],
)
def test_no_input_is_replaced_even_if_asked(here, inputs, command):
    before = contents(here)
    for path in inputs:
        output = [path] if command.endswith("--report") else ["-o", path]
        assert path in run(*command.split(), *output, "--overwrite", code=2).stderr
    assert contents(here) == before


def test_nor_by_the_package_or_a_draft(here, inputs):
    arcfpm.Pose(height_mm=70).save("pose.json")
    before = contents(here)
    for path in inputs:
        with pytest.raises(arcfpm.InputError, match="is an input"):
            arcfpm.simulate(path, like="rig.toml", overwrite=True)
    with pytest.raises(arcfpm.InputError, match="is an input"):
        arcfpm.reconstruct("rig.toml", "pose.json", pose="pose.json", overwrite=True)
    run("reconstruct", "rig.toml", "--pose", "pose.json", "-o", "pose.json", "--overwrite", code=2)
    run("rig", "--from", "frames", "-o", "frames/3.tif", "--overwrite", code=2)
    assert contents(here) == before
