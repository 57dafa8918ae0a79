"""Abundance indices and vessel calibration factors from tow and trip tables.

What this module exports is the whole public interface. Everything else is private.
"""

from fishidx.base.errors import (
    DataError,
    FishidxError,
    FishidxWarning,
    ModelError,
    RunError,
    SpecError,
)
from fishidx.base.result import Result
from fishidx.base.version import __version__
from fishidx.commands.api import (
    calibrate,
    check,
    report,
    run,
    select_species,
    simulate,
    standardize,
)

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
    "run",
    "select_species",
    "simulate",
    "standardize",
]
