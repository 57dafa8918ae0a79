"""What the HL records of a DATRAS survey say that each haul caught, and where they do not say."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fishidx.base import syntax
from fishidx.base.arrays import Floats, Ints, Mask, ratio, sum_by
from fishidx.base.errors import SpecError
from fishidx.base.labels import codes_of, find_labels, group_codes
from fishidx.base.text import name_key
from fishidx.spec.settings.sources import Catches
from fishidx.tables import datras
from fishidx.tables.datras_columns import codes, columns_for, hours, numbers, species
from fishidx.tables.table import Table

RAISED = "raised_number"
_COUNTED = ("", "1", "4", "7", "10")  # the `SpecVal` of a record with a valid number
# The standard species that a `StdSpecRecCode` of 2 (pelagic) or 3 (roundfish) says were recorded:
# herring, sprat and mackerel; and cod, haddock, whiting, saithe and Norway pout.
_RECORDED = {
    "2": {"126417", "126425", "127023"},
    "3": {"126436", "126437", "126438", "126441", "126444"},
}


@dataclass(frozen=True, eq=False)
class DatrasCatches:
    """`haul` is each record's row among the hauls, or -1."""

    hauls: Table
    records: Table
    haul: Ints
    settings: Catches

    @staticmethod
    def applies(hauls: Table, records: Table, settings: Catches) -> bool:
        kinds = [datras.record_type(table.header) for table in (hauls, records)]
        return kinds == ["HH", "HL"] and bool(settings.species)

    def amount_reads(self, *fields: str) -> bool:
        """Whether `amount` is the product of exactly these fields."""
        try:
            tree = syntax.parse(self.settings.amount or "1")
        except SpecError:
            return False
        factors = tree.arguments if isinstance(tree, syntax.Apply) and tree.head == "*" else [tree]
        given = [datras.field_of(syntax.show(factor)) for factor in factors]
        return sorted(given) == sorted(map(datras.field_of, fields))

    def samples(self) -> tuple[Ints, int]:
        """The records of one sample, which repeat its `TotalNo`, have one number."""
        fields = ("SpecCode", "ValidAphiaID", "SpecVal", "Sex", "CatIdentifier")
        columns = [pd.Series(self.haul), *columns_for(self.records, fields)]
        return group_codes(columns, len(self.haul))

    def reported_numbers(self) -> Floats:
        """Each record's fish, raised from its sample. A `DataType` of C has them per hour."""
        at_length = numbers(self.records, "HLNoAtLngt")
        factor, total = numbers(self.records, "SubFactor"), numbers(self.records, "TotalNo")
        sample, size = self.samples()
        measured = sum_by(sample, np.nan_to_num(at_length), size)[sample]
        raised = at_length * np.where(np.isnan(factor), ratio(total, measured), factor)
        # A sample that was counted and not measured has its total once.
        unmeasured = np.where((measured > 0) | pd.Series(sample).duplicated(), 0, total)
        return np.where(np.isnan(at_length), unmeasured, raised)

    def _to_haul(self) -> Floats:
        """What turns each record's reported number into the number in its haul."""
        kind = codes(self.hauls, "DataType")
        has_kind = datras.spelling("DataType", self.hauls.frame)
        per_haul = np.isin(kind, ["R", "S", "P"]) | (not has_kind)
        factors = np.select([kind == "C", per_haul], [hours(self.hauls), 1], np.nan)
        return np.append(factors, 1)[self.haul]

    def measured_numbers(self) -> Floats:
        """`NoMeas` is a sample's number. Without it, type C may have been raised already."""
        at_length = np.nan_to_num(numbers(self.records, "HLNoAtLngt"))
        sample, size = self.samples()
        share = ratio(at_length, sum_by(sample, at_length, size)[sample])
        stated = share * numbers(self.records, "NoMeas")
        return np.where(stated > 0, stated, at_length * self._to_haul())

    def tidy_records(self, named: Sequence[str]) -> Table:
        """With `raised_number`, if `amount` reads it. `named` are the species in the spec."""
        records = self._with_one_code_each(named)
        if name_key(RAISED) in name_key(self.settings.amount or "") and not records.find(RAISED):
            return records.assign(RAISED, self.reported_numbers() * self._to_haul())
        return records

    def _with_one_code_each(self, named: Sequence[str]) -> Table:
        """The records, in which a species that has both a TSN and a WoRMS code has only one.

        That is the one that the spec names. If it names both, it has dealt with them itself.
        """
        name = self.records.resolve(str(self.settings.species))
        if not datras.spelling(name, ["SpecCode"]):
            return self.records
        code, labels = codes_of(self.records.factor(name))
        rows = pd.DataFrame({"code": code, "species": species(self.records).codes})
        pairs = rows[(rows >= 0).all(axis=1)].value_counts().reset_index()
        pairs["named"] = pairs["code"].isin(find_labels(named, labels))
        pairs = pairs[pairs.groupby("species")["named"].transform("sum") < 2]
        named_first = pairs.sort_values("named", ascending=False, kind="stable")
        chosen = named_first.drop_duplicates("species")
        new = rows["species"].map(chosen.set_index("species")["code"]).fillna(rows["code"])
        return self.records.assign(name, pd.Categorical.from_codes(new.astype(int), labels))

    def hauls_with(self, records: Mask) -> Mask:
        return sum_by(self.haul[records & (self.haul >= 0)], None, len(self.hauls)) > 0

    def unknown(self, of_species: Mask, amounts: Floats, by_length: bool) -> dict[str, Mask]:
        """The hauls whose catch of a species is not known, by the field that says so."""
        valid = codes(self.hauls, "HaulVal")
        uncounted = ~np.isin(codes(self.records, "SpecVal"), _COUNTED)
        listed = self.hauls_with(of_species)
        silent = ~listed & (valid != "N")  # where there is no oxygen there are no fish
        unmeasured = np.isnan(numbers(self.records, "LngtClass")) & (amounts > 0)
        reasons = {
            "HaulVal": valid == "I",
            "SpecVal": self.hauls_with(of_species & uncounted),
            "StdSpecRecCode": silent & ~self._looked_for(of_species, listed),
            "SpecCodeType": silent & self._in_other_codes(of_species),
            "LngtClass": self.hauls_with(of_species & unmeasured) & by_length,
        }
        taken = np.zeros(len(self.hauls), dtype=bool)
        for field, hauls in reasons.items():
            reasons[field], taken = hauls & ~taken, taken | hauls
        return reasons

    def _looked_for(self, of_species: Mask, listed: Mask) -> Mask:
        """On a haul that recorded only some species, its code and its cruise must both show it."""
        recorded = codes(self.hauls, "StdSpecRecCode")
        labels = set(species(self.records.keep(of_species)).categories)
        covering = [code for code, members in _RECORDED.items() if labels and labels <= members]
        columns = [pd.Series(recorded), *columns_for(self.hauls, datras.KEY[:5])]
        cruise, size = group_codes(columns, len(listed))
        shown = (sum_by(cruise, listed, size) > 0)[cruise]
        return np.isin(recorded, ["", "1"]) | (np.isin(recorded, covering) & shown)

    def _in_other_codes(self, of_species: Mask) -> Mask:
        """The hauls whose species all have codes of a system in which this one has none."""
        ids = species(self.records)
        systems = pd.factorize(ids.categories.str.rpartition(" ").get_level_values(0))[0]
        system, coded = np.append(systems, -1)[ids.codes], ids.codes >= 0
        shared = np.isin(system, system[of_species])
        return self.hauls_with(coded) & ~self.hauls_with(coded & shared)
