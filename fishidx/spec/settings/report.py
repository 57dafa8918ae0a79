"""The `report` section."""

from typing import Literal

from pydantic import Field

from fishidx.spec.fields import FilePath, Inapplicable, Label, Listed, Positive, Section


class Export(Section):
    """The index in the layout of an assessment model."""

    shorthand = ("format",)
    format: str
    """The [layout of the file](report.md#exports)."""
    fleet: int = Field(1, ge=1)
    """The fleet number of the first index. Further ones count on from it."""
    month: float = Field(7, ge=1, lt=13)
    """When in the year the index applies. 7 is the middle."""
    first_year: int | None = Field(None, ge=0, le=9999)
    """For JABBA and WHAM, the first year of the catch series, if that starts before the index."""
    last_year: int | None = Field(None, ge=0, le=9999)
    """For JABBA and WHAM, the last year of the catch series, if that ends after the index."""
    scaled: bool = False
    """Write `scaled` in place of `index`."""
    error: Literal["total", "canonical"] = "total"
    """`canonical` leaves out the error that all years share."""
    added_cv: float = Field(0, ge=0, le=10)
    """A CV for process error. Its square is added to that of each year's CV."""
    min_cv: float = Field(0, ge=0, le=10)
    """A smaller CV is raised to this, after `added_cv`."""
    terminator: bool = False
    """For Stock Synthesis, end with the -9999 line. Use it if no other fleet follows."""


class Report(Section):
    """A report from the results in the spec's folder."""

    title: str | None = None
    """The title of the report. The default is the spec's name."""
    formats: Listed[Literal["html", "docx"]] = Field(["html"], min_length=1)
    """`html` is the page, and `docx` the working paper, for Word."""
    catch_unit: str | None = None
    """The unit of the catch, for labels. The default is the column's name."""
    effort_unit: str | None = None
    """The unit of the effort, for labels. The default is the column's name."""
    length_unit: str | None = None
    """The unit of the lengths, for labels. The default is the column's name."""
    confidential: bool = True
    """Show no vessel's identity, and no map cell with fewer than `min_vessels`."""
    min_vessels: int = Field(3, ge=1)
    """The fewest vessels that a map cell must have to be shown."""
    compare: FilePath | None = None
    """A result folder, or a table with `year` and `index`. The default is the replaced run."""
    max_revision_pct: Positive = 10.0
    """A year that differs from `compare` by a larger percentage gives a warning."""
    sensitivity: Listed[FilePath] = []
    """Other specs, or their result folders, to overlay."""
    bridge: Listed[FilePath] = []
    """The [steps from an old index to this one](report.md#the-bridge), in order. Each is a spec, a
    result folder, or a table with `year` and `index`."""
    groups: Listed[Label] | None = None
    """The groups of a batch that the report itself holds in full. The default is all, if there are
    six or fewer. Each group has a page of its own as well."""
    exports: Listed[Export] = []
    """Files of the index for assessment models."""

    def inapplicable(self) -> Inapplicable:
        if not self.confidential:
            yield "min_vessels", "`confidential` is false"
