"""The index as assessment models read it. A format is one function in `formats.py`."""

import pandas as pd

from fishidx.base.errors import SpecError
from fishidx.base.text import suggest
from fishidx.reporting.exports import formats  # noqa: F401 (which fills FORMATS)
from fishidx.reporting.exports.series import FORMATS, Files, times, usable
from fishidx.reporting.groups import Group
from fishidx.spec.inapplicable import is_changed
from fishidx.spec.load import LoadedSpec
from fishidx.spec.settings.report import Export


def export_files(groups: list[Group], settings: Export) -> Files:
    """A group that failed keeps its fleet number, so that the others' never shift."""
    fitted = [group for group in groups if not group.failure("index")]
    times_of = [times(group.tables["index"], settings) for group in fitted]
    pairs = zip(fitted, times_of, strict=True)
    rows = [usable(group, settings, when) for group, when in pairs if when]
    if len(rows) < len(fitted):
        return {}
    series = pd.concat(rows, ignore_index=True)
    names = {settings.fleet + group.number - 1: group.name or "index" for group in groups}
    return FORMATS[settings.format].write(series, names, settings)


def check_exports(loaded: LoadedSpec, review: bool) -> None:
    """Refuse an unknown format and, if `review`, say which keys a format has no place for."""
    optional = sorted({key for export in FORMATS.values() for key in export.keys})
    for i, export in enumerate(loaded.spec.report.exports if loaded.spec.report else []):
        if (name := export.format) not in FORMATS:
            with loaded.at("report", "exports", i, "format"):
                raise SpecError(f"`{name}` is not one of the choices. {suggest(name, FORMATS)}")
        for key in optional if review else []:
            path: list[str | int] = ["report", "exports", i, key]
            if key not in FORMATS[name].keys and is_changed(loaded.spec, path):
                loaded.does_not_apply(path, f"`{name}` has no place for it")
