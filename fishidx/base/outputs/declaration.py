"""What a result table says about itself."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Flag, auto


class Risk(Flag):
    """How a table can identify a vessel, which decides what a confidential report does with it.
    `reporting/confidential.py` filters levels and messages. Cells and totals are left to the
    section that shows them, since its caption has to say what it leaves out."""

    NONE = 0  # it holds only figures of the whole fleet, or of a model
    LEVELS = auto()  # a row names a level, class or region, which may be that of a few vessels
    CELLS = auto()  # a row is a place or cluster; what draws it must go by a count of vessels
    TOTALS = auto()  # a row has a year's totals; what shows them must go by `n_vessels`
    MESSAGES = auto()  # its sentences may name a vessel
    RECORDS = auto()  # a row is one trip or one vessel, so no report loads the table
    PAIR = auto()  # it is of the two vessels of a calibration, which a report names


@dataclass(frozen=True)
class Output:
    """A result table. `columns` has every column that it may have, but for a batch's groups:
    as words, or as a mapping from such words to what those columns mean."""

    risk: Risk
    columns: str | Mapping[str, str]
    meaning: str  # in full sentences, for the manual
    terminal: str = ""  # the columns that the terminal shows, if it shows the table
    user_columns: bool = False  # whether it also has columns of the user's data

    @property
    def column_names(self) -> list[str]:
        return (self.columns if isinstance(self.columns, str) else " ".join(self.columns)).split()
