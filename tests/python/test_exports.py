"""OME-Zarr, slides for OpenSlide, regions, and results in Python."""

import io
import shutil

import arcfpm
import h5py
import numpy as np
import pytest
import tifffile
import zarr
from conftest import HOSTILE, run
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


def test_openslide_reads_the_slide_with_its_scale(tmp_path, colour, large):
    openslide = pytest.importorskip("openslide", exc_type=(ImportError, OSError))
    run("export", colour, "-o", tmp_path / "s.svs")
    run("export", colour, "-o", tmp_path / "s.png", "--quantity", "rgb")
    expected = np.array(Image.open(tmp_path / "s.png")).astype(float)
    with openslide.OpenSlide(tmp_path / "s.svs") as slide:
        assert slide.level_dimensions == ((1144, 936), (572, 468), (286, 234), (143, 117))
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
