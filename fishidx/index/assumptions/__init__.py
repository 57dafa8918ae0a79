"""Checks of the assumptions that can bend a trend, or shrink its errors. Each file has one.

A check finds how far the index would move without its assumption. It warns only where that effect
is both beyond chance and large enough to matter.
"""

from dataclasses import replace
from functools import partial

from fishidx.base import parallel
from fishidx.base.pieces import Tables
from fishidx.index.assumptions.catch_limits import check_catch_limits
from fishidx.index.assumptions.delta_drift import check_delta_drift
from fishidx.index.assumptions.finding import Finding, Fitted, reported
from fishidx.index.assumptions.interactions import check_interactions
from fishidx.index.assumptions.level_trends import check_level_trends
from fishidx.index.assumptions.link_scale import check_link_scale
from fishidx.index.assumptions.residual_variance import check_residual_variance
from fishidx.index.assumptions.single_trips import check_single_trips
from fishidx.index.assumptions.standard_errors import check_standard_errors
from fishidx.index.assumptions.thin_levels import check_thin_levels

# Where two checks warn of one term, the earlier one speaks for both.
_OF_MODELS = (
    check_single_trips,
    check_residual_variance,
    check_catch_limits,
    check_thin_levels,
    check_link_scale,
    check_interactions,
    check_delta_drift,
    check_level_trends,
)


def assumption_tables(fitted: Fitted) -> Tables:
    """A check gives None where its assumption is not made."""
    checks = (check_standard_errors, *(_OF_MODELS if fitted.fit.parts else ()))
    rows = 0 if fitted.model.domain else len(fitted.data)  # refits with fields are too large
    return reported(_once_each(parallel.side_by_side([partial(c, fitted) for c in checks], rows)))


def _once_each(findings: list[Finding | None]) -> list[Finding]:
    kept, named = list[Finding](), set[str | None]()
    for finding in filter(None, findings):
        is_said = finding.term is not None and finding.term in named
        kept.append(replace(finding, is_said=is_said))
        named |= {finding.term} if finding.warns else set()
    return kept
