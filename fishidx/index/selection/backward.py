"""Backward selection by Type III tests (Hoffmayer et al. 2012)."""

import numpy as np
import pandas as pd

from fishidx.base import messages
from fishidx.index.selection.search import Row, Search, describe, describe_base, is_contained
from fishidx.models.variables import Term


def backward(search: Search) -> list[Term]:
    terms, skipped = _full_model(search)
    for step in messages.track(range(1, len(terms) + 1), "Selecting", None):
        run, tests = search.trials.base(terms), search.trials.type3(terms)
        free = [
            term for term in terms if term not in search.fixed and not is_contained(term, terms)
        ]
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
    row = {
        "term": term.name,
        "df": test["df"],
        "statistic": test["chi_square"],
        "f": test["f"],
        "p": test["p"],
    }
    kind = "; it separates, so p is the likelihood ratio's" if test["separates"] else ""
    if term == dropped:
        return row | {"chosen": False, "reason": f"dropped: the largest p above {limit:g}{kind}"}
    if term in search.fixed:
        return row | {"chosen": True, "reason": "in the formula"}
    if term not in free:
        return row | search.taken(term, "an interaction contains it")
    why = f"p is at most {limit:g}" if test["p"] <= limit else "another term has a larger p"
    return row | search.taken(term, why + kind)
