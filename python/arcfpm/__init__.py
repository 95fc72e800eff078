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
    simulate,
)
from ._core import CalibrationError, DeviceUnavailable, Error, InputError
from ._core import version as _version
from ._data import Dataset, Pose, Result
from ._lazy import LazyImage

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
    "calibrate",
    "draft_rig",
    "export",
    "inspect",
    "merge",
    "propose_patterns",
    "reconstruct",
    "reconstruct_shard",
    "refocus",
    "report",
    "simulate",
]
