"""Self-calibrating Fourier ptychographic microscopy."""

from ._commands import (
    calibrate,
    draft_rig,
    export,
    inspect,
    merge,
    propose_patterns,
    reconstruct,
    reconstruct_shard,
    refocus,
    report,
    result_table,
    simulate,
)
from ._core import CalibrationError, DeviceUnavailable, Error, InputError, Stopped
from ._core import version as _version
from ._data import Dataset, Pose, Result
from ._description import describe
from ._lazy import LazyImage
from ._slide import Slide

__version__ = _version()
__all__ = [
    "CalibrationError",
    "Dataset",
    "DeviceUnavailable",
    "Error",
    "InputError",
    "LazyImage",
    "Pose",
    "Result",
    "Slide",
    "Stopped",
    "calibrate",
    "describe",
    "draft_rig",
    "export",
    "inspect",
    "merge",
    "propose_patterns",
    "reconstruct",
    "reconstruct_shard",
    "refocus",
    "report",
    "result_table",
    "simulate",
]
