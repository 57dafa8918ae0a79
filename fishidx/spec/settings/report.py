"""The `report` section."""

from typing import Literal

from pydantic import Field

from fishidx.spec.fields import FilePath, Label, Listed, Positive, Section


class Export(Section):
    """The index in the layout of an assessment model."""

    shorthand = ("format",)
    format: str
    fleet: int = Field(1, ge=1)
    """The fleet number of the first index. Further ones count on from it."""
    month: float = Field(7, ge=1, lt=13)
    """When in the year the index applies. 7 is the middle."""
    first_year: int | None = Field(None, ge=0, le=9999)
    """jabba, wham: the years of the catch series, where it is longer than the index."""
    last_year: int | None = Field(None, ge=0, le=9999)
    scaled: bool = False
    """Write `scaled` in place of `index`."""
    error: Literal["total", "canonical"] = "total"
    """`canonical` leaves out the error that all years share."""
    added_cv: float = Field(0, ge=0, le=10)
    """Process error. Its square is added to that of each CV."""
    min_cv: float = Field(0, ge=0, le=10)
    """A smaller CV is raised to this, after `added_cv`."""
    terminator: bool = False
    """stock-synthesis: end with the -9999 line, if no other fleet follows."""


class Report(Section):
    """A report from the results in the spec's folder."""

    title: str | None = None
    formats: Listed[Literal["html", "docx"]] = Field(["html"], min_length=1)
    """`docx` is the working paper, for Word."""
    catch_unit: str | None = None
    effort_unit: str | None = None
    length_unit: str | None = None
    confidential: bool = True
    """Show no vessel's identity, and no map cell with fewer than `min_vessels`."""
    min_vessels: int = Field(3, ge=1)
    compare: FilePath | None = None
    """Earlier results, or a table with `year` and `index`. By default the replaced run."""
    max_revision_pct: Positive = 10.0
    """A year that moves by more is a warning."""
    sensitivity: Listed[FilePath] = []
    """Other specs, or their result folders, to overlay."""
    groups: Listed[Label] | None = None
    """The groups of a batch that the report itself holds. By default all of up to six."""
    exports: Listed[Export] = []
