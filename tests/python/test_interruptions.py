import json
import os
import random
import re
import resource
import shutil
import signal
import struct
import subprocess

import h5py
import pytest
from conftest import PAUSE, PROGRAM, ROOT, image_of, paused, run

OPTIONS = ("--pose", "nominal", "--tile-size", "16", "--iterations", "10")


@pytest.fixture(scope="module")
def plain(dataset):
    run("reconstruct", dataset, "-o", dataset.with_name("plain.h5"), *OPTIONS)
    return image_of(dataset.with_name("plain.h5"))


def whole_tiles(journal):
    """Read from the journal's record headers, independently of the program."""
    content = journal.read_bytes() if journal.exists() else b""
    keys, at = set(), 0
    while at + 40 <= len(content):
        key, _, *sizes = struct.unpack_from("<iI3Q", content, at + 8)
        at += 40 + sum(sizes)
        if key >= 0 and at <= len(content):
            keys.add(key)
    return keys


def solving(dataset, output):
    return ("reconstruct", dataset, "-o", output, "--resume", *OPTIONS)


@pytest.fixture(scope="module")
def journal_bytes(dataset):
    with paused(".partial", 0, *solving(dataset, dataset.with_name("held.h5"))):
        assert len(whole_tiles(dataset.with_name("held.h5.tiles"))) == 56
        return dataset.with_name("held.h5.tiles").stat().st_size


def test_twenty_kills_lose_only_the_tiles_in_flight(tmp_path, dataset, plain, journal_bytes):
    output, journal = tmp_path / "r.h5", tmp_path / "r.h5.tiles"
    # Two kills come while starting, most within a tile's record, and the last while the result is written.
    moments = [(".tiles", at) for at in (0, 100, *sorted(random.Random(7).sample(range(journal_bytes), 15)))]
    kept = set()
    for ending, byte in [*moments, (".partial", 0), (".partial", 20_000), (".partial", 200_000)]:
        with paused(ending, byte, *solving(dataset, output)) as job:
            seen = whole_tiles(journal)
            job.kill()
            resumed = re.search(r"resuming with (\d+)", job.communicate()[1])
        assert not output.exists()
        assert int(resumed[1]) == len(kept) if kept else not resumed
        assert whole_tiles(journal) >= kept | seen
        kept = whole_tiles(journal)
    assert len(kept) == 56
    run(*solving(dataset, output))
    assert (image_of(output) == plain).all()
    assert list(tmp_path.iterdir()) == [output]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGUSR1])
def test_a_signal_saves_and_exits_75(tmp_path, dataset, plain, journal_bytes, number):
    output = tmp_path / "r.h5"
    with paused(".tiles", journal_bytes // 2, *solving(dataset, output)) as job:
        second = run("reconstruct", dataset, "-o", output, "--overwrite", code=2)
        assert "another job is writing it" in second.stderr
        job.send_signal(number)
        assert "--resume" in job.communicate()[1]
        assert job.returncode == 75
    assert "resuming with" in run(*solving(dataset, output)).stderr
    assert (image_of(output) == plain).all()


def test_without_file_locks_a_folder_keeps_a_second_job_out(tmp_path, dataset, plain, journal_bytes):
    source = "#include <errno.h>\nint flock(int file, int operation) { errno = ENOSYS; return -1; }"
    shim = tmp_path / "no-locks.so"
    subprocess.run(["cc", "-shared", "-fPIC", "-xc", "-", "-o", shim], input=source, text=True, check=True)
    environment = os.environ | {"LD_PRELOAD": str(shim)}
    output, lock = tmp_path / "r.h5", tmp_path / "r.h5.lock"
    arguments = solving(dataset, output)
    with paused(".tiles", journal_bytes // 2, *arguments, preload=shim) as job:
        job.kill()
    assert f"remove {lock}" in run(*arguments, code=2, env=environment).stderr
    lock.rmdir()
    assert "resuming with" in run(*arguments, env=environment).stderr
    assert (image_of(output) == plain).all()
    assert not lock.exists()


def test_a_full_disk_keeps_the_finished_tiles(tmp_path, dataset, plain, journal_bytes):
    arguments = solving(dataset, tmp_path / "r.h5")

    def fails_past(limit):
        done = run(
            *arguments, code=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
        )
        assert "free some space" in done.stderr
        assert os.listdir(tmp_path) == ["r.h5.tiles"]
        return len(whole_tiles(tmp_path / "r.h5.tiles"))

    assert 0 < fails_past(journal_bytes // 2) < 40
    with paused(".tiles", journal_bytes * 7 // 8, *arguments) as job:
        job.terminate()
        job.communicate()
    assert fails_past(journal_bytes // 2) >= 40
    run(*arguments)
    assert (image_of(tmp_path / "r.h5") == plain).all()


def test_shards_take_their_numbers_from_the_environment(tmp_path, dataset, plain):
    for environment in (
        {"SLURM_ARRAY_TASK_ID": "1", "SLURM_ARRAY_TASK_MIN": "1", "SLURM_ARRAY_TASK_COUNT": "3"},
        {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "3"},
        {"SLURM_PROCID": "2", "SLURM_NTASKS": "3"},
    ):
        run(
            "reconstruct",
            dataset,
            "-o",
            tmp_path / "s{shard}.h5",
            "--shard",
            "auto",
            *OPTIONS,
            env=environment,
        )
    run("merge", *(tmp_path / f"s{i}.h5" for i in range(3)), "-o", tmp_path / "r.h5")
    assert (image_of(tmp_path / "r.h5") == plain).all()


def test_one_task_of_an_array_needs_the_count(tmp_path, dataset):
    environment = {
        f"SLURM_ARRAY_TASK_{key}": value for key, value in (("ID", "2"), ("MIN", "2"), ("COUNT", "1"))
    }
    arguments = ("reconstruct", dataset, "-o", tmp_path / "s{shard}.h5", *OPTIONS, "--shard")
    assert "auto/N" in run(*arguments, "auto", env=environment, code=2).stderr
    run(*arguments, "auto/3", env=environment)
    with h5py.File(tmp_path / "s2.h5") as file:
        assert (file.attrs["shard_index"], file.attrs["shard_count"]) == (2, 3)


@pytest.mark.parametrize(
    ("ranks", "node", "mib"),
    [("4(x2),3", "0", 300), ("2,4(x2),3", "0", 600), ("2,4(x2),3", "3", 400), ("2,4(x2),3", "", 300)],
)
def test_ranks_share_their_own_nodes_memory(dataset, ranks, node, mib):
    environment = {"SLURM_MEM_PER_NODE": "1200", "SLURM_STEP_TASKS_PER_NODE": ranks, "SLURM_NODEID": node}
    table = json.loads(run("bench", dataset, "--json", "--algorithm", "baseline", env=environment).stdout)
    assert table["machine"]["memory_mib"] == mib
    assert 0 < table["host"]["host_cpu_seconds"] < table["host"]["job_cpu_seconds"]
    assert table["host"]["read_mib"] >= table["host"]["input_mib"] * 0.9


SLURM_STORY = """
set -eu
jobs=$("$1" "$2" "$3" --shards 2 --cpus 1 --mem 1G --time 10 --gpu-partition gpu \\
  -- --tile-size 16 --iterations 10)
read -r _ _ _ solve _ <<<"$jobs"
under_way() { until [[ -e $PAUSE_MARKS/$1.h5.tiles ]]; do sleep 0.05; done; }
# One task is pre-empted, and the other is warned of its time limit.
under_way shard-0
scontrol requeue "${solve}_0"
under_way shard-1
scancel --batch --signal USR1 "${solve}_1"
while [[ -n $(squeue --noheader) ]]; do sleep 1; done
"""


def test_the_submission_script_on_a_real_slurm_with_requeued_tasks(tmp_path, dataset, journal_bytes):
    if (
        os.geteuid() != 0
        or not shutil.which("slurmctld")
        or subprocess.run(["unshare", "--net", "true"]).returncode != 0
    ):
        pytest.skip("needs root, slurm-wlm and network namespaces")
    folder = tmp_path / "a 'slide' $(here) & there"
    story = [
        ROOT / "scripts" / "with-local-slurm.sh",
        "timeout",
        "200",
        "bash",
        "-c",
        SLURM_STORY,
        "-",
        ROOT / "scripts" / "submit-slide.sh",
        dataset,
        folder,
    ]
    # The node's GPU is one in name only, so this notes what was asked for and takes the CPU.
    (tmp_path / "arcfpm").write_text(
        '#!/bin/bash\necho "gpus=${SLURM_GPUS_ON_NODE:-0} in ${SLURM_JOB_PARTITION:-} $*" >&2\n'
        'LD_PRELOAD=$PAUSE exec "$REAL" "${@/#cuda/cpu}"\n'
    )
    (tmp_path / "arcfpm").chmod(0o755)
    pause = {"PAUSE": PAUSE, "PAUSE_IN": ".tiles", "PAUSE_AT": journal_bytes // 4, "PAUSE_MARKS": tmp_path}
    settings = pause | {"ARCFPM": tmp_path / "arcfpm", "REAL": PROGRAM}
    subprocess.run(story, check=True, env=os.environ | {key: str(value) for key, value in settings.items()})
    logs = "".join(log.read_text() for log in folder.glob("*.log"))
    assert logs.count("resuming with") == 2, logs
    assert logs.count("gpus=1 in gpu reconstruct") == logs.count("--backend cuda") == 4, logs
    assert "gpus=0 in cpu merge" in logs
    assert (folder / "amplitude.ome.tif").exists() and (folder / "report.html").exists(), logs
    run(
        "reconstruct",
        dataset,
        "-o",
        tmp_path / "r.h5",
        "--pose",
        folder / "pose.json",
        "--tile-size",
        16,
        "--iterations",
        10,
    )
    assert (image_of(folder / "result.h5") == image_of(tmp_path / "r.h5")).all()
