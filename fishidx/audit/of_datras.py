"""The audit of a DATRAS survey: hauls that do not give a catch, and raw columns that mislead."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fishidx.audit.findings import BY_CHANCE, Dated, Finding
from fishidx.base.arrays import Ints, Mask, ratio
from fishidx.base.text import listing, name_key
from fishidx.prepare.catches import CatchMatrix
from fishidx.prepare.datras_catches import RAISED, DatrasCatches
from fishidx.tables import datras, datras_columns
from fishidx.tables.datras_columns import HOURS, LENGTH, SPECIES, VALID, codes, hours, numbers

_WHY_UNKNOWN = {
    "HaulVal": "they are invalid (`{field}` I). Leave them out with `keep` under `prepare`.",
    "SpecVal": "its records there are invalid or have no number (`{field}` other than 1, 4, 7 and "
    "10). They all caught it, so the index is too low in those years if they are many.",
    "StdSpecRecCode": "they have no record of it, and did not record all species (`{field}` is "
    "not 1). To leave out those that caught it too, add `- keep: {field} == 1` under `prepare`. "
    "If it was looked for, add `- derive: {{catch: 'if_else({field} != 1, coalesce(catch, 0), "
    "catch)'}}`.",
    "SpecCodeType": "their species have codes of another system (`{field}`), and the file has no "
    "`ValidAphiaID` to match them by. List the target's codes under `catches.complexes`.",
    "LngtClass": "some of its fish there were counted and not measured (no `{field}`), so they "
    "have no size class. They all caught the species, so the index may be too low in those years.",
}
_TIDY = "`fishidx init` writes a spec that does so."


@dataclass(frozen=True)
class DatrasAudit:
    """`rows` are the hauls in use, and `at` their positions among all hauls."""

    survey: DatrasCatches
    catches: CatchMatrix
    rows: Dated
    at: Ints

    def _field(self, field: str) -> str:
        tables = (self.survey.hauls.header, self.survey.records.header)
        return datras.spelling(field, [*tables[0], *tables[1]]) or field

    def _finding(self, field: str, hauls: Mask, text: str) -> Iterator[Finding]:
        """`hauls` are among all hauls. `text` has `{hauls}` and `{field}` to fill in."""
        if (used := hauls[self.at]).any():
            name = self._field(field)
            text = text.format(hauls=self.rows.where(used), field=name)
            yield self.rows.finding("exchange-codes", name, used, text, "concerned")

    def of_target(self, target: str, still_unknown: Mask) -> Iterator[Finding]:
        """`still_unknown` are the hauls in use whose catch no step has filled in."""
        unknown = np.zeros(len(self.survey.hauls), dtype=bool)
        unknown[self.at] = still_unknown
        for field, hauls in self.catches.unknown(target).items():
            text = "the target's catch is not known in {hauls}, which are left out, since "
            yield from self._finding(field, hauls & unknown, text + _WHY_UNKNOWN[field])
        records = self.catches.records_of(target) & np.isin(self.survey.haul, self.at)
        for check in (self._two_codes, self._unmeasured, self._unraised, self._two_units):
            yield from check(records)
        yield from self._bycatch_not_recorded(self.survey.hauls_with(records) | unknown)

    def _two_codes(self, records: Mask) -> Iterator[Finding]:
        assert self.catches.rows is not None
        written = codes(self.survey.records, "SpecCode")
        read = codes(self.catches.rows.table, "SpecCode")
        if (changed := records & (written != read)).any():
            text = (
                f"the target has the code {listing(np.unique(written[changed]))} in {{hauls}}, "
                "since `{field}` is not the same throughout. Those records count as the target's. "
                f"Write `species: {SPECIES}` under `catches`, which has one code for each species."
            )
            yield from self._finding("SpecCodeType", self.survey.hauls_with(changed), text)

    def _unmeasured(self, records: Mask) -> Iterator[Finding]:
        """Only the tidy number and `TotalNo` have the fish that were counted and not measured."""
        amount = name_key(self.survey.settings.amount or "")
        if name_key(self._field("HLNoAtLngt")) not in amount and "hlnoatlngt" not in amount:
            return
        table = self.survey.records
        counted = records & np.isnan(numbers(table, "HLNoAtLngt")) & (numbers(table, "TotalNo") > 0)
        outcome = "They are left out, so the index is too low"
        if self.survey.amount_reads("HLNoAtLngt", "SubFactor"):
            outcome = "That number is used"
        text = (
            "the target was counted and not measured in {hauls}, and only `{field}` has its "
            f"number. {outcome}. Write `amount: {RAISED}` under `catches`. {_TIDY}"
        )
        yield from self._finding("TotalNo", self.survey.hauls_with(counted), text)

    def _unraised(self, records: Mask) -> Iterator[Finding]:
        if self.survey.amount_reads("HLNoAtLngt") or not self.survey.settings.amount:
            sampled = records & (numbers(self.survey.records, "SubFactor") > 1)
            text = (
                "only a sample of the target was measured in {hauls}, and `amount` does not raise "
                f"it by `{{field}}`. Write `amount: {RAISED}` under `catches`. {_TIDY}"
            )
            yield from self._finding("SubFactor", self.survey.hauls_with(sampled), text)

    def _two_units(self, records: Mask) -> Iterator[Finding]:
        settings, table = self.survey.settings.length, self.survey.records
        if not (settings and datras.spelling(settings.column, ["LngtClass"])):
            return
        unit = ratio(datras_columns.length_cm(table), numbers(table, "LngtClass"))
        if (records & (unit > 0.5)).any():
            text = (
                "the target's lengths are in mm in {hauls}, and in cm in the others, as `{field}` "
                f"says. Write `column: {LENGTH}` under `catches.length`, with the classes in cm."
            )
            in_mm = self.survey.hauls_with(records & (unit < 0.5))
            yield from self._finding("LngtCode", in_mm, text)

    def _bycatch_not_recorded(self, listed: Mask) -> Iterator[Finding]:
        """The format does not say which species are bycatch, so the records must show it."""
        used = np.isin(np.arange(len(listed)), self.at)
        skipped = used & (codes(self.survey.hauls, "BycSpecRecCode") == "0")
        usual = listed[used & ~skipped].mean() if (used & ~skipped).any() else 0
        if not listed[skipped].any() and (1 - usual) ** skipped.sum() < BY_CHANCE**0.5:
            text = (
                "{hauls} recorded no bycatch species (`{field}` 0), and none has the target, "
                f"which {usual:.0%} of the others have. They count as zero catches. If it is a "
                "bycatch species, add `- keep: {field} != 0` under `prepare`."
            )
            yield from self._finding("BycSpecRecCode", skipped, text)

    def of_effort(self, effort_sources: set[str]) -> Iterator[Finding]:
        """`effort_sources` are the keys of the columns that the effort is made from."""
        hauls = self.survey.hauls
        per_hour = (codes(hauls, "DataType") == "C") & (hours(hauls) != 1)
        follows_type = name_key("DataType") in effort_sources
        is_tidy = name_key(RAISED) in name_key(self.survey.settings.amount or "")
        if is_tidy and follows_type:
            text = (
                f"`{RAISED}` is the number in the haul in {{hauls}} too, whose `{{field}}` is C. "
                f"The effort must not allow for that again. Write `effort: {HOURS}`."
            )
            yield from self._finding("DataType", per_hour, text)
        elif not (is_tidy or follows_type) and (effort_sources or not per_hour[self.at].all()):
            text = (
                "the numbers are per hour in {hauls}, whose `{field}` is C, and the effort does "
                f"not allow for that. Write `amount: {RAISED}` and `effort: {HOURS}`. {_TIDY}"
            )
            yield from self._finding("DataType", per_hour, text)

    def of_validity(self, filtered: set[str]) -> Iterator[Finding]:
        """`filtered` are the keys of the columns that a `keep` step reads."""
        valid, name = codes(self.survey.hauls, "HaulVal"), self._field("HaulVal")
        if name_key(VALID) in filtered:
            return
        if datras.field_of(name) not in map(datras.field_of, filtered):
            text = (
                "{hauls} are only partly valid, or were fished in midwater (`{field}` P or M). To "
                f"leave them out, add `- keep: {VALID}` under `prepare`."
            )
            yield from self._finding("HaulVal", np.isin(valid, ["P", "M"]), text)
        elif (empty := valid == "N").any() and not empty[self.at].any():
            text = (
                f"{self.survey.hauls.describe(empty)} are stations with no oxygen (`{name}` N), "
                "and are left out. They are zero catches, so the index is too high without them. "
                f"Write `- keep: {VALID}` under `prepare`."
            )
            yield Dated.of(self.survey.hauls).finding("exchange-codes", name, empty, text, sign="N")
