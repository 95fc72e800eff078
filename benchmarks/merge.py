"""merge.py: the time and memory of a merge against the number of shards.

A slide of 12 fields in three colours is solved once, and its tiles are dealt out to ever more files.
"""

import shutil
from pathlib import Path

import h5py
from common import arcfpm, measured, print_table, scratch
from throughput import slide_of_images


def split(whole: Path, count: int, folder: Path) -> list[Path]:
    """The shards that `count` jobs would have written."""
    paths = [folder / f"shard-{index}.h5" for index in range(count)]
    with h5py.File(whole) as source:
        tiles = sum(name.startswith("tile_") for name in source)
        for index, path in enumerate(paths):
            with h5py.File(path, "w") as shard:
                shard.attrs.update(source.attrs)
                shard.attrs.update(shard_index=index, shard_count=count)
                keys = range(tiles * index // count, tiles * (index + 1) // count)
                for name in [f"tile_{key}" for key in keys] + ["preview"] * (index == 0):
                    source.copy(name, shard)
    return paths


def main() -> None:
    whole = scratch("whole-shard.h5")
    if not whole.exists():
        arcfpm("reconstruct", slide_of_images(4, 3, 3), "-o", whole, "--shard", "0/1", "--tile-size", 64)
    rows = []
    for count in (1, 30, 1000):
        folder = scratch(f"shards-{count}")
        folder.mkdir(exist_ok=True)
        merge = ("merge", *split(whole, count, folder), "-o", folder / "result.h5", "--overwrite")
        one, _ = measured(*merge, "--threads", 1)
        two, peak = measured(*merge, "--threads", 2)
        rows.append([count, two, one / two, round(peak)])
        shutil.rmtree(folder)
    print_table(["shards", "seconds", "one thread over two", "peak MiB"], rows)


if __name__ == "__main__":
    main()
