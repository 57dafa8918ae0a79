"""The `prepare` and `standardize` of a starter spec."""

from dataclasses import dataclass, replace

import numpy as np

from fishidx.audit import column_names as names
from fishidx.base.labels import codes_of
from fishidx.base.text import plural, ticked
from fishidx.commands.init import column_roles as roles
from fishidx.commands.init.draft import Draft, Guess, as_name, as_value
from fishidx.tables.table import Table

_NO_EFFORT = "Remove the line if the catch is a rate, or if all rows have the same effort."


def write_errors(draft: Draft) -> None:
    draft.put("standardize.index")
    meaning = "The errors come from the catches' own scatter, which no family describes fully."
    draft.put("standardize.index.errors", "robust", meaning)


@dataclass
class IndexSection:
    draft: Draft
    trips: Table
    amount: Guess | None  # that of the catches, where they have a table of their own

    def write(self) -> None:
        trips, draft = self.trips, self.draft
        year, vessel = roles.guess_year(trips), roles.guess_vessel(trips)
        date = None if year.choice else roles.guess_date(trips)
        date = None if any("year" in name.casefold() for name in year.options) else date
        catch = self.amount or roles.guess_catch(trips, [year.choice, vessel])
        effort = self._effort(catch, year.choice)
        self._prepare(date, effort.choice, None if self.amount else catch.choice)
        if self.amount:
            draft.comment("To keep only the trips that could have caught the target:")
            draft.lines.append("# select_species: {method: stephens-maccall}")
        draft.put("standardize")
        year = Guess("year", []) if date else self._several_years(year)
        draft.choose("standardize.year", year, "The year.")
        self._write_catch(catch, [year.choice, vessel, effort.choice])
        self._write_effort(effort)
        if vessel:
            meaning = "The report keeps this column's levels confidential."
            draft.put("standardize.vessel", vessel, meaning)
        self._write_family(None if self.amount else catch.choice)
        self._write_formula(year.choice, vessel, [catch.choice, effort.choice, *effort.options[:4]])
        draft.comment("If several rows are of one trip, name its column: `clusters: trip`.", 1)
        write_errors(draft)

    def _several_years(self, year: Guess) -> Guess:
        if year.choice and self.trips.column(year.choice).nunique() < 2:
            return Guess(None, year.options, f"`{year.choice}` has one value, which is no series.")
        return year

    def _effort(self, catch: Guess, year: str | None) -> Guess:
        """With no options there is no effort, and `doubt` says why."""
        trips, likely = self.trips, [catch.choice] if catch.choice else catch.options
        effort = roles.guess_effort(trips, [year, catch.choice])
        rates = [name for name in likely if names.is_rate(name)]
        unclear = [name for name in likely if names.may_be_rate(name)]
        if rates and rates == likely and not unclear:
            verdict = "is a rate already, by its name, so it is not divided by an effort"
            return Guess(None, [], f"{ticked(rates, 3)} {verdict}.")
        if not effort.options:
            return Guess(None, [], "No column looks like an effort, so all rows count the same.")
        if suspects := list(dict.fromkeys([*rates, *unclear])):
            return Guess(None, effort.options, f"{ticked(suspects, 3)} may be a rate already.")
        if effort.choice and catch.choice and not self.amount:
            years = codes_of(trips.column(year))[0] if year else np.zeros(len(trips))
            values = (roles.values_of(trips, name) for name in (catch.choice, effort.choice))
            if sign := roles.signs_of_a_rate(*values, year=years):  # type: ignore[misc]
                return Guess(None, effort.options, f"`{catch.choice}` may be a rate: {sign}.")
        if not effort.choice and len(effort.options) > 1:
            return replace(effort, doubt="For a product of two, `derive` it under `prepare`.")
        return effort

    def _prepare(self, date: str | None, effort: str | None, catch: str | None) -> None:
        steps = [f"  - derive: {as_value({'year': f'year({as_name(date)})'})}"] if date else []
        for name, fault, is_bad, rule in (
            (effort, "The effort is 0 or less", np.less_equal, "> 0"),
            (catch, "The catch is negative", np.less, ">= 0"),
        ):
            if name and (n := int(is_bad(roles.values_of(self.trips, name), 0).sum())):
                steps += [f"  # {fault} in {plural(n, 'row')}."]
                steps += [f"  - keep: {as_value(f'{as_name(name)} {rule}')}"]
        example = ["# prepare:", "#   - keep: depth < 300"]
        self.draft.lines += ["prepare:", *steps] if steps else example

    def _write_catch(self, catch: Guess, of_trip: list[str | None]) -> None:
        species = roles.guess_species(self.trips).choice
        if self.amount:
            catch = Guess("catch", [])
        elif doubt := roles.doubt_about_rows(self.trips, [*of_trip, species]):
            catch = Guess(None, catch.options, doubt)
        self.draft.choose("standardize.catch", catch, "What was caught, with zeros.")
        if species and not self.amount:
            self.draft.ask(
                "standardize.by",
                f"`{species}` has several species, which one index would mix. Write "
                f"`by: {as_value(species)}` if every trip has a row for each, zeros too. If not, "
                "the zeros need a table of all trips: fishidx init TRIPS CATCHES.",
            )

    def _write_effort(self, effort: Guess) -> None:
        if not effort.options:
            self.draft.comment(f"No `effort`. {effort.doubt}", 1)
            return
        meaning = f"The index is catch per unit of this. {_NO_EFFORT}"
        self.draft.choose("standardize.effort", effort, meaning)
        if not names.is_effort(effort.options[0]) and not effort.choice:
            self.draft.stand_ins["standardize.effort"] = None

    def _write_family(self, catch: str | None) -> None:
        values = roles.values_of(self.trips, catch) if catch else np.zeros(1)
        if (values == 0).any():
            self.draft.put("standardize.family", "delta-lognormal")
        elif catch and (blanks := int(self.trips.column(catch).isna().sum())):
            zeros = as_value({catch: f"coalesce({as_name(catch)}, 0)"})
            self.draft.ask(
                "standardize.family",
                f"`{catch}` has no zeros, and {plural(blanks, 'empty cell')}. If those caught "
                f"nothing, add `- derive: {zeros}` under `prepare`, and write delta-lognormal. If "
                "their catch is not known, write lognormal.",
                "lognormal",
            )
        else:
            meaning = "No catch is 0. If trips with none were left out, the index hides declines."
            self.draft.put("standardize.family", "lognormal", meaning)

    def _write_formula(self, year: str | None, vessel: str | None, taken: list[str | None]) -> None:
        text, codes, covariates = roles.possible_terms(self.trips, [year, vessel, *taken])
        terms = [
            *map(as_name, text),
            *(f"factor({as_name(name)})" for name in codes),
            *(f"ns({as_name(name)}, 3)" for name in covariates),
        ][:25] + ([f"(1 | {as_name(vessel)})"] if vessel else [])
        advice = "Add what affects the catch, with `+`."
        self.draft.comment(f"With the year alone, nothing is standardized yet. {advice}", 1)
        if terms:
            self.draft.comment(f"The table offers: {', '.join(terms)}", 1)
        if year:
            self.draft.put("standardize.formula", as_name(year))
        else:
            self.draft.lines.append("  # formula: year + area")
