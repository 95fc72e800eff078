"""A microscope's description, as Dataset.info has it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core


def describe(
    frame_shape: Sequence[int],
    led_positions_m: ArrayLike,
    *,
    wavelength_m: float | Sequence[float],
    objective_na: float,
    magnification: float,
    camera_pixel_m: float,
    led_height_m: float,
    stage_positions_m: ArrayLike = ((0, 0),),
    exposures: ArrayLike = (),
    slide_thickness_m: float = 0,
    slide_index: float = 1.52,
    dark_level: float | None = None,
    saturation_level: float | None = None,
    patterns: ArrayLike | None = None,
) -> dict[str, Any]:
    """For a Slide. `frame_shape` is (rows, cols), and the rest is as in Dataset.from_arrays."""
    leds = np.asarray(led_positions_m, dtype=float)
    stage = np.asarray(stage_positions_m, dtype=float)
    wavelengths = np.atleast_1d(wavelength_m)
    if leds.ndim != 2 or leds.shape[1] not in (2, 3) or stage.shape[1:] != (2,):
        raise _core.InputError("led_positions_m must be [led, 2 or 3], and stage_positions_m [position, 2]")
    shares = None if patterns is None else np.asarray(patterns, dtype=float)
    if shares is not None and shares.shape[1:] != (len(leds),):
        raise _core.InputError(f"patterns are {shares.shape}; they must be [frame, {len(leds)}]")
    if len(frame_shape) != 2:
        raise _core.InputError(f"a frame's shape is {tuple(frame_shape)}; it must be (rows, cols)")
    levels = {"dark_level": dark_level, "saturation_level": saturation_level}
    return {
        "rows": frame_shape[0],
        "cols": frame_shape[1],
        "objective_na": objective_na,
        "magnification": magnification,
        "camera_pixel_m": camera_pixel_m,
        "led_height_m": led_height_m,
        "slide_thickness_m": slide_thickness_m,
        "slide_index": slide_index,
        "channels": [{"name": "", "wavelength_m": value} for value in wavelengths],
        "led_positions_m": np.pad(leds, ((0, 0), (0, 3 - leds.shape[1]))).tolist(),
        "stage_positions_m": stage.tolist(),
        "exposures": np.ravel(exposures).tolist(),
        **({} if shares is None else {"patterns": shares.tolist()}),
        **{name: value for name, value in levels.items() if value is not None},
    }


def as_json(info: Mapping[str, Any]) -> str:
    try:
        return json.dumps(dict(info), default=lambda value: np.asarray(value).tolist(), allow_nan=False)
    except ValueError as error:
        raise _core.InputError("the description holds a value that is not finite; correct it") from error


def require_axes(pixels: NDArray[Any], info: Mapping[str, Any], axes: str) -> None:
    sizes = {
        "position": len(info["stage_positions_m"]),
        "channel": len(info["channels"]),
        "led": len(info.get("patterns", info["led_positions_m"])),
        "row": info["rows"],
        "col": info["cols"],
    }
    shape = tuple(sizes[axis] for axis in axes.split(", "))
    if pixels.dtype.kind not in "uif" or (1,) * (len(shape) - pixels.ndim) + pixels.shape != shape:
        raise _core.InputError(
            f"frames are {pixels.dtype} {pixels.shape}; they must be real and "
            f"[{axes}], which is {shape} (leading axes of 1 can be left out)"
        )
