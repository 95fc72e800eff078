"""Flaws and users' mistakes, each put into a simulated stack of an 11x11 board."""

from collections.abc import Callable

import h5py
import numpy as np
from common import Array
from scipy import ndimage

Random = np.random.Generator
Change = Callable[[h5py.File, Array, Random], None]
DARK = 100.0


def near_axis(random: Random) -> int:
    """A frame that matters: one of the inner 7x7."""
    return int(11 * random.integers(2, 9) + random.integers(2, 8))


def snake_order(_file: h5py.File, frames: Array, _random: Random) -> None:
    rows = frames.reshape(11, 11, *frames.shape[1:])
    rows[1::2] = rows[1::2, ::-1].copy()


def mirrored_board(file: h5py.File, _frames: Array, _random: Random) -> None:
    file["led_positions_m"][:, 0] *= -1


def lost_frame(_file: h5py.File, frames: Array, random: Random) -> None:
    lost = int(random.integers(5, 115))
    frames[lost:-1] = frames[lost + 1 :].copy()


def late_frames(_file: h5py.File, frames: Array, random: Random) -> None:
    first = int(random.choice([0, int(random.integers(5, 115))]))
    frames[first + 1 :] = frames[first:-1].copy()
    if first == 0:
        frames[0] = random.normal(DARK, 2, frames[0].shape)


def swapped_frames(_file: h5py.File, frames: Array, random: Random) -> None:
    one = near_axis(random)
    other = one + 1 if random.random() < 0.8 else near_axis(random)
    frames[[one, other]] = frames[[other, one]]


def doubled_frame(_file: h5py.File, frames: Array, random: Random) -> None:
    one = near_axis(random)
    frames[one + 1] = frames[one]


def wrong_optics(file: h5py.File, _frames: Array, random: Random) -> None:
    name = random.choice(["magnification", "objective_na", "wavelength_m", "led_height_m"])
    file.attrs[name] *= random.choice([0.8, 0.9, 1.1, 1.25])


def wrong_offset(file: h5py.File, _frames: Array, random: Random) -> None:
    file.attrs["dark_level"] = random.choice([0, random.uniform(0, 3) * DARK])


def amplitude_for_intensity(_file: h5py.File, frames: Array, _random: Random) -> None:
    frames[...] = DARK + 100 * np.sqrt(np.maximum(frames - DARK, 0))


def stray_leds(file: h5py.File, frames: Array, random: Random) -> None:
    file["led_positions_m"][:, :2] += random.normal(0, random.uniform(1e-4, 4e-4), (len(frames), 2))


def clipping(_file: h5py.File, frames: Array, random: Random) -> None:
    np.minimum(frames, random.uniform(0.6, 0.9) * frames.max(), out=frames)


def uneven_brightness(_file: h5py.File, frames: Array, random: Random) -> None:
    frames[...] = (frames - DARK) * np.exp(random.normal(0, 0.15, (len(frames), 1, 1))) + DARK


def stray_light(_file: h5py.File, frames: Array, random: Random) -> None:
    frames += random.poisson(random.uniform(0, 1e-3 * frames.max(), (len(frames), 1, 1)), frames.shape)


def dust(file: h5py.File, frames: Array, random: Random) -> None:
    """Grains far out of focus, each a speckled disc under the LEDs around the direction that it reflects."""
    directions = file["led_positions_m"][:, :2] / file.attrs["led_height_m"] @ [1, 1j]
    y, x = np.indices(frames.shape[1:])
    white = np.quantile(frames[len(frames) // 2], 0.95)
    for _ in range(random.integers(1, 3)):
        row, col = random.uniform(0, frames.shape[1:])
        disc = np.clip(random.uniform(8, 25) - np.hypot(y - row, x - col), 0, 1)
        facet = random.uniform(0.16, 0.27) * np.exp(2j * np.pi * random.random())
        shares = random.uniform(0.005, 0.05) * np.exp(
            -(abs(directions - facet) ** 2) / (2 * random.uniform(0.02, 0.045) ** 2)
        )
        speckle = ndimage.gaussian_filter(random.standard_normal(frames.shape), (0, 2, 2))
        frames += random.poisson(
            white * shares[:, None, None] * disc * (1 + 0.5 * speckle / speckle.std()) ** 2
        )


CHANGES: tuple[Change, ...] = (
    snake_order,
    mirrored_board,
    lost_frame,
    late_frames,
    swapped_frames,
    doubled_frame,
    wrong_optics,
    wrong_offset,
    amplitude_for_intensity,
    stray_leds,
    clipping,
    uneven_brightness,
    stray_light,
    dust,
)


def apply(change: Change, file: h5py.File, random: Random) -> None:
    """Of a mosaic's fields, one is changed."""
    stacks = file["frames"]
    field = tuple(int(random.integers(count)) for count in stacks.shape[:-3])
    frames = stacks[field].astype(np.float64)
    change(file, frames, random)
    stacks[field] = np.clip(np.rint(frames), 0, 65535)
