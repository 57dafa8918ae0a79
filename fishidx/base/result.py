"""What a subcommand gives back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


@dataclass(eq=False)
class Result(Mapping[str, "pd.DataFrame"]):
    """Tables by name, as in `result["index"]`, and what the run had to say."""

    tables: dict[str, "pd.DataFrame"]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed: list[str] = field(default_factory=list)  # the groups of a batch that have no result
    folder: Path | None = None  # where it was written

    def __getitem__(self, name: str) -> "pd.DataFrame":
        return self.tables[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.tables)

    def __len__(self) -> int:
        return len(self.tables)

    def __repr__(self) -> str:
        return f"Result({', '.join(self.tables)}; {len(self.warnings)} warnings)"
