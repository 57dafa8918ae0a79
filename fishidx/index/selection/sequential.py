"""Selection by each term's share of the explained deviance (SEDAR 38, king mackerel)."""

from fishidx.base import messages
from fishidx.base.arrays import ratio
from fishidx.index.selection.search import (
    Row,
    Search,
    compare,
    describe,
    describe_base,
    is_contained,
)
from fishidx.models.variables import Term


def sequential(search: Search) -> list[Term]:
    terms: list[Term] = []
    rows: dict[Term, Row] = {}
    null = search.trials.base(terms)

    def add(candidates: list[Term]) -> None:
        for term in messages.track(candidates, "Selecting", len(candidates)):
            base, step = search.trials.base(terms), len(rows) + 1
            if term in search.fixed:
                trial = search.trials.base([*terms, term])
                rows[term] = {"step": step, "term": term.name, "reason": None}
                rows[term] |= describe_base(terms, base) | describe(trial) | compare(base, trial)
            else:
                rows[term] = search.attempt(step, term, terms, base)
            if not rows[term]["reason"]:
                terms.append(term)

    add([*sorted(search.fixed, key=lambda term: term != search.year), *search.main_effects])
    add(search.interactions(terms))
    explained = null.deviance - rows[terms[-1]]["deviance"]
    for term in terms:
        rows[term]["explained_pct"] = 100 * float(ratio(rows[term]["deviance_change"], explained))
    search.rows += rows.values()
    return _keep(search, terms, rows)


def _keep(search: Search, terms: list[Term], rows: dict[Term, Row]) -> list[Term]:
    least = search.settings.min_explained_pct
    large = [term for term in terms if rows[term]["explained_pct"] >= least]
    for term in terms:
        if term in search.fixed:
            rows[term] |= {"chosen": True, "reason": "in the formula"}
        elif term in large:
            rows[term] |= search.taken(term, f"explains at least {least:g}%")
        elif is_contained(term, large):
            rows[term] |= search.taken(term, "a chosen interaction contains it")
        else:
            rows[term]["reason"] = f"explains less than {least:g}%"
    return [term for term in terms if rows[term]["chosen"]]
