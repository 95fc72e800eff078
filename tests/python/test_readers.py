"""Each kind of file gives exactly its pixels, in the right order and with the right LEDs, or says why not."""

import json
import re
import struct

import h5py
import hdf5plugin
import numpy as np
import pytest
import scipy.io
import tifffile
from conftest import RIG, paused, run, write_dataset
from PIL import Image
from test_containers import rig, save_mat73, with_pillow, write_folder

STACK = np.random.default_rng(5).integers(1, 4096, (25, 18, 22)).astype("u2")
BYTES = (STACK >> 4).astype("u1")
WITH_LIST = RIG.replace('grid = [5, 5]\npitch = "4 mm"', 'list = "leds.txt"')


def imported(source):
    """The data set's arrays, and the messages."""
    output = source.with_name("imported.h5")
    done = run("import", source, "-o", output, "--overwrite", "-q")
    with h5py.File(output) as file:
        return {name: file[name][...] for name in file} | dict(file.attrs) | {"said": done.stderr}


def gives(expected, source):
    np.testing.assert_array_equal(imported(source)["frames"], expected)


def refusal(source):
    return run("import", source, "-o", source.with_name("never.h5"), code=2).stderr


def write_tiff(path, data, width, height, bits, tags=()):
    """One strip, with tags that tifffile would not write without its codecs."""
    entries = {256: width, 257: height, 258: bits, 259: 1, 262: 1, 273: 8, 277: 1, 278: height}
    entries |= {279: len(data)} | dict(tags)
    directory = b"".join(struct.pack("<HHII", tag, 4, 1, value) for tag, value in sorted(entries.items()))
    head = b"II*\0" + struct.pack("<I", 8 + len(data))
    path.write_bytes(head + data + struct.pack("<H", len(entries)) + directory + bytes(4))


@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_tiff(tmp_path, bits):
    def save(path, frame):
        digits = frame[..., None] >> np.arange(bits)[::-1] & 1
        write_tiff(path, np.packbits(digits.reshape(18, -1), axis=1).tobytes(), 22, 18, bits)

    write_folder(tmp_path, "{n}.tif", STACK % (1 << bits), save)
    gives(STACK % (1 << bits), rig(tmp_path, 'path = "frames"'))


@pytest.mark.parametrize(
    ("dtype", "factor"),
    [("u4", 1 << 20), (">u4", 1 << 20), ("u8", 1 << 50), ("i8", -1 << 40), ("i2", -1), ("f2", 0.25)],
)
def test_number_types_in_tiff_numpy_and_matlab(tmp_path, dtype, factor):
    values = (STACK.astype("f8") * factor).astype(dtype)
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="minisblack")
    np.save(tmp_path / "a.npy", values)
    scipy.io.savemat(tmp_path / "a.mat", {"a": values.transpose(1, 2, 0)})
    for ending in ("tif", "npy", "mat"):
        gives(values.astype("f4"), rig(tmp_path, f'path = "a.{ending}"'))


def test_a_palette_is_looked_up_unless_imagej_only_shows_it(tmp_path):
    table = np.random.default_rng(0).permutation(256).astype("u2")
    palette = np.stack([table * 257] * 3)
    tifffile.imwrite(tmp_path / "a.tif", BYTES, photometric="palette", colormap=palette)
    gives(table[BYTES], rig(tmp_path, 'path = "a.tif"'))
    tifffile.imwrite(tmp_path / "a.tif", BYTES, imagej=True, colormap=palette)
    gives(BYTES, rig(tmp_path, 'path = "a.tif"'))


def test_white_as_zero_is_inverted_unless_imagej_only_shows_it(tmp_path):
    for description, expected in (("", 255 - BYTES), ("ImageJ=1.54f\nimages=25\n", BYTES)):
        tifffile.imwrite(
            tmp_path / "a.tif", BYTES, photometric="miniswhite", description=description, metadata=None
        )
        gives(expected, rig(tmp_path, 'path = "a.tif"'))


@pytest.mark.parametrize("bits", [1, 8])
def test_jbig_never_reaches_its_library(tmp_path, bits):
    write_tiff(tmp_path / "a.tif", bytes(396), 22, 18, bits, {259: 34661})
    assert ("JBIG" if bits == 8 else "bit") in refusal(rig(tmp_path, 'path = "a.tif"'))


@pytest.mark.parametrize("kind", ["imagej", "ome"])
def test_a_hyperstack_is_refused_by_its_axes(tmp_path, kind):
    pages = np.stack([STACK] * 3, 1)
    tifffile.imwrite(
        tmp_path / "a.tif", pages, photometric="minisblack", metadata={"axes": "TCYX"}, **{kind: True}
    )
    assert "3 channels by 25 time points" in refusal(rig(tmp_path, 'path = "a.tif"'))


@pytest.mark.parametrize("marker", [b"\xff\xdb", b"\xff\xda", b"\xff\xd9"])
def test_padding_in_a_jpeg_is_passed_over_and_a_cut_is_not(tmp_path, marker):
    write_folder(tmp_path, "{n}.jpg", BYTES, with_pillow)
    sound = imported(rig(tmp_path, 'path = "frames"'))["frames"]
    for file in (tmp_path / "frames").iterdir():
        file.write_bytes(file.read_bytes().replace(marker, bytes(3) + marker, 1))
    gives(sound, tmp_path / "rig.toml")
    file.write_bytes(file.read_bytes()[:-60] + b"\xff\xd9")
    assert "damaged JPEG" in refusal(tmp_path / "rig.toml")


def test_a_dngs_pattern_and_black_levels_start_at_its_active_area(tmp_path):
    def save(path, frame):
        mosaic = np.full((41, 50), 7, "u2")
        mosaic[3:39, 5:49][1::2, 1::2] = frame
        tags = [(50706, "B", 4, (1, 4, 0, 0)), (33421, "H", 2, (2, 2)), (33422, "B", 4, (2, 1, 1, 0))]
        tags += [(50829, "I", 4, area), (50713, "H", 2, (2, 2)), (50714, "H", 4, (60, 61, 62, 63))]
        tifffile.imwrite(path, mosaic, photometric="cfa", extratags=tags, metadata=None)

    area = (3, 5, 39, 49)
    write_folder(tmp_path, "{n}.dng", STACK, save)
    data = imported(rig(tmp_path, 'path = "frames"\ncolour = "red"'))
    np.testing.assert_array_equal(data["frames"], STACK)
    assert data["dark_level"] == 63
    assert imported(rig(tmp_path, 'path = "frames"\ncolour = "red"\ndark_level = 5'))["dark_level"] == 5
    area = (3, 5, 42, 49)
    save(tmp_path / "frames" / "1.dng", STACK[0])
    assert "ActiveArea" in refusal(tmp_path / "rig.toml")


def test_names_without_numbers_are_told_to_get_some(tmp_path):
    (tmp_path / "frames").mkdir()
    for side in ("top", "bottom", "left", "right"):
        tifffile.imwrite(tmp_path / "frames" / f"{side}.tif", STACK[0])
    assert "number them" in refusal(rig(tmp_path, 'path = "frames"'))


@pytest.mark.parametrize("byteorder", "<>")
def test_imagej_stack_of_one_directory(tmp_path, byteorder):
    tifffile.imwrite(tmp_path / "a.tif", STACK, imagej=True, truncate=True, byteorder=byteorder)
    gives(STACK, rig(tmp_path, 'path = "a.tif"'))
    (tmp_path / "a.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:-900])
    assert "truncated" in refusal(tmp_path / "rig.toml")


@pytest.mark.parametrize("marked", [0, 1])
def test_thumbnails_are_no_frames(tmp_path, marked):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(STACK[0, :8, :9], subfiletype=marked, metadata=None)
        file.write(STACK, photometric="minisblack", metadata=None)
    gives(STACK, rig(tmp_path, 'path = "a.tif"'))


def test_stacks_over_several_files(tmp_path):
    (tmp_path / "frames").mkdir()
    for index, part in enumerate(np.array_split(STACK, 12)):
        name = f"a_MMStack_Default{f'_{index}' if index else ''}.ome.tif"
        tifffile.imwrite(tmp_path / "frames" / name, part, photometric="minisblack", ome=False)
    for path in ("frames", "frames/a_MMStack_Default.ome.tif"):
        gives(STACK, rig(tmp_path, f'path = "{path}"'))


@pytest.mark.parametrize("doubled", [range(25), [11]])
def test_further_pages_are_never_dropped(tmp_path, doubled):
    pages = [STACK[[i, 0]] if i in doubled else STACK[i] for i in range(25)]
    write_folder(tmp_path, "{n}.tif", pages, tifffile.imwrite)
    assert "pages" in refusal(rig(tmp_path, 'path = "frames"'))


def test_dng_gives_its_mosaic_by_its_own_pattern(tmp_path):
    def save(path, frame, **options):
        mosaic = np.full((36, 44), 7, "u2")
        mosaic[1::2, 1::2] = frame
        with tifffile.TiffWriter(path) as file:
            version = [(50706, "B", 4, (1, 4, 0, 0), True)]
            file.write(np.zeros((9, 9, 3), "u1"), subfiletype=1, subifds=1, extratags=version, metadata=None)
            pattern = [(33421, "H", 2, (2, 2), True), (33422, "B", 4, (2, 1, 1, 0), True)]
            file.write(mosaic, photometric="cfa", extratags=pattern, metadata=None, **options)

    write_folder(tmp_path, "{n}.dng", STACK, save)
    data = imported(rig(tmp_path, 'path = "frames"\ncolour = "red"'))
    np.testing.assert_array_equal(data["frames"], STACK)
    assert data["camera_pixel_m"] == pytest.approx(13e-6)
    assert "Bayer" in refusal(rig(tmp_path, 'path = "frames"'))
    save(tmp_path / "frames" / "1.dng", STACK[0], compression="zlib")
    assert "DNG" in refusal(rig(tmp_path, 'path = "frames"\ncolour = "red"'))


@pytest.mark.parametrize(
    ("name", "save"),
    [
        ("{n}.pgm", lambda p, f: p.write_bytes(b"P5\n# a camera\n22 18\n4095\n" + f.astype(">u2").tobytes())),
        ("{n}.pgm", lambda p, f: p.write_text("P2 22 18 4095\n" + " ".join(map(str, f.ravel())))),
        ("{n}.npy", np.save),
    ],
)
def test_folders_of_pgm_and_npy(tmp_path, name, save):
    write_folder(tmp_path, name, STACK, save)
    gives(STACK, rig(tmp_path, 'path = "frames"'))


def test_arrays_in_any_order_and_place(tmp_path):
    last = STACK.transpose(1, 2, 0)
    np.save(tmp_path / "fortran.npy", np.asfortranarray(STACK))
    np.save(tmp_path / "last.npy", last)
    np.save(tmp_path / "grid.npy", STACK.reshape(5, 5, 18, 22))
    np.savez_compressed(tmp_path / "two.npz", a=STACK // 2, b=STACK, note="text")
    scipy.io.savemat(tmp_path / "struct.mat", {"a": {"b": {"c": last}, "note": "text"}}, do_compression=True)
    scipy.io.savemat(tmp_path / "first.mat", {"a": STACK})
    save_mat73(tmp_path / "struct73.mat", {"a/b": last, "a/n": 3})
    with h5py.File(tmp_path / "plain.h5", "w") as file:
        file.update({"run/a": STACK, "last": last, "grid": STACK.reshape(5, 5, 18, 22), "dark": STACK[0]})
    for path, keys in [
        ("fortran.npy", ""),
        ("last.npy", 'frame_axis = "last"'),
        ("grid.npy", ""),
        ("two.npz", 'variable = "b"'),
        ("struct.mat", ""),
        ("first.mat", 'frame_axis = "first"'),
        ("struct73.mat", 'variable = "a.b"'),
        ("plain.h5", 'variable = "/run/a"\ndark = "plain.h5"\ndark_variable = "dark"'),
        ("plain.h5", 'variable = "last"\nframe_axis = "last"'),
        ("plain.h5", 'variable = "grid"'),
    ]:
        gives(STACK, rig(tmp_path, f'path = "{path}"\n{keys}'))
    assert "frame_axis" in refusal(rig(tmp_path, 'path = "last.npy"'))
    assert "(a, b); set 'variable'" in refusal(rig(tmp_path, 'path = "two.npz"'))
    assert "dark_variable" in refusal(
        rig(tmp_path, 'path = "plain.h5"\nvariable = "grid"\ndark = "plain.h5"')
    )


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_ptylab_under_a_mat_name(tmp_path, leds, save):
    optics = {"wavelength": 520e-9, "dxd": 6.5e-6, "zled": 0.07, "magnification": 4, "NA": 0.1}
    stack = STACK.T if save is save_mat73 else STACK.transpose(1, 2, 0)
    save(tmp_path / "p.mat", {"ptychogram": stack, "encoder": leds[:, 1::-1], **optics})
    data = imported(tmp_path / "p.mat")
    np.testing.assert_array_equal(data["frames"], STACK)
    np.testing.assert_allclose(data["led_positions_m"], leds)


CODECS = [
    {},
    {"compression": "gzip"},
    {"compression": "lzf"},
    hdf5plugin.LZ4(),
    hdf5plugin.LZ4(nbytes=64),
    hdf5plugin.Zstd(),
    hdf5plugin.Blosc(),
    hdf5plugin.Blosc("zstd", shuffle=hdf5plugin.Blosc.BITSHUFFLE),
    hdf5plugin.Blosc("blosclz", shuffle=hdf5plugin.Blosc.NOSHUFFLE),
]


@pytest.mark.parametrize("seed", range(90))
def test_random_hdf5_layouts_read_as_the_library_reads_them(tmp_path, leds, seed):
    random = np.random.default_rng(seed)
    path = write_dataset(tmp_path / "d.h5", STACK, leds)
    dtype = random.choice(["u1", "u2", ">u2", "i2", "i4", "u4", "f4", "f8"])
    layout = {
        "chunks": tuple(int(random.integers(1, side + 1)) for side in STACK.shape),
        **CODECS[seed % len(CODECS)],
        "shuffle": bool(random.integers(2)),
        "fletcher32": random.random() < 0.2,
        "fillvalue": int(random.integers(0, 100)),
    }
    with h5py.File(path, "a", libver=("earliest" if seed % 5 else "v110", "v110")) as file:
        del file["frames"]
        frames = file.create_dataset("frames", STACK.shape, dtype, **layout)
        written = tuple(slice(random.integers(1, side + 1) if seed % 2 else side) for side in STACK.shape)
        frames[written] = BYTES[written]
        if not layout["fletcher32"] and seed % 4 == 0:
            # A chunk that its filters were skipped for.
            frames.id.write_direct_chunk(
                (0, 0, 0), np.full(layout["chunks"], 9, dtype).tobytes(), filter_mask=3
            )
    with h5py.File(path) as file:
        expected = file["frames"][...]
    gives(expected, path)


@pytest.mark.parametrize("codec", CODECS[3:7])
def test_a_damaged_chunk_of_any_codec_is_refused(tmp_path, leds, codec):
    path = write_dataset(tmp_path / "d.h5", STACK // 999, leds, chunks=(1, 18, 22), **codec)
    with h5py.File(path, "a") as file:
        packed = file["frames"].id.read_direct_chunk((7, 0, 0))[1]
        file["frames"].id.write_direct_chunk((7, 0, 0), packed[:-9])
    assert "damaged" in refusal(path)


@pytest.mark.parametrize(
    ("codec", "name"), [(hdf5plugin.Bitshuffle(), "bitshuffle"), (hdf5plugin.BZip2(), "307")]
)
def test_a_filter_without_its_plug_in_is_named(tmp_path, leds, codec, name):
    said = refusal(write_dataset(tmp_path / "d.h5", STACK // 999, leds, chunks=(1, 18, 22), **codec))
    assert name in said and "HDF5_PLUGIN_PATH" in said and "damaged" not in said


def test_a_virtual_data_set_needs_all_its_sources(tmp_path, leds):
    layout = h5py.VirtualLayout(STACK.shape, "u2")
    for index, part in enumerate(np.split(STACK, 5)):
        with h5py.File(tmp_path / f"part{index}.h5", "w") as file:
            file["a"] = part
        layout[5 * index : 5 * index + 5] = h5py.VirtualSource(f"part{index}.h5", "a", part.shape)
    with h5py.File(write_dataset(tmp_path / "d.h5", STACK, leds), "a") as file:
        del file["frames"]
        file.create_virtual_dataset("frames", layout)
    gives(STACK, tmp_path / "d.h5")
    over_a_source = ("import", tmp_path / "d.h5", "-o", tmp_path / "part2.h5", "--overwrite")
    assert "is an input" in run(*over_a_source, code=2).stderr
    h5py.File(tmp_path / "part3.h5", "w").close()
    assert "part3.h5" in refusal(tmp_path / "d.h5")
    (tmp_path / "part1.h5").unlink()
    assert "part1.h5" in refusal(tmp_path / "d.h5")


def test_dark_frames_are_each_stacks_own_and_in_the_frames_colour(tmp_path):
    write_folder(tmp_path, "{n}.png", np.stack([BYTES // 9, BYTES, BYTES // 7], -1), with_pillow)
    stacks = ""
    for level, stage in ((3, "0 mm"), (5, "0.02 mm")):
        Image.new("RGB", (22, 18), (90, level, 60)).save(tmp_path / f"{level}.png")
        stacks += f'[[stack]]\npath = "frames"\ndark = "{level}.png"\nstage = ["{stage}", "0 um"]\n'
    imported(rig(tmp_path, stacks))
    assert imported((tmp_path / "imported.h5").rename(tmp_path / "d.h5"))["dark_frame"][
        ..., 0, 0
    ].tolist() == [[3], [5]]


def test_a_pattern_places_frames_and_gives_exposures(tmp_path, leds):
    (tmp_path / "frames").mkdir()
    kept = np.delete(np.arange(25), 7)
    for i in kept:
        tifffile.imwrite(tmp_path / "frames" / f"x{i % 5 - 2}_y{i // 5 - 2}_{i + 0.5}ms.tif", STACK[i])
    text = RIG.replace("[5, 5]", '[5, 5]\norder = "spiral"')
    data = imported(rig(tmp_path, 'path = "frames"\npattern = "x{col}_y{row}_{exposure}ms.tif"', text))
    np.testing.assert_array_equal(data["frames"], STACK[kept])
    np.testing.assert_allclose(data["led_positions_m"], leds[kept], atol=1e-12)
    assert data["exposures"].tolist() == (kept + 0.5).tolist() and "skip 1 of" in data["said"]


def test_a_list_pairs_files_with_leds_and_exposures(tmp_path, leds):
    write_folder(tmp_path, "img{n}.tif", STACK, tifffile.imwrite)
    order = np.random.default_rng(0).permutation(25)
    rows = [f"C:\\scan\\IMG{i + 1}.tif {1e3 * leds[i, 1]} {1e3 * leds[i, 0]} {i + 1}" for i in order]
    (tmp_path / "leds.txt").write_text("\n".join(["# file y_mm x_mm exposure", *rows]))
    data = imported(rig(tmp_path, 'path = "frames"', WITH_LIST))
    np.testing.assert_array_equal(data["frames"], STACK[order])
    np.testing.assert_allclose(data["led_positions_m"], leds[order], atol=1e-12)
    assert data["exposures"].tolist() == (order + 1).tolist()
    (tmp_path / "frames" / "img4.tif").unlink()
    assert "IMG4.tif" in refusal(tmp_path / "rig.toml")


def test_the_led_on_the_axis_and_one_place_in_two_units(tmp_path, leds):
    np.save(tmp_path / "a.npy", STACK)
    stacks = "".join(
        f'[[stack]]\npath = "a.npy"\nwavelength = "{nm} nm"\nstage = ["{x}", "0 m"]\n'
        for nm, x in ((500, "0.7 mm"), (600, "700 um"))
    )
    data = imported(rig(tmp_path, stacks, RIG.replace("[5, 5]", "[5, 5]\non_axis = 6")))
    assert data["frames"].shape[:2] == (1, 2)
    np.testing.assert_allclose(data["led_positions_m"], leds - leds[6], atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (r'path = "data\new"', "backslash"),
        (r'path = "C:\Users\me"', "backslash"),
        ('path = "a.npy"\ngamma = 2,2', "decimal comma"),
        ('path = "a.czi"', "bfconvert"),
        ('path = "a.npy"\n' + ".".join(['"a,"'] * 50000) + " = 1", "nested too deeply"),
        ('path = "a.npy"\n' + "".join(f"[a{i}.b]\n" for i in range(200000)), "limit"),
    ],
    ids=range(6),
)
def test_the_cause_is_named(tmp_path, keys, cause):
    np.save(tmp_path / "a.npy", STACK)
    assert cause in refusal(rig(tmp_path, keys))


@pytest.mark.parametrize(
    "text",
    [
        lambda: json.dumps({"led_position_list_cartesian": {i: [1, 2, 50] for i in range(100000)}}),
        lambda: json.dumps([{"x_mm": 1, "y_mm": 2}] * 300000),
        lambda: "x_mm,y_mm\n" + "1,2\n" * 3000000,
    ],
)
def test_lists_past_the_limit(tmp_path, text):
    np.save(tmp_path / "a.npy", STACK)
    (tmp_path / "leds.txt").write_text(text())
    assert "16384" in refusal(rig(tmp_path, 'path = "a.npy"', WITH_LIST))


@pytest.mark.parametrize(("file", "byte"), [("a.npy", 0), ("dark.npy", 2000)])
def test_sigterm_ends_a_slow_opening_or_averaging(tmp_path, file, byte):
    np.save(tmp_path / "a.npy", STACK)
    np.save(tmp_path / "dark.npy", STACK)
    source = rig(tmp_path, 'path = "a.npy"\ndark = "dark.npy"')
    with paused(file, byte, "import", source, "-o", tmp_path / "d.h5") as job:
        job.terminate()
        assert job.wait() == 75
    assert not list(tmp_path.glob("d.h5*"))


def test_faults_of_the_frames_and_the_stage_are_named(tmp_path, frames):
    def findings(stack, keys='path = "a.npy"'):
        np.save(tmp_path / "a.npy", stack)
        done = run("inspect", rig(tmp_path, keys))
        return " ".join((done.stdout + done.stderr).split())

    assert not re.search("Bayer|NaN|stage positions' unit", findings(frames))
    assert "Bayer mosaic" in findings(frames * np.tile([[1, 0.4], [0.4, 0.1]], (36, 44)))
    assert "NaN" in findings(np.where(np.arange(88) == 5, np.nan, frames))
    for step, cause in (("2 mm", "no fields overlap"), ("0.1 um", "on top of each other")):
        stacks = "".join(f'[[stack]]\npath = "a.npy"\nstage = ["{x}", "0 mm"]\n' for x in ("0 mm", step))
        assert cause in findings(frames, stacks)
