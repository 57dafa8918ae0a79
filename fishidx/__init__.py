"""Abundance indices and vessel calibration factors from tow and trip tables.

What this module exports is the whole public interface. Everything else is private.
"""

from fishidx.api import calibrate, check, report, select_species, simulate, standardize
from fishidx.errors import (
    DataError,
    FishidxError,
    FishidxWarning,
    ModelError,
    RunError,
    SpecError,
)
from fishidx.result import Result
from fishidx.version import __version__

__all__ = [
    "DataError",
    "FishidxError",
    "FishidxWarning",
    "ModelError",
    "Result",
    "RunError",
    "SpecError",
    "__version__",
    "calibrate",
    "check",
    "report",
    "select_species",
    "simulate",
    "standardize",
]
