"""The stepwise procedures.

- `forward`: by deviance per degree of freedom (Cass-Calay 2004).
- `backward`: by Type III tests (Hoffmayer et al. 2012).
- `sequential`: by each term's share of the explained deviance (SEDAR 38, king mackerel).
- `by_criterion`: in both directions, by AIC or BIC.
"""

import numpy as np
import pandas as pd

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
from fishidx.index.selection.trials import Trial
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
    before = search.trials.type3(terms)["p"]
    after = search.trials.type3([*terms, interaction])["p"]
    level = search.settings.p_enter
    mains = (term.name for term in terms if len(term) == 1)
    return next((name for name in mains if before[name] <= level < after[name]), None)


def backward(search: Search) -> list[Term]:
    terms, skipped = _full_model(search)
    for step in messages.track(range(1, len(terms) + 1), "Selecting", None):
        run, tests = search.trials.base(terms), search.trials.type3(terms)
        free = _removable(search, terms)
        p = tests["p"].fillna(np.inf)  # a term with nothing left to test goes first
        worst = max(free, key=lambda term: p[term.name], default=None)
        dropped = worst if worst is not None and p[worst.name] > search.settings.p_stay else None
        shared = {"step": step, **describe(run), **describe_base(terms, run)}
        search.rows += [shared | _row(search, term, tests, free, dropped) for term in terms]
        search.rows += skipped if step == 1 else []
        if dropped is None:
            break
        terms.remove(dropped)
    return terms


def _full_model(search: Search) -> tuple[list[Term], list[Row]]:
    """Every candidate that can be fitted, and a row for each of the others."""
    terms, skipped = list(search.fixed), []

    def add(candidates: list[Term]) -> None:
        for term in candidates:
            row = search.attempt(1, term, terms, search.trials.trial(terms))
            if row["reason"]:
                skipped.append({key: row[key] for key in ("step", "term", "chosen", "reason")})
            else:
                terms.append(term)

    search.trials.base(terms)
    add(search.main_effects)
    add(search.interactions(terms))
    return terms, skipped


def _row(
    search: Search, term: Term, tests: pd.DataFrame, free: list[Term], dropped: Term | None
) -> Row:
    test, limit = tests.loc[term.name], search.settings.p_stay
    row = {"term": term.name, "statistic": test["chi_square"], **test[["df", "f", "p"]]}
    kind = "; it separates, so p is the likelihood ratio's" if test["separates"] else ""
    if term == dropped:
        return row | {"chosen": False, "reason": f"dropped: the largest p above {limit:g}{kind}"}
    if term in search.fixed:
        return row | {"chosen": True, "reason": "in the formula"}
    if term not in free:
        return row | search.taken(term, "an interaction contains it")
    why = f"p is at most {limit:g}" if test["p"] <= limit else "another term has a larger p"
    return row | search.taken(term, why + kind)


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


def by_criterion(search: Search) -> list[Term]:
    terms, criterion = list(search.fixed), search.settings.criterion
    while True:
        step, base = search.next_step, search.trials.base(terms)
        additions = [t for t in search.main_effects if t not in terms] + search.interactions(terms)

        tried = messages.track(additions, f"Selecting, round {step}", len(additions))
        rows = {term: search.attempt(step, term, terms, base) for term in tried}
        rows |= {
            term: _removal(search, step, term, terms, base) for term in _removable(search, terms)
        }
        search.rows += rows.values()
        scores = {term: row[criterion] for term, row in rows.items() if not row["reason"]}
        better = {term: s for term, s in scores.items() if s < getattr(base, criterion) - 1e-7}
        best = min(better, key=better.__getitem__, default=None)
        for term in scores:
            move = "dropping" if term in terms else "adding"
            name, how_much = criterion.upper(), "most" if term == best else "less than another move"
            effect = f"lowers {name} {how_much}" if term in better else f"does not lower {name}"
            rows[term]["reason"] = f"{move} it {effect}"
        if best is None:
            return terms
        # `chosen` says whether the term is in the model after the round.
        rows[best] |= (
            {"chosen": False} if best in terms else search.taken(best, rows[best]["reason"])
        )
        terms = [term for term in terms if term != best] if best in terms else [*terms, best]


def _removal(search: Search, step: int, term: Term, terms: list[Term], base: Trial) -> Row:
    trial = search.trials.trial([other for other in terms if other != term])
    row = {"step": step, "term": term.name, "chosen": True, "reason": trial.failure}
    return row | describe_base(terms, base) | describe(trial) | compare(trial, base)


def _removable(search: Search, terms: list[Term]) -> list[Term]:
    return [term for term in terms if term not in search.fixed and not is_contained(term, terms)]
