"""`fishidx examples`: write out the worked examples with their data."""

from pathlib import Path

from fishidx.base.errors import RunError

_FOLDERS = {"configs": "*.yaml", "sample_data": "*.*"}
_FIRST = "configs/demo.yaml"


def write_examples(folder: Path) -> Path:
    """The spec to try first. A file that is there and differs is never overwritten."""
    package = Path(__file__).parents[1]
    root = package / "_examples" if (package / "_examples").is_dir() else package.parent
    files = {
        folder / path.relative_to(root): path.read_bytes()
        for name, pattern in _FOLDERS.items()
        for path in sorted((root / name).rglob(pattern))
        if "out" not in path.relative_to(root).parts
    }
    remedy = "Choose another folder."
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content:
                raise RunError(f"{path} exists and differs from the example. {remedy}")
        for path, content in files.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
    except OSError as error:
        raise RunError(f"Cannot write to {folder} ({error.strerror}). {remedy}") from error
    return folder / _FIRST
