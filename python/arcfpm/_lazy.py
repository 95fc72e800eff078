"""An image that stays in its file until it is sliced."""

from __future__ import annotations

import operator
from collections.abc import Callable
from itertools import product
from types import EllipsisType
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import DTypeLike, NDArray

Index = SupportsIndex | slice | EllipsisType
# Takes the indices before the row, and then (x, y, width, height).
Reader = Callable[..., NDArray[np.float32]]
_PIXELS_PER_READ = 1 << 22


class LazyImage:
    """[channel, row, col] or [channel, plane, row, col], for integers and slices.

    It holds little more than what is asked for.
    """

    dtype = np.dtype(np.float32)

    def __init__(self, read: Reader, shape: tuple[int, ...]) -> None:
        self._read = read
        self.shape = shape
        self.ndim = len(shape)

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"LazyImage(shape={self.shape})"

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("the pixels are in a file, so they must be copied")
        return np.asarray(self[...], dtype=dtype)

    def __getitem__(self, key: Index | tuple[Index, ...]) -> NDArray[np.float32]:
        indices = self._expanded(key if isinstance(key, tuple) else (key,))
        *outer, rows, cols = map(_chosen, indices, self.shape)
        values = np.empty((*map(len, outer), len(rows), len(cols)), np.float32)
        if values.size:
            left, right = sorted((cols[0], cols[-1]))
            width = right - left + 1
            band = 1 if abs(rows.step) > 1 else max(1, _PIXELS_PER_READ // width)
            for plane, picture in zip(values.reshape(-1, len(rows), len(cols)), product(*outer), strict=True):
                for first in range(0, len(rows), band):
                    part = rows[first : first + band]
                    block = self._read(*picture, (left, min(part[0], part[-1]), width, len(part)))
                    plane[first : first + band] = block[:: rows.step, :: cols.step]
        return values[tuple(slice(None) if isinstance(index, slice) else 0 for index in indices)]

    def _expanded(self, key: tuple[Index, ...]) -> list[SupportsIndex | slice]:
        given = [index for index in key if not isinstance(index, EllipsisType)]
        if len(given) > self.ndim or len(key) > len(given) + 1:
            axes = "three axes: [channel," if self.ndim == 3 else "four axes: [channel, plane,"
            raise IndexError(f"an image has {axes} row, col]")
        at = next((i for i, index in enumerate(key) if index is Ellipsis), len(key))
        return [*given[:at], *[slice(None)] * (self.ndim - len(given)), *given[at:]]


def _chosen(index: SupportsIndex | slice, side: int) -> range:
    if isinstance(index, slice):
        return range(side)[index]
    place = range(side)[operator.index(index)]
    return range(place, place + 1)
