"""Stepwise selection, in both directions, by AIC or BIC."""

from fishidx.base import messages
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


def by_criterion(search: Search) -> list[Term]:
    terms, criterion = list(search.fixed), search.settings.criterion
    while True:
        step, base = search.next_step, search.trials.base(terms)
        additions = [t for t in search.main_effects if t not in terms] + search.interactions(terms)
        removals = [t for t in terms if t not in search.fixed and not is_contained(t, terms)]
        tried = messages.track(additions, f"Selecting, round {step}", len(additions))
        rows = {term: search.attempt(step, term, terms, base) for term in tried}
        rows |= {term: _removal(search, step, term, terms, base) for term in removals}
        search.rows += rows.values()
        scores = {term: row[criterion] for term, row in rows.items() if not row["reason"]}
        better = {term: s for term, s in scores.items() if s < getattr(base, criterion) - 1e-7}
        best = min(better, key=better.__getitem__, default=None)
        for term in scores:
            move = "dropping" if term in terms else "adding"
            effect = "most" if term == best else "less than another move"
            effect = (
                f"lowers {criterion.upper()} {effect}"
                if term in better
                else f"does not lower {criterion.upper()}"
            )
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
