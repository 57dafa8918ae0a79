"""What the stepwise procedures share: their candidates, and the rows of their table."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fishidx.base.arrays import ratio
from fishidx.index.selection.trials import Trial, Trials
from fishidx.models.formula import Formula
from fishidx.models.special import chi_square_p
from fishidx.models.variables import Term
from fishidx.spec.settings.term_selection import Selection

Row = dict[str, Any]
SELECTION_COLUMNS = [
    *("part", "step", "term", "df", "df_residual", "deviance", "deviance_per_df"),
    *("deviance_change", "reduction_pct", "explained_pct", "loglik", "aic", "bic"),
    *("statistic", "f", "p", "chosen", "reason"),
    *("base_model", "base_df_residual", "base_deviance", "base_loglik"),
]


@dataclass
class Search:
    trials: Trials
    settings: Selection
    year: Term
    fixed: list[Term]  # the formula's terms, which always stay
    candidates: list[Term]
    rows: list[Row] = field(default_factory=list)
    missed: dict[Term, str] = field(default_factory=dict)  # skipped, though they may matter

    @property
    def next_step(self) -> int:
        return self.rows[-1]["step"] + 1 if self.rows else 1

    @property
    def main_effects(self) -> list[Term]:
        return [term for term in self.candidates if len(term) == 1]

    def interactions(self, terms: Sequence[Term]) -> list[Term]:
        """The candidate interactions whose main effects are all among these terms."""
        mains = [term for term in terms if len(term) == 1 and not term.smooth]
        pairs = [a.cross(b) for a, b in itertools.combinations(mains, 2)]
        kind = self.settings.interactions
        pairs = [p for p in pairs if kind == "all" or (kind == "year" and p.contains(self.year))]
        listed = [
            term
            for term in self.candidates
            if len(term) > 1 and all(v.smooth or Term((v,)) in mains for v in term.variables)
        ]
        return [term for term in dict.fromkeys(listed + pairs) if term not in terms]

    def attempt(self, step: int, term: Term, terms: Sequence[Term], base: Trial) -> Row:
        """The row for adding a term. It has a `reason` already if the term cannot be added."""
        row: Row = {"step": step, "term": term.name, "chosen": False, **describe_base(terms, base)}
        if reason := self.trials.obstacle(term):
            return row | {"reason": f"skipped: {reason}"}
        trial = self.trials.trial([*terms, term])
        if not trial.failure:
            row |= describe(trial) | compare(base, trial)
        reason = self.trials.flaw(term, base, trial)
        self.missed.pop(term, None)
        if reason and (trial.failure or row["p"] <= self.settings.p_enter):
            self.missed[term] = reason
        return row | {"reason": f"skipped: {reason}" if reason else None}

    def taken(self, term: Term, why: str) -> Row:
        as_random = "; random in the final fit" if self.trials.turns_random(term) else ""
        return {"chosen": True, "reason": why + as_random}


def describe(trial: Trial) -> Row:
    return {
        "df_residual": trial.df_residual,
        "deviance": trial.deviance,
        "deviance_per_df": float(ratio(trial.deviance, trial.df_residual)),
        "loglik": trial.loglik,
        "aic": trial.aic,
        "bic": trial.bic,
    }


def describe_base(terms: Sequence[Term], base: Trial) -> Row:
    return {
        "base_model": str(Formula(tuple(terms))),
        "base_df_residual": base.df_residual,
        "base_deviance": base.deviance,
        "base_loglik": base.loglik,
    }


def compare(smaller: Trial, larger: Trial) -> Row:
    df, statistic = smaller.df_residual - larger.df_residual, 2 * (larger.loglik - smaller.loglik)
    per_df = [ratio(trial.deviance, trial.df_residual) for trial in (larger, smaller)]
    return {
        "df": df,
        "deviance_change": smaller.deviance - larger.deviance,
        "reduction_pct": 100 * (1 - float(ratio(*per_df))),
        "statistic": statistic,
        "p": float(chi_square_p(statistic, max(df, 1) if larger.rank > smaller.rank else df)),
    }


def is_contained(term: Term, terms: Sequence[Term]) -> bool:
    return any(other != term and other.contains(term) for other in terms)
