"""Tiles of different frames never end up in one result, and a mere copy is no change."""

import json
import os
import shutil
import signal

import h5py
import numpy as np
import pytest
from conftest import RIG, image_of, paused, run

OPTIONS = ("--pose", "nominal", "--tile-size", "40", "--iterations", "3")


def write_fields(folder, frames, count):
    folder.mkdir(exist_ok=True)
    stacks = ""
    for i in range(count):
        np.save(folder / f"field{i}.npy", frames)
        np.save(folder / f"flat{i}.npy", np.full(frames.shape[1:], 150, "f4"))
        stacks += (
            f'[[stack]]\npath = "field{i}.npy"\nflat = "flat{i}.npy"\nstage = ["{100 * i} um", "0 um"]\n'
        )
    (folder / "rig.toml").write_text(RIG + stacks)
    return folder / "rig.toml"


def change_in_place(path):
    """With the size and the time that it had, as `cp -p` leaves it."""
    before = path.stat()
    values = np.load(path, mmap_mode="r+")
    values[..., 60:, 70:] //= 2
    values.flush()
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(("fields", "flat"), [(1, 0), (2, 0), (2, 1)])
def test_merge_refuses_shards_of_different_flat_frames(tmp_path, frames, fields, flat):
    rig = write_fields(tmp_path, frames, fields)
    run("reconstruct", rig, "-o", tmp_path / "s0.h5", "--shard", "0/2", *OPTIONS)
    change_in_place(tmp_path / f"flat{flat}.npy")
    run("reconstruct", rig, "-o", tmp_path / "s1.h5", "--shard", "1/2", *OPTIONS)
    assert (
        "flat" in run("merge", tmp_path / "s0.h5", tmp_path / "s1.h5", "-o", tmp_path / "r.h5", code=2).stderr
    )


def test_an_input_that_is_rewritten_while_it_is_streamed_stops_the_job(tmp_path, frames):
    rig = write_fields(tmp_path, np.tile(frames, (1, 10, 10)).astype("f4"), 1)
    options = (*OPTIONS, "--region", "0,0,200,200", "--memory", "128M")
    job_of = ("reconstruct", rig, "-o", tmp_path / "r.h5", "--resume", *options)
    with paused(".tiles", 500_000, *job_of) as job:
        change_in_place(tmp_path / "field0.npy")
        job.send_signal(signal.SIGUSR2)
        said = job.communicate()[1]
    assert job.returncode == 2 and "field0.npy: has changed" in said
    assert not (tmp_path / "r.h5").exists()
    run(*job_of)
    run("reconstruct", rig, "-o", tmp_path / "plain.h5", *options)
    assert (image_of(tmp_path / "r.h5") == image_of(tmp_path / "plain.h5")).all()


@pytest.mark.parametrize("shard", [(), ("--shard", "1/2")])
def test_a_complete_output_stands_for_a_copy_of_its_input_but_not_for_a_changed_one(tmp_path, frames, shard):
    options = ("-o", tmp_path / "r.h5", "--resume", *shard, *OPTIONS)
    run("reconstruct", write_fields(tmp_path / "first", frames, 3), *options)
    before = (tmp_path / "r.h5").read_bytes()
    for name in ("field1.npy", "flat1.npy"):
        copy = shutil.copytree(tmp_path / "first", tmp_path / f"with-{name}", copy_function=shutil.copy)
        assert "already complete" in run("reconstruct", copy / "rig.toml", *options).stderr
        change_in_place(copy / name)
        assert "from a run that differs" in run("reconstruct", copy / "rig.toml", *options, code=2).stderr
    assert (tmp_path / "r.h5").read_bytes() == before


def test_every_message_names_a_stack_alike(tmp_path, frames):
    stacks = "".join(
        f'[[stack]]\npath = "{name}{i}.npy"\nwavelength = "{nm} nm"\nname = "{name}"\n'
        f'stage = ["{100 * i} um", "0 um"]\n'
        for i in (0, 1)
        for name, nm in (("teal", 500), ("lime", 540))
    )
    (tmp_path / "rig.toml").write_text(RIG + stacks)
    for file in ("teal0", "teal1", "lime0"):
        np.save(tmp_path / f"{file}.npy", frames)
    name = "field 1, channel 1 (lime; lime1.npy): "
    job = ("reconstruct", tmp_path / "rig.toml", "-o", tmp_path / "r.h5", "--overwrite", *OPTIONS)
    np.save(tmp_path / "lime1.npy", frames[1:])
    assert name + "has 24 frames" in run(*job, code=2).stderr
    for stack, cause in (
        (0 * frames, "black"),
        (np.where(np.arange(25)[:, None, None] == 12, 4, frames), "dead"),
    ):
        np.save(tmp_path / "lime1.npy", stack)
        warnings = [line for line in run(*job).stderr.splitlines() if cause in line]
        assert warnings and all(name in line for line in warnings)
        with h5py.File(tmp_path / "r.h5") as file:
            reasons = [text for text in json.loads(file.attrs["quality"])["reasons"] if cause in text]
        assert [name in text for text in reasons] == [True] * (cause == "black")
