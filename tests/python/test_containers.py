"""The same frames give the same result, whatever they come in."""

import json
import os

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from conftest import RIG, image_of, run, write_dataset
from PIL import Image


@pytest.fixture
def same(tmp_path, result):
    def check(path):
        done = run("reconstruct", path, "-o", tmp_path / "r.h5", "--pose", "nominal", "--overwrite")
        assert abs(image_of(tmp_path / "r.h5") - image_of(result)).max() < 1e-3
        return done.stderr

    return check


def rig(folder, frames_table, text=RIG):
    (folder / "rig.toml").write_text(text + frames_table)
    return folder / "rig.toml"


def write_folder(folder, name, images, save):
    (folder / "frames").mkdir()
    for index, image in enumerate(images):
        save(folder / "frames" / name.format(n=index + 1, row=index // 5, col=index % 5), image)


def with_pillow(path, image):
    Image.fromarray(image).save(path)


@pytest.mark.parametrize("dtype", ["u2", ">u2", "i2", "i4", "u4", "i8", "f2", "f4", "f8"])
@pytest.mark.parametrize("chunked", [False, True])
def test_hdf5_types(tmp_path, frames, leds, same, dtype, chunked):
    layout = {"chunks": (1, 32, 50), "compression": "gzip", "shuffle": True} if chunked else {}
    same(write_dataset(tmp_path / "d.h5", frames.astype(dtype), leds, **layout))


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (4, 16, 16)},
        {"chunks": (1, 72, 88), "compression": "lzf", "shuffle": True},
        {"compression": "gzip", "fletcher32": True},
    ],
)
def test_hdf5_layouts(tmp_path, frames, leds, same, layout):
    same(write_dataset(tmp_path / "d.h5", frames.astype("u2"), leds, **layout))


@pytest.mark.parametrize(
    ("name", "convert", "save"),
    [
        ("img{n}.png", lambda f: f, with_pillow),
        ("{row},{col}.png", lambda f: f.astype("u2"), with_pillow),
        ("rgba_{n}.png", lambda f: np.dstack([f // 9, f, f // 7, np.full_like(f, 255)]), with_pillow),
        ("test v1.2 ({n}).TIF", lambda f: f, tifffile.imwrite),
        (
            "{n}.tiff",
            lambda f: f.astype(">u2"),
            lambda p, f: tifffile.imwrite(p, f, tile=(32, 48), compression="zlib"),
        ),
        (
            "{n}.tif",
            lambda f: np.stack([f, f // 5, f // 5]),
            lambda p, f: tifffile.imwrite(p, f, photometric="rgb", planarconfig="separate"),
        ),
        ("{n}.tif", lambda f: f.astype("f4"), tifffile.imwrite),
    ],
)
def test_folders_with_stray_files(tmp_path, frames, same, name, convert, save):
    write_folder(tmp_path, name, map(convert, frames), save)
    (tmp_path / "frames" / "readme.txt").write_text("notes")
    with_pillow(tmp_path / "frames" / "white light.png", frames[0, :20, :20])
    assert "left out 1 like 'white light.png'" in same(rig(tmp_path, 'path = "frames"'))


def test_jpeg_is_read_as_its_decoder_gives_it(tmp_path, frames):
    write_folder(tmp_path, "{n}.jpg", np.repeat(frames[..., None], 3, -1), with_pillow)
    run("import", rig(tmp_path, 'path = "frames"\ncolour = "green"'), "-o", tmp_path / "d.h5")
    with h5py.File(tmp_path / "d.h5") as file:
        assert (
            abs(
                file["frames"][11].astype(int) - np.array(Image.open(tmp_path / "frames" / "12.jpg"))[..., 1]
            ).max()
            <= 1
        )


def test_pages_of_a_tiff_and_import(tmp_path, frames, same):
    tifffile.imwrite(tmp_path / "stack.tif", frames)
    run("import", rig(tmp_path, 'path = "stack.tif"'), "-o", tmp_path / "d.h5")
    same(tmp_path)
    same(tmp_path / "d.h5")


def test_raw_files(tmp_path, frames, same):
    write_folder(
        tmp_path,
        "{n}.raw",
        frames,
        lambda path, frame: path.write_bytes(b"head" + frame.astype(">u2").tobytes()),
    )
    same(
        rig(
            tmp_path,
            'path = "frames"\n'
            'raw = {rows = 72, cols = 88, type = "uint16", header_bytes = 4, big_endian = true}',
        )
    )
    frames.tofile(tmp_path / "all.raw")
    same(rig(tmp_path, 'path = "all.raw"\nraw = {rows = 72, cols = 88, type = "uint8"}'))


def test_bayer_mosaic(tmp_path, frames, same):
    mosaic = np.full((25, 144, 176), 9, "u1")
    mosaic[:, 1::2, 0::2] = frames
    tifffile.imwrite(tmp_path / "stack.tif", mosaic)
    same(
        rig(tmp_path, 'path = "stack.tif"\nbayer = "GRBG"\ncolour = "blue"', RIG.replace("6.5 um", "3.25 um"))
    )


def test_a_dark_frame_is_subtracted(tmp_path, frames):
    pattern = np.random.default_rng(0).integers(0, 60, frames.shape[1:]).astype("u2")
    for name, extra in (("plain", 0 * pattern), ("patterned", pattern)):
        tifffile.imwrite(tmp_path / "stack.tif", frames + extra)
        tifffile.imwrite(tmp_path / "dark.tif", np.stack([extra + 3, extra + 5]), photometric="minisblack")
        run(
            "import",
            rig(tmp_path, 'path = "stack.tif"\ndark = "dark.tif"\nsaturation_level = 999'),
            "-o",
            tmp_path / "d.h5",
            "--overwrite",
        )
        run("reconstruct", tmp_path / "d.h5", "-o", tmp_path / f"{name}.h5", "--pose", "nominal")
    assert abs(image_of(tmp_path / "plain.h5") - image_of(tmp_path / "patterned.h5")).max() < 1e-3


@pytest.mark.parametrize("orientation", range(8))
def test_ptylab(tmp_path, frames, leds, same, orientation):
    stored = frames[:, :: -1 if orientation & 2 else 1, :: -1 if orientation & 1 else 1]
    with h5py.File(tmp_path / "p.hdf5", "w") as file:
        file["ptychogram"] = (stored.transpose(0, 2, 1) if orientation & 4 else stored).astype("f4")
        file["encoder"] = leds[:, 1::-1].T if orientation % 2 else leds[:, 1::-1]
        file.update(
            {
                "wavelength": [[520e-9]],
                "dxd": 6.5e-6,
                "zled": 0.07,
                "magnification": 4,
                "NA": 0.1,
                "orientation": orientation,
            }
        )
    same(tmp_path / "p.hdf5")


def save_mat73(path, variables):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            file[name] = np.atleast_2d(value).astype("f8").T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_matlab(tmp_path, frames, same, save):
    stack = frames.transpose(1, 2, 0)
    save(
        tmp_path / "zheng.mat",
        {"imlow_HDR": np.sqrt(stack.astype(float)), "wlength": 520e-9, "z": np.uint8(0)},
    )
    same(rig(tmp_path, 'path = "zheng.mat"', RIG.replace('wavelength = "520 nm"', "")))
    save(tmp_path / "own.mat", {"mine": stack, "other": stack // 2})
    same(rig(tmp_path, 'path = "own.mat"\nvariable = "mine"'))
    assert "set 'variable'" in run("inspect", rig(tmp_path, 'path = "own.mat"'), code=2).stderr


def test_waller_and_caltech_layouts(tmp_path, frames, leds, same):
    directions = leds[:, :2] / np.sqrt(0.07**2 + np.sum(leds**2, axis=1, keepdims=True))
    metadata = {
        "objective": {"na": 0.1, "mag": 2, "system_mag": 2},
        "camera": {"pixel_size_um": 6.5},
        "illumination": {"wavelength_um": 0.52, "z_distance_mm": 70},
        "source_list": {"na_design": directions},
    }
    scipy.io.savemat(
        tmp_path / "w.mat", {"data": frames.transpose(1, 2, 0), "metadata": metadata}, do_compression=True
    )
    assert "description alone" in same(tmp_path / "w.mat")
    save_mat73(
        tmp_path / "c.mat",
        {
            "I_low": frames.transpose(1, 2, 0),
            "na_calib": directions,
            "na_cal": 0.1,
            "dpix_c": 6.5,
            "mag": 4,
            "lambda": 0.52,
        },
    )
    facts = json.loads(run("inspect", tmp_path / "c.mat", "--json").stdout)
    assert np.allclose(facts["led_directions_na"], -directions)
    assert np.allclose(
        [facts["sample_pixel_um"], *facts["wavelengths_nm"], *facts["frame_px"]], [1.625, 520, 88, 72]
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_rig_and_list_as_windows_saves_them(tmp_path, frames, leds, same, encoding):
    tifffile.imwrite(tmp_path / "stack.tif", frames)
    rows = [f"{x * 1e3:.1f};{y * 1e3:.1f}".replace(".", ",") for x, y, _ in leds]
    (tmp_path / "leds.csv").write_text("\r\n".join(["Board", "X (mm);Y (mm)", *rows]), encoding=encoding)
    text = (
        RIG.replace('grid = [5, 5]\npitch = "4 mm"', 'List = "leds.csv"')
        .replace("6.5 um", "6,5 \u00b5m")
        .replace("[optics]", "[OPTICS]")
    )
    (tmp_path / "rig.toml").write_text(text + 'path = "$WHERE/stack.tif"', encoding=encoding, newline="\r\n")
    os.environ["WHERE"] = str(tmp_path)
    same(tmp_path / "rig.toml")


def test_gamma_is_undone(tmp_path, frames, same):
    tifffile.imwrite(tmp_path / "stack.tif", (frames.astype(float) ** (1 / 2.2)).astype("f4"))
    same(rig(tmp_path, 'path = "stack.tif"\ngamma = 2.2'))


def test_a_flat_frame_survives_import(tmp_path, frames):
    tifffile.imwrite(tmp_path / "stack.tif", frames)
    tifffile.imwrite(tmp_path / "flat.tif", frames[12])
    run("import", rig(tmp_path, 'path = "stack.tif"\nflat = "flat.tif"'), "-o", tmp_path / "d.h5")
    with h5py.File(tmp_path / "d.h5") as file:
        np.testing.assert_array_equal(file["flat_frame"][0], frames[12])
