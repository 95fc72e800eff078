"""Exit 2 at once, with the file and the cause, and no result."""

import resource
import shutil
import struct
import zlib

import h5py
import numpy as np
import pytest
import scipy.io
import tifffile
from conftest import RIG, run, write_dataset


def under_a_memory_cap():
    resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))


@pytest.fixture
def refused(tmp_path):
    def check(path, cause, *options):
        before = set(tmp_path.iterdir())
        message = run(
            "reconstruct", path, "-o", tmp_path / "r.h5", *options, code=2, preexec_fn=under_a_memory_cap
        ).stderr.splitlines()[-1]
        assert cause in message
        assert options or str(tmp_path) in message
        assert set(tmp_path.iterdir()) == before

    return check


def replace(file, name, value=None, **options):
    del file[name]
    file.create_dataset(name, data=value, **options)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda f: replace(f, "frames", f["frames"][:24]), "24 frames but 25 LEDs"),
        (lambda f: f.attrs.pop("objective_na"), "'objective_na' is missing"),
        (lambda f: f.attrs.modify("wavelength_m", 520.0), "wavelength_m is 520, outside"),
        (lambda f: f.attrs.modify("wavelength_m", 0.52), "check its unit"),
        (lambda f: f.attrs.modify("camera_pixel_m", np.nan), "camera_pixel_m is nan"),
        (lambda f: f.attrs.create("magnification", "4x"), "must be a number"),
        (lambda f: f.attrs.modify("format_version", 3), "upgrade arcfpm"),
        (lambda f: replace(f, "frames", 0 * f["frames"][...]), "all frames are black"),
        (
            lambda f: replace(f, "frames", np.random.default_rng(0).normal(100, 2, (25, 72, 88))),
            "all frames are black",
        ),
        (lambda f: replace(f, "frames", np.full((25, 72, 88), np.nan)), "all frames are black"),
        (lambda f: replace(f, "frames", f["frames"][0]), "[led, row, col]"),
        (lambda f: replace(f, "frames", f["frames"][...] * 1j), "integer or floating-point"),
        (lambda f: replace(f, "led_positions_m", f["led_positions_m"][...] * 1e3), "check its unit"),
        (lambda f: replace(f, "led_positions_m", f["led_positions_m"][:, :2]), "[count, 3]"),
        (lambda f: f.pop("frames"), "/frames is missing"),
        (
            lambda f: replace(f, "frames", shape=(25, 10**6, 10**6), dtype="u2", chunks=(1, 64, 64)),
            "outside the limits",
        ),
        (
            lambda f: replace(f, "frames", shape=(10**8, 72, 88), dtype="u2", chunks=(1, 64, 64)),
            "outside the limits",
        ),
        (
            lambda f: replace(f, "frames", shape=(25, 16000, 16000), dtype="u2", chunks=(1, 64, 64)),
            "never written",
        ),
        (
            lambda f: replace(f, "led_positions_m", shape=(10**10, 3), dtype="f8", chunks=(64, 3)),
            "far too many",
        ),
    ],
)
def test_faulty_datasets(tmp_path, dataset, refused, change, cause):
    path = shutil.copy(dataset, tmp_path / "d.h5")
    with h5py.File(path, "r+") as file:
        change(file)
    refused(path, cause)


def test_truncated_damaged_and_absent_files(tmp_path, dataset, frames, leds, refused):
    (tmp_path / "d.h5").write_bytes(dataset.read_bytes()[:90000])
    refused(tmp_path / "d.h5", "truncated")
    (tmp_path / "d.h5").write_bytes(b"")
    refused(tmp_path / "d.h5", "not an HDF5 file")
    refused(tmp_path / "absent.h5", "no such file")
    refused(tmp_path, "write a rig file")
    write_dataset(tmp_path / "d.h5", frames, leds, chunks=(1, 72, 88), compression="gzip")
    with h5py.File(tmp_path / "d.h5") as file:
        offset = file["frames"].id.get_chunk_info(7).byte_offset
    with open(tmp_path / "d.h5", "r+b") as file:
        file.seek(offset + 40)
        file.write(b"\xff" * 30)
    refused(tmp_path / "d.h5", "damaged chunk")


def png_claiming(width, height):
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    return (
        b"\x89PNG\r\n\x1a\n"
        + chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, 2, 0, 0, 0))
        + chunk(b"IDAT", zlib.compress(bytes(99)))
    )


def test_headers_that_lie(tmp_path, frames, refused):
    def with_file(name, content):
        (tmp_path / name).write_bytes(content)
        (tmp_path / "rig.toml").write_text(RIG + f'path = "{name}"')
        return tmp_path / "rig.toml"

    refused(with_file("a.png", png_claiming(900000, 900000)), "outside the limits")
    refused(with_file("a.png", png_claiming(16000, 16000)), "damaged PNG")
    tifffile.imwrite(tmp_path / "a.tif", frames[0].astype("f8"), compression="zlib")
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as file:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            file.pages[0].tags[tag].overwrite(16000)
    refused(with_file("a.tif", (tmp_path / "a.tif").read_bytes()), "damaged TIFF")
    scipy.io.savemat(tmp_path / "a.mat", {"x": frames.transpose(1, 2, 0)})
    honest = (tmp_path / "a.mat").read_bytes()
    refused(
        with_file(
            "a.mat", honest.replace(struct.pack("<3i", 72, 88, 25), struct.pack("<3i", 9000, 9000, 25))
        ),
        "more than the file can hold",
    )
    refused(with_file("a.mat", honest[:-5000]), "truncated")


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        (
            "magnification",
            "magnifcation",
            "line 5: 'magnifcation' in [optics] is unknown; did you mean 'magnification'?",
        ),
        ('wavelength = "520 nm"', "wavelength_nm = 520", "did you mean 'wavelength'?"),
        ('"520 nm"', "520", "length with its unit"),
        ('"520 nm"', '"520 um"', "check its unit"),
        ("na = 0.1\n", "", "'na' in [optics] is missing"),
        ("[5, 5]", "[5, 6]", "25 frames but 30 LEDs"),
        ("[5, 5]", '[5, 5]\norder = "spirall"', "did you mean 'spiral'?"),
        ("0.1", "0,1", "line 4"),
        ("stack.tif", "$NOT_SET_ANYWHERE/x", "is not set"),
    ],
)
def test_faulty_rig_files(tmp_path, frames, refused, old, new, cause):
    tifffile.imwrite(tmp_path / "stack.tif", frames)
    (tmp_path / "rig.toml").write_text((RIG + 'path = "stack.tif"').replace(old, new))
    refused(tmp_path / "rig.toml", cause)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--iterations", "-3"], "iterations is -3"),
        (["--shard", "2/2"], "counts from 0"),
        (["--shard", "1"], "must be I/N"),
        (["--region", "80,0,20,20"], "inside the frames"),
        (["--without", "momentun"], "did you mean 'momentum'?"),
        (["--memory", "4"], "a size like"),
        (["--tile-size", "4000", "--pose", "nominal"], "too large"),
        (["--pose", "absent.json"], "absent.json: no such file"),
    ],
)
def test_faulty_options(dataset, refused, options, cause):
    refused(dataset, cause, *options)


def test_no_arcs_is_exit_4_and_reconstruct_goes_on(tmp_path, dataset):
    assert "arc" in run("calibrate", dataset, "-o", tmp_path / "p.json", "--method", "circles", code=4).stderr
    assert not list(tmp_path.iterdir())
    assert (
        "going on with the nominal pose"
        in run("reconstruct", dataset, "-o", tmp_path / "r.h5", "--method", "circles").stderr
    )


def test_no_device_is_exit_3_and_auto_says_why(tmp_path, dataset):
    hidden = {"env": {"CUDA_VISIBLE_DEVICES": "-1"}}
    run("reconstruct", dataset, "-o", tmp_path / "r.h5", "--backend", "cuda", code=3, **hidden)
    assert not list(tmp_path.iterdir())
    assert (
        "as there is no usable CUDA device"
        in run("reconstruct", dataset, "-o", tmp_path / "r.h5", "--pose", "nominal", **hidden).stderr
    )
    assert "cuda: skipped" in run("selftest", **hidden).stdout
