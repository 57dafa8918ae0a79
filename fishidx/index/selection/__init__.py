"""Choose each part's terms by one of the stepwise procedures."""

from dataclasses import replace

import pandas as pd

from fishidx.base.messages import warn
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.index.parts.part import Part
from fishidx.index.selection.search import SELECTION_COLUMNS, Search
from fishidx.index.selection.stepwise import backward, by_criterion, forward, sequential
from fishidx.index.selection.trials import Trials
from fishidx.models.formula import Formula
from fishidx.models.terms.intercepts import RandomIntercepts
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.variables import Term, columns_of

_METHODS = {"forward": forward, "backward": backward, "sequential": sequential, "aic": by_criterion}


def select_terms(data: IndexData, model: IndexModel) -> tuple[IndexModel, pd.DataFrame]:
    """The model with the chosen terms, and the `selection` table."""
    settings = model.settings.selection
    assert settings is not None
    formulas, left_out, rows = {}, {}, []
    for part, formula in model.formulas.items():
        candidates = [term for term in model.candidates[part] if term not in formula.fixed]
        terms = [*formula.fixed, *candidates]
        trials = Trials(Part.of(data, model, part), settings, terms, model.margins(part))
        search = Search(trials, settings, data.year_term, list(formula.fixed), candidates)
        added = [term for term in _METHODS[settings.method](search) if term not in formula.fixed]
        _warn_of_missed(search, part)
        random = [term for term in added if trials.turns_random(term)]
        fixed = [term for term in added if term not in random]
        formulas[part] = Formula.of(
            [*formula.fixed, *fixed],
            [*formula.random, *(RandomTerm(RandomIntercepts, t) for t in random)],
        )
        left_out[part] = _left_out(search, formulas[part], model)
        rows += [{"part": part} | row for row in search.rows]
    table = pd.DataFrame(rows).reindex(columns=SELECTION_COLUMNS)
    # Smooths count by their effective degrees of freedom, which are not whole.
    degrees = ["df", "df_residual", "base_df_residual"] * (not any(t.smooth for t in model.terms))
    counts = dict.fromkeys(("step", *degrees), "Int64")
    return replace(model, formulas=formulas, left_out=left_out), table.astype(counts)


def _warn_of_missed(search: Search, part: str) -> None:
    """A candidate that cannot be fitted is often the one that matters most."""
    for term, reason in search.missed.items():
        remedy = "Make classes of it with `bin`, or merge its levels with `recode`"
        if reason.startswith("separation") and part == "presence":
            remedy += "; or set `firth: true`, which can fit it"
        warn(
            f"Selection in the {part} part had to skip `{term.name}` ({reason}). The index is not "
            f"standardized for it, so any change in it over the years is read as abundance. "
            f"{remedy}."
        )


def _left_out(search: Search, chosen: Formula, model: IndexModel) -> dict[Term, float | None]:
    """Those that could not be tried, and on a grid those that give its areas their own trends.
    With one trend for all, areas count by their trips, whatever their weights."""
    last = {row["term"]: row for row in search.rows}
    left_out: dict[Term, float | None] = {}
    for term in search.interactions(chosen.fixed):
        row, others = last.get(term.name, {}), set(columns_of([term])) - {search.year.name}
        numbers = [v for v in term.variables if not search.trials.sample.is_factor(v)]
        if term in chosen.terms or len(numbers) > 1 or any(v.basis for v in numbers):
            continue  # no random term can stand for these
        if (row.get("reason") or "").startswith(("skipped: empty cells", "skipped: a slope")):
            left_out[term] = None
        elif model.grid and term.contains(search.year) and others <= set(model.grid.cells):
            left_out[term] = row.get("p", 1.0)
    return left_out
