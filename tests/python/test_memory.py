"""What a command holds does not grow with the slide."""

import arcfpm
import h5py
import numpy as np
import pytest
from conftest import RIG, peak_mib, write_dataset
from PIL import Image

FIELDS, SIDE = 40, 1024


def write_hole(path, shape):
    np.lib.format.open_memmap(path, "w+", "u2", shape).flush()


@pytest.mark.parametrize("kind", ["rig", "dataset"])
def test_dark_and_flat_frames_are_read_only_for_the_stack_at_hand(tmp_path, leds, kind):
    stacks = ""
    for i in range(FIELDS):
        for name, count in (("frames", 25), ("dark", 1), ("flat", 2)):
            write_hole(tmp_path / f"{name}{i}.npy", (count, SIDE, SIDE))
        stacks += f'[[stack]]\npath = "frames{i}.npy"\ndark = "dark{i}.npy"\nflat = "flat{i}.npy"\n'
        stacks += f'stage = ["{i} mm", "0 mm"]\n'
    source = tmp_path / "rig.toml"
    source.write_text(RIG + stacks)
    if kind == "dataset":
        source = write_dataset(tmp_path / "d.h5", None, leds, shape=(FIELDS, 1, 25, SIDE, SIDE), dtype="u2")
        with h5py.File(source, "a") as file:
            file.attrs["format_version"] = 2
            file["frames"][-1, -1, -1, -1, -1] = 1
            file["stage_positions_m"] = [(1e-3 * i, 0) for i in range(FIELDS)]
            for name in ("dark_frame", "flat_frame"):
                file.create_dataset(name, (FIELDS, 1, SIDE, SIDE), "f4", fillvalue=1)
    all_of_them_mib = FIELDS * 2 * 4 * SIDE**2 / 2**20
    assert peak_mib("inspect", source, "--quick") < all_of_them_mib / 3


@pytest.fixture(scope="module")
def wide(tmp_path_factory, frames, leds):
    folder = tmp_path_factory.mktemp("wide")
    source = write_dataset(folder / "d.h5", np.tile(frames, (1, 2, 2)), leds)
    return arcfpm.reconstruct(
        source, folder / "r.h5", pose="nominal", upsampling=30, iterations=1
    ), folder / "r.h5"


@pytest.mark.parametrize("quantity", ["amplitude", "unwrapped-phase"])
def test_a_png_is_written_in_strips(tmp_path, wide, quantity):
    result, path = wide
    floats_mib = 4 * np.prod(result.shape) / 2**20
    export = ("export", path, "--quantity", quantity, "-o")
    small = peak_mib(*export, tmp_path / "small.png", "--region", "0,0,9,9")
    assert peak_mib(*export, tmp_path / "a.png") - small < floats_mib / 2
    shown = np.array(Image.open(tmp_path / "a.png"))[::7, ::7]
    values = result.lazy(quantity.replace("-", "_"))[0, ::7, ::7]
    assert np.corrcoef(shown.ravel(), values.ravel())[0, 1] > 0.98
