"""Frames from memory, field by field."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._commands import Option, PoseChoice, pose_text
from ._data import Path, Result
from ._description import as_json, require_axes


class Slide:
    """Solves fields as a camera loop hands them over, to the same result as reconstruct().

    `info` comes from describe() or Dataset.info, and has all stage positions. `dark` and `flat` are
    [row, col] or [channel, row, col].
    """

    def __init__(
        self,
        info: Mapping[str, Any],
        output: Path,
        *,
        pose: PoseChoice = "auto",
        dark: ArrayLike | None = None,
        flat: ArrayLike | None = None,
        **options: Option,
    ) -> None:
        self._info = dict(info)
        self._output = output
        self._core = _core.Slide(
            as_json(info),
            output,
            pose_text(pose, output),
            self._by_channel(dark),
            self._by_channel(flat),
            options,
        )

    def _by_channel(self, image: ArrayLike | None) -> NDArray[np.float32]:
        if image is None:
            return np.zeros(0, np.float32)
        pixels = np.asarray(image)
        if pixels.ndim == 2:
            pixels = np.stack([pixels] * len(self._info["channels"]))
        require_axes(pixels, self._info, "channel, row, col")
        return np.ascontiguousarray(pixels, dtype=np.float32)

    def add(self, position: int, frames: ArrayLike) -> list[dict[str, Any]]:
        """Solves [led, row, col] or [channel, led, row, col], after which the array may be used again.

        Returns the verdicts of the fields that it finished: none until there is one to learn the microscope
        on, and then all that have waited. A field that is given again replaces the old one.
        """
        pixels = np.asarray(frames)
        require_axes(pixels, self._info, "channel, led, row, col")
        kind = pixels.dtype if pixels.dtype in (np.uint8, np.uint16) else np.dtype(np.float32)
        return [
            json.loads(line) for line in self._core.add(position, np.ascontiguousarray(pixels, dtype=kind))
        ]

    @property
    def missing(self) -> list[int]:
        """The positions that it has not been given, in this run or in one that it resumes."""
        return self._core.missing()

    def finish(self) -> Result:
        self._core.finish()
        return Result(self._output)

    def close(self) -> None:
        """Lets go of the output. The tiles of an unfinished slide are kept for resume=True."""
        self._core.close()

    def __enter__(self) -> Slide:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
