"""Forward selection by deviance per degree of freedom (Cass-Calay 2004)."""

from fishidx.base import messages
from fishidx.index.selection.search import Row, Search
from fishidx.models.variables import Term


def forward(search: Search) -> list[Term]:
    terms = _rounds(search, list(search.fixed), search.main_effects)
    return _rounds(search, terms, search.interactions(terms))


def _rounds(search: Search, terms: list[Term], candidates: list[Term]) -> list[Term]:
    while candidates:
        step, base = search.next_step, search.trials.base(terms)
        tried = messages.track(candidates, f"Selecting, round {step}", len(candidates))
        rows = {term: search.attempt(step, term, terms, base) for term in tried}
        best = _choose(search, terms, rows)
        search.rows += rows.values()
        if best is None:
            break
        terms, candidates = [*terms, best], [term for term in candidates if term != best]
    return terms


def _choose(search: Search, terms: list[Term], rows: dict[Term, Row]) -> Term | None:
    """Give each row its reason, and return the term that is taken."""
    settings, best = search.settings, None
    open_rows = [(term, row) for term, row in rows.items() if not row["reason"]]
    for term, row in sorted(open_rows, key=lambda item: -item[1]["reduction_pct"]):
        if not row["p"] <= settings.p_enter:
            row["reason"] = f"p is above {settings.p_enter:g}"
        elif not row["reduction_pct"] >= settings.min_reduction_pct:
            row["reason"] = f"cuts deviance per df by less than {settings.min_reduction_pct:g}%"
        elif best is not None:
            row["reason"] = f"{best.name} cuts deviance per df more"
        elif settings.type3_guard and len(term) > 1 and (lost := _weakened(search, terms, term)):
            row["reason"] = f"makes the Type III test of {lost} insignificant"
        else:
            best = term
            row |= search.taken(term, "cuts deviance per df most")
    return best


def _weakened(search: Search, terms: list[Term], interaction: Term) -> str | None:
    """A main effect that is significant without the interaction, and not with it."""
    before, after = (
        search.trials.type3(candidate)["p"] for candidate in (terms, [*terms, interaction])
    )
    level = search.settings.p_enter
    mains = (term.name for term in terms if len(term) == 1)
    return next((name for name in mains if before[name] <= level < after[name]), None)
