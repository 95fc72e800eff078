"""throughput.py [OTHER_PROGRAM]: whole jobs, and what of them no device could shorten.

With another build's program, its default jobs are timed beside ours. ARCFPM_DATA adds a real data set.
"""

import json
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from common import OURS, ROOT, calibrate, pose_file, print_table, scratch, simulated
from PIL import Image

FIELD, STEP = 256, 192
WAVELENGTHS_NM = (630, 520, 470)
DEVICE_KEYS = (
    "launches",
    "share_in_batches_of_64",
    "wasted_share",
    "up_mib",
    "down_mib",
    "memory_traffic_mib",
    "host_critical_seconds",
)


def bench(dataset: Path, *options: object, program: Path = OURS, device: bool = False) -> dict[str, Any]:
    ours = ("--no-device",) if program == OURS and not device else ()
    command = [
        str(part) for part in (program, "bench", dataset, "--backend", "cpu", "--json", *ours, *options)
    ]
    return dict(json.loads(subprocess.run(command, capture_output=True, check=True).stdout))


def host_row(name: str, table: dict[str, Any]) -> list[object]:
    host = table["host"]
    return [
        name,
        table["total_seconds"],
        round(table["peak_memory_mib"]),
        host["most_gain_from_a_device"],
        host["host_cpu_seconds"] / host["plain_io_cpu_seconds"],
        host.get("serial_share", ""),
        host.get("input_reads", ""),
    ]


HOST_COLUMNS = [
    "job",
    "seconds",
    "peak MiB",
    "most gain from a device",
    "host over plain I/O",
    "serial share",
    "reads of the input",
]


def slide_of_images(fields_across: int, fields_down: int, colours: int) -> Path:
    """A rig file for PNG frames. Plane light lets fields be cut from one simulation."""
    size = (FIELD + 3 * STEP, FIELD + 2 * STEP)
    source = simulated("whole-slide", "--size", *size, "--pupil-mm", 70, "--wavelengths-nm", *WAVELENGTHS_NM)
    text = '[optics]\nna = 0.1\nmagnification = 4\ncamera_pixel = "6.5 um"\n'
    text += '[leds]\nheight = "70 mm"\ngrid = [11, 11]\npitch = "3.5 mm"\n'
    with h5py.File(source) as file:
        for row, col, channel in np.ndindex(fields_down, fields_across, colours):
            # Beyond 4 x 3 fields the pictures repeat, and only the time means anything.
            top, left = row % 3 * STEP, col % 4 * STEP
            folder = scratch(f"field-{top}-{left}-{channel}")
            if not folder.exists():
                folder.mkdir()
                for led, frame in enumerate(
                    file["frames"][0, channel, :, top : top + FIELD, left : left + FIELD]
                ):
                    Image.fromarray(frame).save(folder / f"{led}.png", compress_level=1)
            text += f'[[stack]]\npath = "{folder.name}"\nwavelength = "{WAVELENGTHS_NM[channel]} nm"\n'
            text += f'stage = ["{1.625 * STEP * col} um", "{1.625 * STEP * row} um"]\n'
    rig = scratch(f"slide-{fields_across}x{fields_down}.toml")
    rig.write_text(text)
    return rig


def learning_row(colours: int) -> list[object]:
    rig = slide_of_images(4, 3, colours)
    saved = ("--pose", pose_file(calibrate(rig)))
    return [colours, *(bench(rig, "--threads", 1, *given)["learning_share"] for given in ((), saved))]


def side_by_side(fields: list[Path]) -> Path:
    """A slide of fields that do not touch, so only its work means anything."""
    with h5py.File(fields[0]) as source, h5py.File(scratch("side-by-side.h5"), "w") as slide:
        slide.attrs.update(source.attrs)
        slide["led_positions_m"] = source["led_positions_m"][...]
        frames = source["frames"]
        shape = (len(fields), 1, *frames.shape[-3:])
        copies = slide.create_dataset(
            "frames",
            shape,
            frames.dtype,
            chunks=(1, 1, *frames.chunks),
            compression=frames.compression,
            shuffle=frames.shuffle,
        )
        for position, field in enumerate(fields):
            with h5py.File(field) as own:
                chunks = own["frames"].id
                for i in range(chunks.get_num_chunks()):
                    at = chunks.get_chunk_info(i).chunk_offset
                    copies.id.write_direct_chunk((position, 0, *at), chunks.read_direct_chunk(at)[1])
        step_m = 1.01 * max(frames.shape[-2:]) * slide.attrs["camera_pixel_m"] / slide.attrs["magnification"]
        slide["stage_positions_m"] = [(i % 4 * step_m, i // 4 * step_m) for i in range(len(fields))]
    return scratch("side-by-side.h5")


def known_row(tissue: Path, glass: Path) -> list[object]:
    """Each time is the least of three, taken in turns."""
    saved = ("--pose", pose_file(calibrate(tissue)))

    def seconds(fields: list[Path]) -> float:
        return float(bench(side_by_side(fields), "--threads", 1, *saved)["host"]["job_cpu_seconds"])

    def two_jobs() -> float:
        with ThreadPoolExecutor(2) as pool:
            tables = pool.map(lambda _: bench(tissue, "--threads", 1, *saved), range(2))
            return float(np.mean([table["total_seconds"] for table in tables]))

    rounds = []
    for _ in range(3):
        one, two = (bench(tissue, "--threads", threads, *saved) for threads in (1, 2))
        times = (one["total_seconds"], two["total_seconds"], two_jobs(), two["host"]["serial_share"])
        rounds.append((*times, seconds([tissue] * 4), seconds([tissue, glass, glass, glass])))
    one_s, two_s, both_s, serial, tissue_s, glass_s = map(float, np.min(rounds, axis=0))
    return [two_s, one_s / two_s, 2 * one_s / both_s, serial, glass_s / tissue_s]


def device_rows(field: Path) -> list[list[object]]:
    small = slide_of_images(4, 3, 1)
    slides = {"12 of 256x256": (small, small), "12 of `slide`": (side_by_side([field] * 12), field)}
    rows: list[list[object]] = []
    for name, (slide, lead) in slides.items():
        table = bench(slide, "--pose", pose_file(calibrate(lead)), device=True)
        rows.append([name, table["learning_share"], *(table["device"][key] for key in DEVICE_KEYS)])
    return rows


def job_row(job: Path, two_s: float) -> list[object]:
    one_s = bench(job, "--threads", 1)["total_seconds"]
    others = (bench(job, "--threads", 2, program=Path(other))["total_seconds"] for other in sys.argv[1:])
    return [job.stem, one_s, two_s, one_s / two_s, *(two_s / other_s for other_s in others)]


def main() -> None:
    pose = ("--pose", 1.5, -2, 2, -1.5, 4)
    jobs = [
        simulated("slide", "--preset", "slide", *pose, 71),
        simulated("paper", "--preset", "paper-crop", *pose, 92),
    ]
    if "ARCFPM_DATA" in os.environ:
        jobs.append(ROOT / "datasets" / "elfpie-usaf.toml")
    tables = [bench(job, "--threads", 2) for job in jobs]
    print_table(
        ["job", "one thread, s", "two, s", "one over two", "over the other build"],
        (job_row(job, table["total_seconds"]) for job, table in zip(jobs, tables, strict=True)),
    )
    glass = simulated("glass", "--preset", "slide", *pose, 71, "--coverage", 0)
    print_table(
        ["saved instrument, s", "one thread over two", "gain of two jobs", "serial", "3/4 glass over tissue"],
        [known_row(jobs[0], glass)],
    )
    rows = [host_row(job.stem, table) for job, table in zip(jobs, tables, strict=True)]
    for across, down, colours in ((2, 2, 1), (8, 5, 1), (4, 3, 3)):
        name = f"{across * down} fields x {colours}"
        rows.append(host_row(name, bench(slide_of_images(across, down, colours))))
    print_table(HOST_COLUMNS, rows)
    print_table(["colours", "learning, blind", "with a saved instrument"], map(learning_row, (1, 3)))
    print_table(["fields", "learning_share", *DEVICE_KEYS], device_rows(jobs[0]))


if __name__ == "__main__":
    main()
