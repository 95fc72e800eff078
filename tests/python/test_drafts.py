"""What `rig --from` proposes, and what a rig file with blanks is told."""

import re

import numpy as np
import pytest
import tifffile
from conftest import RIG, run
from PIL import Image
from test_containers import rig
from test_readers import STACK, imported, refusal


def drafted(folder, source):
    run("rig", "--from", source, "-o", "draft.toml", cwd=folder)
    return (folder / "draft.toml").read_text()


def filled(folder, draft):
    (folder / "draft.toml").write_text(
        re.sub(r'# (\w+) = +# FILL IN, like ("[^"]+"|[0-9.]+).*', r"\1 = \2", draft)
    )
    return folder / "draft.toml"


@pytest.mark.parametrize(("order", "on_axis"), [("spiral", 0), ("raster", 27), ("snake", 20)])
def test_a_drafted_rig_has_the_board_once_its_blanks_are_filled(tmp_path, order, on_axis):
    (tmp_path / "frames").mkdir()
    np.save(tmp_path / "a.npy", np.ones((64, 8, 8)))
    text = RIG.replace("[5, 5]", f'[8, 8]\norder = "{order}"\non_axis = {on_axis}')
    leds = imported(rig(tmp_path, 'path = "a.npy"', text))["led_positions_m"]
    for index, (x, y, _) in enumerate(leds):
        Image.new("L", (22, 18), 200 if np.hypot(x, y) < 7e-3 else 9).save(
            tmp_path / "frames" / f"{index}.png"
        )
    draft = drafted(tmp_path, "frames")
    assert "GUESSED" in draft
    np.testing.assert_allclose(imported(filled(tmp_path, draft))["led_positions_m"], leds, atol=1e-12)


def test_all_blanks_are_named_at_once(tmp_path):
    np.save(tmp_path / "a.npy", STACK)
    blanks = re.findall(r"# (\w+) = +# FILL IN", drafted(tmp_path, "a.npy"))
    said = refusal(tmp_path / "draft.toml")
    assert len(blanks) >= 6 and all(f"'{key}' in [" in said and f"{key} = " in said for key in blanks)


@pytest.mark.parametrize(
    ("size", "unit"), [(1625, "nm"), (1.625, "\u00b5m"), (0.001625, "mm"), (1.625, None)]
)
def test_omes_pixel_size_has_its_unit(tmp_path, size, unit):
    stated = f'PhysicalSizeX="{size}"' + (f' PhysicalSizeXUnit="{unit}"' if unit else "")
    description = (
        '<OME><Instrument><Objective ID="a" NominalMagnification="20" LensNA="0.4"/>'
        '<Objective ID="b" NominalMagnification="4" LensNA="0.13"/></Instrument>'
        f'<Image><ObjectiveSettings ID="b"/><Pixels {stated} SizeT="25"/></Image></OME>'
    )
    tifffile.imwrite(tmp_path / "a.tif", STACK, description=description.encode(), metadata=None)
    draft = drafted(tmp_path, "a.tif")
    assert 'camera_pixel = "6.5 um"' in draft and "na = 0.13" in draft


@pytest.mark.parametrize("name", ["img_y{y}_x{x}.tif", "x{x}_y{y}.tif", "scan2_row{y}_col{x}.tif"])
def test_names_with_a_row_and_a_column_get_a_pattern(tmp_path, leds, name):
    (tmp_path / "frames").mkdir()
    frames = np.where(np.hypot(leds[:, 0], leds[:, 1])[:, None, None] < 7e-3, STACK, STACK // 50)
    for i, frame in enumerate(frames):
        tifffile.imwrite(tmp_path / "frames" / name.format(y=15 + i // 5, x=15 + i % 5), frame)
    draft = drafted(tmp_path, "frames")
    assert re.search(r'^pattern = ".*\{row\}', draft, re.MULTILINE)
    data = imported(filled(tmp_path, draft))
    order = np.lexsort(data["led_positions_m"].T[:2])
    np.testing.assert_array_equal(data["frames"][order], frames)
    np.testing.assert_allclose(data["led_positions_m"][order], leds, atol=1e-12)


def test_the_drafts_line_for_rings_works_as_it_says(tmp_path):
    np.save(tmp_path / "a.npy", STACK[:9])
    rings = re.search(r"# (rings = .*)", drafted(tmp_path, "a.npy"))[1].replace(
        "start_deg = 0", "start_deg = 90"
    )
    text = RIG.replace('grid = [5, 5]\npitch = "4 mm"', rings)
    leds = imported(rig(tmp_path, 'path = "a.npy"', text))["led_positions_m"]
    np.testing.assert_allclose(leds[[1, 3], :2], [[0, 9e-3], [-9e-3, 0]], atol=1e-12)
