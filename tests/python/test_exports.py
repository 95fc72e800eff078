"""OME-Zarr, slides for OpenSlide, regions, and results in Python."""

import io
import shutil

import arcfpm
import h5py
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from conftest import HOSTILE, RIG, run
from ome_zarr_models.v04.image import Image as OmeImage
from PIL import Image


@pytest.mark.parametrize("quantity", ["amplitude", "phase", "rgb"])
def test_ome_zarr_is_valid_and_reads_back_equal(tmp_path, colour, quantity):
    options = ("--quantity", quantity, "--region", "20,8,1100,900")
    run("export", colour, "-o", tmp_path / "s.ome.zarr", *options)
    assert [path.name for path in tmp_path.iterdir()] == ["s.ome.zarr"]
    group = zarr.open_group(tmp_path / "s.ome.zarr", mode="r")
    attributes = OmeImage.from_zarr(group).attributes
    scale, translation = attributes.multiscales[0].datasets[2].coordinateTransformations
    assert scale.scale == pytest.approx([1, 0.5, 0.5])
    assert translation.translation == pytest.approx([0, 9.5 * 0.125, 21.5 * 0.125])
    assert attributes.multiscales[0].axes[2].unit == "micrometer"
    pixels = ome_types.from_xml(tmp_path / "s.ome.zarr" / "OME" / "METADATA.ome.xml").images[0].pixels
    assert (pixels.size_c, pixels.size_y, pixels.size_x) == group["0"].shape
    assert (pixels.physical_size_x, len(pixels.channels)) == (0.125, 3)
    if quantity == "rgb":
        run("export", colour, "-o", tmp_path / "s.ome.tif", *options)
        expected = tifffile.imread(tmp_path / "s.ome.tif").transpose(2, 0, 1)
    else:
        assert attributes.omero.channels[1].label == HOSTILE + "540"
        with h5py.File(colour) as file:
            expected = file[quantity][:, 8:908, 20:1120]
    np.testing.assert_array_equal(group["0"][...], expected)
    misses = abs(group["2"][...] - expected.reshape(3, 225, 4, 275, 4).mean(axis=(2, 4)))
    assert np.quantile(misses, 0.99) < (1.1 if quantity == "rgb" else 0.01)


def test_only_an_earlier_export_is_replaced_and_only_if_asked(tmp_path, result):
    output = tmp_path / "s.ome.zarr"
    output.mkdir()
    (output / "thesis.txt").write_text("mine")
    assert "not an earlier export" in run("export", result, "-o", output, "--overwrite", code=2).stderr
    (output / "thesis.txt").unlink()
    output.rmdir()
    run("export", result, "-o", output)
    assert "--overwrite" in run("export", result, "-o", output, code=2).stderr
    run("export", result, "-o", f"{output}/", "--overwrite", "--region", "0,0,9,7")
    assert zarr.open_group(output, mode="r")["0"].shape == (1, 7, 9)
    inside = shutil.copy(result, output)
    assert "holds the result" in run("export", inside, "-o", output, "--overwrite", code=2).stderr
    assert (
        "region" in run("export", result, "-o", tmp_path / "a.png", "--region", "0,0,9999,7", code=2).stderr
    )
    assert list(tmp_path.iterdir()) == [output]


def draw_labels(output):
    zarr.open_group(output, mode="a").create_group("labels").create_array("cells", data=np.ones((4, 4), "u1"))


def put_raw_frames(output):
    shutil.rmtree(output)
    group = zarr.open_group(output, mode="w", zarr_format=2)
    group.create_array("0", data=np.ones((2, 4, 4)), chunk_key_encoding={"name": "v2", "separator": "/"})


@pytest.mark.parametrize(
    "change",
    [
        draw_labels,
        put_raw_frames,
        lambda output: zarr.open_group(output, mode="a").attrs.update(diagnosis="mine"),
        lambda output: (output / "0" / "notes.txt").write_text("mine"),
    ],
)
def test_a_zarr_with_anything_of_someone_elses_is_kept(tmp_path, result, change):
    output = tmp_path / "s.ome.zarr"
    run("export", result, "-o", output)
    change(output)
    before = {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}
    assert "did not write" in run("export", result, "-o", output, "--overwrite", code=2).stderr
    assert {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")} == before


def test_a_slide_has_the_thumbnail_and_the_colours_that_bio_formats_counts_on(tmp_path, colour):
    run("export", colour, "-o", tmp_path / "s.svs")
    with tifffile.TiffFile(tmp_path / "s.svs") as file:
        assert [page.is_tiled for page in file.pages] == [True, False, True, True, True]
        assert all(page.photometric == tifffile.PHOTOMETRIC.RGB for page in file.pages)
        pictures = []
        for page in (file.pages[1], file.pages[4]):
            file.filehandle.seek(page.dataoffsets[0])
            pictures.append(Image.open(io.BytesIO(file.filehandle.read(page.databytecounts[0]))))
    assert pictures[0].size == (72, 59) and bytes(layer[0] for layer in pictures[1].layer) == b"RGB"
    assert abs(np.array(pictures[0], float) - np.array(pictures[1].reduce(2))[:59, :72]).mean() < 4


def test_pictures_are_white_where_nothing_was_scanned(tmp_path, frames):
    np.save(tmp_path / "a.npy", frames)
    stacks = "".join(f'[[stack]]\npath = "a.npy"\nstage = ["{at} um", "{at} um"]\n' for at in (0, 100))
    (tmp_path / "rig.toml").write_text(RIG + stacks)
    result = arcfpm.reconstruct(tmp_path / "rig.toml", tmp_path / "r.h5", pose="nominal", iterations=2)
    assert (result.amplitude[0, :40, -40:] == 0).all()
    for name in ("a.png", "a.svs"):
        run("export", tmp_path / "r.h5", "-o", tmp_path / name)
        picture = np.array(Image.open(tmp_path / name))
        assert picture[:40, -40:].min() == 255 and picture[:40, :40].mean() < 240


def test_openslide_reads_the_slide_with_its_scale(tmp_path, colour, large):
    openslide = pytest.importorskip("openslide", exc_type=(ImportError, OSError))
    run("export", colour, "-o", tmp_path / "s.svs")
    run("export", colour, "-o", tmp_path / "s.png", "--quantity", "rgb")
    expected = np.array(Image.open(tmp_path / "s.png")).astype(float)
    with openslide.OpenSlide(tmp_path / "s.svs") as slide:
        assert slide.level_dimensions == ((1144, 936), (572, 468), (286, 234), (143, 117))
        assert slide.associated_images["thumbnail"].size == (72, 59)
        assert (
            float(slide.properties["openslide.mpp-x"]) == float(slide.properties["openslide.mpp-y"]) == 0.125
        )
        assert abs(np.array(slide.read_region((0, 0), 0, (1144, 936)))[..., :3] - expected).mean() < 1.5
        quarter = np.array(slide.read_region((0, 0), 2, (286, 234)))[..., :3]
        assert abs(quarter - expected.reshape(234, 4, 286, 4, 3).mean(axis=(1, 3))).mean() < 3
    run("export", large, "-o", tmp_path / "grey.svs", "--region", "5,6,300,200")
    with openslide.OpenSlide(tmp_path / "grey.svs") as slide:
        assert slide.dimensions == (300, 200)


def test_the_stored_pyramid_holds_means(large):
    with h5py.File(large) as file:
        unwrapped = file["phase"][0] + 2 * np.pi * file["phase_turns"][0]
        for name, values in (("amplitude", file["amplitude"][0]), ("unwrapped_phase", unwrapped)):
            means = values.reshape(117, 16, 143, 16).mean(axis=(1, 3))
            np.testing.assert_allclose(file[f"pyramid/{name}_16"][0], means, atol=1e-5)


def test_lazy_slices_are_numpys(colour):
    result = arcfpm.Result(colour)
    with h5py.File(colour) as file:
        phase = file["phase"][...]
    lazy = result.lazy("phase")
    for key in np.s_[
        1, (..., 7), (-1, 5, 6), (slice(None), slice(900, 20, -7), slice(3, None, 5)), (0, slice(5, 5))
    ]:
        np.testing.assert_array_equal(lazy[key], phase[key], strict=True)
    np.testing.assert_array_equal(lazy[2, ::-1, -50:], phase[2, ::-1, -50:])
    np.testing.assert_array_equal(np.asarray(lazy), phase)
    with pytest.raises(IndexError):
        lazy[3]
    picture = Image.open(io.BytesIO(result._repr_png_()))
    assert picture.size == (572, 234) and np.std(picture) > 10
