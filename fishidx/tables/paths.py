"""The files that a table's paths, globs and folders stand for."""

import glob
import os
import re
from pathlib import Path, PurePath

from fishidx.base.errors import DataError, SpecError
from fishidx.base.labels import natural_order
from fishidx.base.messages import note, warn
from fishidx.base.text import listing, suggest

# What Excel, Spark and Hadoop leave beside the data.
_LEFT_OVER = re.compile(
    r"~\$.*|_SUCCESS|_(common_)?metadata|_(started|committed)_.*|_temporary|_delta_log"
    r"|_spark_metadata|.*\.crc"
)
_DOCUMENT = re.compile(
    r"(read.?me|licen[cs]e|copying|citation|disclaimer|changelog)([-_ ][^.]*)?(\.txt)?"
    r"|notes?(\.txt)?|thumbs\.db"
    r"|.*\.(pdf|docx?|rtf|odt|md|html?|xml|json|ya?ml|png|jpe?g|ini|r|py|sas|sql|log)",
    re.I,
)


def expand(patterns: list[str]) -> list[Path]:
    """The files and folders that paths and globs stand for, each once."""
    paths: dict[Path, Path] = {}
    for pattern in patterns:
        names = [pattern] if os.path.exists(pattern) else _glob(pattern)  # noqa: PTH110
        if not names:
            folder, name = os.path.split(pattern)
            nearby = os.listdir(folder) if os.path.isdir(folder) else []  # noqa: PTH112, PTH208
            hint = suggest(name, nearby)
            hint = hint if hint.startswith("Did") else "Paths are relative to the spec."
            raise SpecError(f"there is no file {pattern}. {hint}")
        paths |= {Path(name).resolve(): Path(name) for name in sorted(names, key=natural_order)}
    return list(paths.values())


def _glob(pattern: str) -> list[str]:
    """Brackets in a folder that exists are part of its name."""
    root = next(filter(os.path.isdir, Path(pattern).parents), None)
    if root is None:
        return []
    names = glob.glob(str(Path(pattern).relative_to(root)), root_dir=root, recursive=True)  # noqa: PTH207
    return [str(root / name) for name in names if not is_hidden(Path(name))]


def folders_searched(pattern: str) -> list[Path]:
    """Where a new file or folder could add a match to a glob."""
    folders: list[Path] = []
    for parent in Path(pattern).parents:
        if os.path.isdir(parent):  # noqa: PTH112
            return [*folders, parent]
        folders += filter(Path.is_dir, map(Path, sorted(_glob(str(parent)))))
    return folders


def is_hidden(path: PurePath) -> bool:
    """Whether a path within a folder or a zip file is a program's own."""
    return any(
        (part.startswith(".") and part != "..") or part == "__MACOSX" or _LEFT_OVER.fullmatch(part)
        for part in path.parts
    )


def is_document(path: PurePath) -> bool:
    """Whether a file that comes with tables is plainly none itself."""
    return bool(_DOCUMENT.fullmatch(path.name))


def contents(folder: Path) -> list[Path]:
    """The files and subfolders of a Parquet data set. As in Arrow and Spark, `_` hides one."""
    inner = (path.relative_to(folder) for path in folder.rglob("*"))
    visible = (path for path in inner if not is_hidden(path))
    shown = [str(path) for path in visible if all(p[0] != "_" or "=" in p for p in path.parts)]
    return [folder / name for name in sorted(shown, key=natural_order)]


def table_files(patterns: list[str]) -> dict[Path, str]:
    """Each file of a table, with as much of its path as tells it from the others."""
    paths = {
        file.resolve(): file
        for path in expand(patterns)
        for file in (_parquet_files(path) if path.is_dir() else [path])
    }
    files = list(paths.values())
    if any(map(is_document, files)) and any(map(_is_parquet, files)):  # as a glob may find them
        files = _without_documents(files)
    if len({file.name for file in files}) == len(files):
        return {file: file.name for file in files}
    shared = len(os.path.commonprefix([file.parts for file in files]))  # noqa: RUF071
    return {file: PurePath(*file.parts[shared:]).as_posix() for file in files}


def _parquet_files(folder: Path) -> list[Path]:
    files = [path for path in contents(folder) if path.is_file()]
    parquet = list(filter(_is_parquet, files))
    others = [path.relative_to(folder) for path in sorted(set(files) - set(parquet))]
    if strays := [path.as_posix() for path in others if not is_document(path)]:
        raise DataError(
            f"{folder}: a folder is read as Parquet files, and it holds {listing(strays, 3)}. Move "
            f"what is not data away, or name the files with a glob, such as {folder.name}/*"
            f"{(parquet[0] if parquet else Path(strays[0])).suffix}."
        )
    if not parquet:
        raise DataError(f"{folder}: the folder holds no Parquet file. Name the table's file.")
    if (folder / "_delta_log").is_dir():
        warn(
            f"{folder.name} is a Delta table. All its files are read, with any rows that were "
            "since replaced or deleted. Export it as plain Parquet."
        )
    return _without_documents(files)


def _without_documents(files: list[Path]) -> list[Path]:
    documents = [path for path in files if is_document(path) and not _is_parquet(path)]
    if documents:
        note(f"{listing((path.name for path in documents), 3)} is not Parquet, and is not read.")
    return [path for path in files if path not in documents]


def _is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix.lower() == ".parquet" or file.read(4) == b"PAR1"
    except OSError:
        return True  # reading it gives the error
