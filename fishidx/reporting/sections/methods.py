"""The methods paragraph, written from the spec as it was run."""

from collections.abc import Iterator

import pandas as pd
from scipy import special

from fishidx.base.text import listing, plural
from fishidx.spec.settings.calibrate import Calibrate
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import FAMILIES, IndexSettings, Selection, Standardize

_FITS = {
    "ml": "maximum likelihood",
    "reml": "REML",
    "laplace": "the Laplace approximation",
    "firth": "Firth's penalised likelihood",
}
_VARIANCES = {
    "goodman": "Goodman's (1960) estimator for a product of independent parts",
    "correlated": "the delta method, with the correlation of the two parts over the years",
    "delta": "the delta method",
}
_CORRECTIONS = {
    "lo": "the bias correction of Lo et al. (1992)",
    "half-variance": "half the residual variance added",
    "none": "no bias correction",
}


def confidence(z: float) -> str:
    return f"{100 * (2 * special.ndtr(z) - 1):.3g}%"


def index_methods(
    settings: Standardize, selection: SelectSpecies | None, tables: dict[str, pd.DataFrame]
) -> str:
    index = tables["index"]
    rate = (
        f"`{settings.catch}` per unit of `{settings.effort}`"
        if settings.effort
        else f"`{settings.catch}`"
    )
    opening = (
        f"The index is of {rate}, from {plural(index['n'].sum(), 'trip')} "
        f"({index['n_positive'].sum():,} positive) in {plural(len(index), 'year')}, "
        f"{index['year'].iloc[0]} to {index['year'].iloc[-1]}."
    )
    body = _design(settings) if settings.strata else _model(settings, tables)
    chosen = [species_methods(selection)] if selection else []
    return " ".join([opening, *chosen, *body, *_limits(settings.index, index)])


def _design(settings: Standardize) -> Iterator[str]:
    assert settings.strata is not None
    yield (
        f"It is the mean per tow in each `{settings.strata.column}`, weighted by "
        f"`{settings.strata.area}`, with the variance of stratified random sampling."
    )


def _model(settings: Standardize, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    family, own = FAMILIES[settings.family], settings.index
    yield f"The family is {settings.family}."
    if family.poisson_link:
        yield "Its parts, groups of fish and their weight, are fitted together (Thorson 2018)."
    if settings.selection:
        yield _selection(settings.selection)
    for fit in tables["fit"].to_dict("records"):
        yield _part(fit, settings)
    if "smooths" in tables:
        yield "Smooths are penalised splines, with their smoothness estimated (Wood 2017)."
    if settings.space:
        yield from _fields(settings.space, tables)
    if own.average == "response":
        yield (
            f"Each year's estimate is the {'total' if own.total else 'mean'} over a grid of "
            f"cells{f', weighted by `{own.weight}`' if own.weight else ''}, on the scale of the "
            "catch, with the random effects of the levels that the cells name."
        )
    else:
        margins = {part: own.margins.of(part) or "equal" for part in tables["fit"]["part"]}
        kinds = " and ".join(f"{kind} margins in the {part} part" for part, kind in margins.items())
        kinds = (
            kinds if len(set(margins.values())) > 1 else f"{next(iter(margins.values()))} margins"
        )
        yield (
            f"Year effects are least-squares means with {kinds}; covariates stand at their means, "
            "and random effects at zero."
        )
    if settings.space:
        yield (
            "It is taken at an effort of 1, and corrected for the fields' uncertainty (Thorson and "
            "Kristensen 2016). The variance is by the delta method, over parameters and fields."
        )
        return
    if family.distribution == "normal":
        yield f"Log rates are back-transformed with {_CORRECTIONS[own.bias_correction]}."
    if own.variance == "bootstrap":
        yield (
            f"The variance is from {own.bootstrap.replicates:,} refits to resampled "
            f"{own.bootstrap.resample}"
            + (", with the random effects drawn anew." if "random_effects" in tables else ".")
        )
    else:
        rule = tables["correlation"]["variance"].iloc[0] if family.delta else "delta"
        tested = (
            ", as the test of the parts' correlation decided"
            if own.variance == "tested" and rule != "delta"
            else ""
        )
        yield f"The variance is by {_VARIANCES[rule]}{tested}."


def _fields(space: Space, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    yield (
        f"Fields are {'anisotropic ' * space.anisotropy}Matérn fields on a mesh of "
        f"{len(tables['mesh_vertices']):,} vertices (Lindgren et al. 2011)."
    )
    for part in tables["fields"]["part"]:
        lasting, yearly = space.fields_of(part)
        kinds = ["a lasting field"] * lasting + [f"{yearly} yearly fields"] * (yearly != "none")
        yield f"The {part} part has {' and '.join(kinds)}."


def _part(fit: dict, settings: Standardize) -> str:
    if fit["status"] == "no_contrast":
        return f"The {fit['part']} part had no contrast, and stands at its limit."
    kind = {
        "binomial": f"binomial, {settings.link} link",
        "normal": "normal, of the log rate",
    }.get(fit["family"], f"{fit['family']}, log link")
    has_offset = (
        settings.has_offset and settings.effort
        if fit["part"] == "presence"
        else settings.effort and fit["family"] not in ("normal", "gamma")
    )
    extras = (", with log effort as an offset" if has_offset else "") + (
        ", with a Pearson dispersion" if settings.dispersion.of(fit["part"]) == "pearson" else ""
    )
    return (
        f"The {fit['part']} part ({kind}{extras}) has the terms `{fit['formula']}`, and was "
        f"fitted by {_FITS[fit['method']]}."
    )


def _selection(own: Selection) -> str:
    rule = {
        "forward": (
            f"forward, if significant at {own.p_enter:g} and if they cut the deviance per degree "
            f"of freedom by at least {own.min_reduction_pct:g}%"
        ),
        "backward": f"backward, by dropping those with a Type III p above {own.p_stay:g}",
        "sequential": (
            f"in sequence, by keeping those with at least {own.min_explained_pct:g}% of the "
            "explained deviance"
        ),
        "aic": f"stepwise by {own.criterion.upper()}",
    }[own.method]
    years = (
        f" Chosen interactions with the year are {own.year_interactions} effects."
        if own.interactions != "none"
        else ""
    )
    return f"Terms were chosen for each part {rule}.{years}"


def _limits(own: IndexSettings, index: pd.DataFrame) -> Iterator[str]:
    base = (
        f"over {listing(own.base_years, 30)}" if own.base_years else "over the years with a catch"
    )
    yield (
        f"Limits are {own.interval}, at {confidence(own.z)}, and the scaled index has a mean of 1 "
        f"{base}."
    )
    if "cv_total" in index:
        yield (
            "Catches were converted between vessels; `cv_total` includes the error of the factors."
        )


def species_methods(own: SelectSpecies) -> str:
    where = f", in each `{', '.join(own.by)}` on its own" if own.by else ""
    if own.method == "association":
        return (
            f"Trips were kept if they caught the target, or a species on at least {own.min_trips} "
            f"trips whose association statistic is at least {own.threshold:g}{where}."
        )
    rules = {
        "balance": "keeps as many trips as were positive",
        "min-error": "misclassifies fewest trips",
    }
    cutoff = (
        f"the cut-off that {rules[own.cutoff]}"
        if isinstance(own.cutoff, str)
        else f"{own.cutoff:g}"
    )
    return (
        "The target's presence was regressed on that of the species on at least "
        f"{own.min_share:.1%} of the trips (Stephens and MacCall 2004){where}. Trips were kept "
        "from a probability of "
        f"{cutoff}{', as was every positive trip' if own.keep_positive else ''}."
    )


def calibration_methods(own: Calibrate, ratio: str, stations: int) -> str:
    sentences = [
        f"rho is {ratio}: the new vessel's catch over the old one's, from {stations:,} paired "
        "tows (Miller et al. 2010).",
        "It is per unit of effort."
        if own.effort
        else "It includes any difference in tow duration or swept area.",
        f"A factor is given where both vessels caught the species at {own.panel.min_both} "
        "stations or more"
        + (", and by season where that holds in every season." if own.groups else "."),
        "It is the beta-binomial estimate, unless that lies outside the ratio estimator's limits.",
        "The biomass factor is that for counts times that for mean weight, from a gamma model."
        if own.weight
        else "",
        "Rare species in a pool have partially pooled factors." if own.pools else "",
        f"Length curves were chosen by AICc, with limits from {own.length.replicates} resamples "
        "of stations."
        if own.length
        else "",
    ]
    return " ".join(filter(None, sentences))


def simulation_methods(own: Simulate) -> str:
    source = {
        "fitted": "the fitted model, on the same trips",
        "operating": "a stated operating model",
    }.get(own.model[0])
    source = source or f"the {' and the '.join(own.model)} model, with {own.interval} limits"
    return (
        f"Each scenario has {own.replicates:,} replicates (seed {own.seed}), drawn from {source}. "
        "Columns that end in `mcse` are Monte Carlo standard errors."
    )
