"""A slide with planes, through jobs, exports and Python."""

import arcfpm
import h5py
import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from conftest import RIG, run
from ome_zarr_models.v04.image import Image as OmeImage

ARRAYS = ("amplitude", "phase", "planes/amplitude", "planes/phase", "planes/z_m", "depth_map_um")


def assert_same(ours, theirs):
    with h5py.File(ours) as a, h5py.File(theirs) as b:
        for name in ARRAYS:
            np.testing.assert_array_equal(a[name][...], b[name][...], name)


def options_of(deep):
    return ("--pose", deep.with_name("pose.json"), "--depth-um", 120)


def test_every_colour_of_a_mosaic_has_its_cells_at_their_depths(deep):
    result = arcfpm.Result(deep)
    with h5py.File(deep.with_name("data.h5")) as file:
        truth, dark = file["truth/depth_um"][...], abs(file["truth/object"][...]) < 0.7
    rows, cols = np.nonzero(np.isfinite(truth) & dark)
    for found in result.depth_map_um:
        at = (rows * len(found) // len(truth), cols * found.shape[1] // truth.shape[1])
        assert np.mean(abs(found[at] - truth[rows, cols]) < 15) > 0.6
    assert np.ptp(result.planes_m) == pytest.approx(120e-6) and result.medium_index == 1


def test_shards_and_a_resumed_run_give_the_same_planes(tmp_path, deep):
    data = deep.with_name("data.h5")
    for shard in (0, 1):
        run("reconstruct", data, "-o", tmp_path / f"{shard}.h5", "--shard", f"{shard}/2", *options_of(deep))
    run("merge", tmp_path / "0.h5", tmp_path / "1.h5", "-o", tmp_path / "merged.h5")
    assert_same(tmp_path / "merged.h5", deep)

    solve = ("reconstruct", data, "-o", tmp_path / "r.h5", *options_of(deep))
    run(*solve, "--keep-tiles")
    (tmp_path / "r.h5").unlink()
    tiles = tmp_path / "r.h5.tiles"
    tiles.write_bytes(tiles.read_bytes()[: 2 * tiles.stat().st_size // 3])
    assert "depth_um" in run(*solve[:-1], 90, "--resume", code=2).stderr
    assert "resuming with" in run(*solve, "--resume").stderr
    assert_same(tmp_path / "r.h5", deep)


def test_a_followed_scan_gives_the_same_planes(tmp_path, deep):
    rig = RIG.replace("4 mm", "2.8 mm")
    with h5py.File(deep.with_name("data.h5")) as file:
        for position, channel in np.ndindex(2, 3):
            name = f"{position}_{channel}.tif"
            tifffile.imwrite(tmp_path / name, file["frames"][position, channel])
            stage = [f"{float(metres)!r} m" for metres in file["stage_positions_m"][position]]
            rig += (
                f'[[stack]]\npath = "{name}"\nwavelength = "{(630, 520, 465)[channel]} nm"\nstage = {stage}\n'
            )
    (tmp_path / "rig.toml").write_text(rig)
    run("reconstruct", tmp_path / "rig.toml", "-o", tmp_path / "plain.h5", *options_of(deep))
    said = run("reconstruct", tmp_path / "rig.toml", "-o", tmp_path / "r.h5", "--follow", *options_of(deep))
    assert len(said.stdout.splitlines()) == 2
    assert_same(tmp_path / "r.h5", tmp_path / "plain.h5")


@pytest.mark.parametrize("quantity", ["phase", "rgb"])
def test_both_ome_formats_have_a_z_axis(tmp_path, deep, quantity):
    for name in ("s.ome.tif", "s.ome.zarr", "s.ome.zarr"):
        run("export", deep, "-o", tmp_path / name, "--quantity", quantity, "--overwrite")
    with h5py.File(deep) as file:
        z_um, phase = 1e6 * file["planes/z_m"][...], file["planes/phase"][...]
    group = zarr.open_group(tmp_path / "s.ome.zarr", mode="r")
    scales = OmeImage.from_zarr(group).attributes.multiscales[0]
    scale, translation = scales.datasets[0].coordinateTransformations
    assert [axis.name for axis in scales.axes] == list("czyx")
    assert translation.translation[1] + scale.scale[1] * np.arange(len(z_um)) == pytest.approx(z_um)
    with tifffile.TiffFile(tmp_path / "s.ome.tif") as file:
        pixels = ome_types.from_xml(file.ome_metadata).images[0].pixels
        assert file.series[0].axes == ("ZYXS" if quantity == "rgb" else "ZCYX")
        stack = np.moveaxis(file.asarray(), 3 if quantity == "rgb" else 1, 0)
    assert pixels.physical_size_z == pytest.approx(z_um[1] - z_um[0])
    assert pixels.planes[-1].position_z == pytest.approx(z_um[-1])
    np.testing.assert_array_equal(group["0"][...], stack)
    assert (stack[:, 0] != stack[:, -1]).any() and (quantity == "rgb" or (stack == phase).all())


def test_an_export_can_be_one_picture(tmp_path, deep, result):
    with h5py.File(deep) as file:
        for flags, expected in (
            (["--all-in-focus"], file["amplitude"][...]),
            (["--plane", 1], file["planes/amplitude"][:, 1]),
        ):
            run("export", deep, "-o", tmp_path / "s.ome.tif", "--overwrite", *flags)
            np.testing.assert_array_equal(tifffile.imread(tmp_path / "s.ome.tif"), expected)
    assert "no plane 99" in run("export", deep, "-o", tmp_path / "a.png", "--plane", 99, code=2).stderr
    assert "no planes" in run("export", result, "-o", tmp_path / "a.png", "--plane", 0, code=2).stderr
    assert "--plane" in run("refocus", deep, "-o", tmp_path / "a.h5", "--distance-um", 5, code=2).stderr


def test_python_reads_planes_lazily(deep, result):
    opened = arcfpm.Result(deep)
    with h5py.File(deep) as file:
        phase = file["planes/phase"][...]
    planes = opened.planes("phase")
    assert planes.shape == phase.shape
    for key in (np.s_[1, 2], np.s_[:, ::-2, 5:40, ::3], np.s_[..., 7]):
        np.testing.assert_array_equal(planes[key], phase[key])
    unwrapped = opened.planes("unwrapped_phase")[0, 1]
    np.testing.assert_allclose(np.exp(1j * unwrapped), np.exp(1j * phase[0, 1]), atol=1e-5)
    assert arcfpm.Result(result).depth_map_um is None
    with pytest.raises(arcfpm.InputError, match="no planes"):
        arcfpm.Result(result).planes()


def test_a_depth_is_a_number_or_auto(tmp_path, dataset):
    found = arcfpm.reconstruct(dataset, tmp_path / "r.h5", pose="nominal", depth_um="auto", skip_planes=True)
    assert len(found.planes_m) == 0 and abs(np.nanmedian(found.depth_map_um)) < 5
    with pytest.raises(arcfpm.InputError, match="depth_um cannot be 'deep'"):
        arcfpm.reconstruct(dataset, depth_um="deep")
    said = run("reconstruct", dataset, "-o", tmp_path / "a.h5", "--depth-um", "2,5", code=2).stderr
    assert "decimal point" in said
