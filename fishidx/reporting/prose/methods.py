"""The methods, written from the spec as it was run."""

from collections.abc import Iterator

import pandas as pd
from scipy import special

from fishidx.base.text import name_key
from fishidx.models.families import FAMILIES
from fishidx.models.families.family import Exposure
from fishidx.reporting.content import Methods
from fishidx.reporting.prose.markup import code, codes, joined
from fishidx.reporting.prose.preparation import file_names
from fishidx.reporting.prose.trend import METHOD as TREND
from fishidx.reporting.prose.trend import trend_of
from fishidx.spec.settings.calibrate import Calibrate, Length
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import IndexSettings, Standardize
from fishidx.spec.settings.term_selection import Selection

_FITS = {
    "ml": "maximum likelihood",
    "reml": "REML",
    "laplace": "the Laplace approximation",
    "firth": "Firth's (1993) penalised likelihood",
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
    settings: Standardize,
    selection: SelectSpecies | None,
    tables: dict[str, pd.DataFrame],
    private: set[str],
) -> list[Methods]:
    """All that follows the preparation of the data. `private` are the vessels' columns."""
    index = tables["index"]
    rate = code(settings.catch) + f" per unit of {code(settings.effort)}" * bool(settings.effort)
    within = settings.within_year
    steps = f" and {code(within.column)}, for which the year stands as a term" if within else ""
    opening = f"The index is of {rate} by {code(settings.year)}{steps}."
    estimates = [] if settings.strata else _estimates(settings, tables, private)
    trend = (
        [TREND + " Each part of the year has its own level." * bool(within)]
        if trend_of(index)
        else []
    )
    topics = {
        "Selection of trips": [species_methods(selection)] if selection else [],
        "Model": [opening, *(_design(settings) if settings.strata else _model(settings, tables))],
        "Index": [*estimates, *_limits(settings.index, index), *trend],
        "Choice of model": list(_validation(settings)),
    }
    return [Methods(topic, " ".join(text)) for topic, text in topics.items() if text]


def _design(settings: Standardize) -> Iterator[str]:
    assert settings.strata is not None
    yield (
        f"It is the mean per tow in each `{settings.strata.column}`, weighted by "
        f"`{settings.strata.area}`, with the variance of stratified random sampling (Cochran 1977)."
    )


def _model(settings: Standardize, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    family = FAMILIES[settings.family]
    yield f"The family is {settings.family}."
    if not family.is_separable:
        yield family.joint(settings.presence_family).description
    if settings.tweedie_power and family.has_shape("power"):
        yield f"Its power was held at {settings.tweedie_power:g}."
    if (weights := settings.weights) and weights.sets:
        yield f"Each row is the sum of {code(weights.sets)} independent sets."
    elif weights:
        yield f"Rows have the sampling weights {code(weights.sampling)}, and sandwich errors."
    if settings.factors:
        yield f"The values of {codes(settings.factors)} were taken as classes."
    for column, (start, end) in settings.cycles.items():
        yield f"{code(column)} is cyclic, with {start:g} the same as {end:g}."
    if settings.selection:
        yield from _candidates(settings.selection, settings, tables["fit"]["part"].tolist())
        yield _selection(settings.selection)
    for fit in tables["fit"].to_dict("records"):
        yield _part(fit, settings)
    if "smooths" in tables:
        yield "Smooths are penalised splines, with their smoothness estimated (Wood 2017)."
    if settings.space:
        yield from _fields(settings.space, tables)


def _estimates(
    settings: Standardize, tables: dict[str, pd.DataFrame], private: set[str]
) -> Iterator[str]:
    family, index = FAMILIES[settings.family], settings.index
    if index.average == "response":
        cells = (
            f"the cells of {file_names(index.grid)}" if index.grid else "a grid of the area sampled"
        )
        named = ", with the random effects of the levels that the cells name"
        if areas := index.areas:
            sizes = joined(f"{name} {size:g}" for name, size in areas.table.items())
            sizes = "" if name_key(areas.column) in private else f" ({sizes or code(areas.area)})"
            cells = f"each {code(areas.column)}, by its size{sizes}"
        yield (
            f"Each year's estimate is the {'total' if index.total else 'mean'} over {cells}"
            f"{f', weighted by `{index.weight}`' if index.weight else ''}, on the scale of the "
            f"catch{named * ('variance_components' in tables)}."
        )
    else:
        margins = {part: index.margins.of(part) or "equal" for part in tables["fit"]["part"]}
        kinds = " and ".join(f"{kind} margins in the {part} part" for part, kind in margins.items())
        kinds = (
            kinds if len(set(margins.values())) > 1 else f"{next(iter(margins.values()))} margins"
        )
        yield (
            f"Year effects are least-squares means with {kinds}; covariates stand at their means, "
            "and random effects at zero."
        )
    for name, value in index.at.items():
        value = "one level" if name_key(name) in private and value != "margin" else value
        yield f"{code(name)} stands at {'its margin' if value == 'margin' else value}."
    if index.at_effort:
        yield f"Terms that depend on the effort stand at an effort of {index.at_effort:g}."
    if settings.space:
        yield (
            f"It is {'' if index.at_effort else 'taken at an effort of 1, and '}corrected for the "
            "fields' uncertainty (Thorson and Kristensen 2016). The variance is by the delta "
            "method, over parameters and fields."
        )
        return
    if family.distribution.has_bias_correction and family.is_separable:
        yield f"Log rates are back-transformed with {_CORRECTIONS[index.bias_correction]}."
    if index.variance == "bootstrap":
        yield (
            f"The variance is from {index.bootstrap.replicates:,} refits to resampled "
            f"{index.bootstrap.resample} (seed {index.bootstrap.seed})"
            + (", with the random effects drawn anew." if "random_effects" in tables else ".")
        )
        if index.bootstrap.reselect:
            yield f"Each selected its own {joined(index.bootstrap.reselect)}."
    else:
        rule = tables["correlation"]["variance"].iloc[0] if family.has_presence else "delta"
        tested = (
            ", as the test of the parts' correlation decided"
            if index.variance == "tested" and rule != "delta"
            else ""
        )
        yield f"The variance is by {_VARIANCES[rule]}{tested}."


def _fields(space: Space, tables: dict[str, pd.DataFrame]) -> Iterator[str]:
    yield (
        f"Fields are {'anisotropic ' * space.anisotropy}Matérn fields in {codes(space.columns)}, "
        f"on a mesh of {len(tables['mesh_vertices']):,} vertices (Lindgren et al. 2011)."
    )
    for part in tables["fields"]["part"]:
        lasting, yearly = space.fields_of(part)
        kinds = ["a spatial field"] * lasting + [f"{yearly} spatiotemporal fields"] * (
            yearly != "none"
        )
        yield f"The {part} part has {' and '.join(kinds)}."


def _part(fit: dict, settings: Standardize) -> str:
    if fit["status"] == "no_contrast":
        return f"The {fit['part']} part had no contrast, and stands at its limit."
    is_presence = fit["part"] == "presence"
    family = settings.presence_family if is_presence else FAMILIES[settings.family].distribution
    kind, has_offset = family.description, settings.effort and family.offsets(Exposure(2.0))[0]
    extras = (", with log effort as an offset" if has_offset else "") + (
        ", with a Pearson dispersion" if settings.dispersion.of(fit["part"]) == "pearson" else ""
    )
    return (
        f"The {fit['part']} part ({kind}{extras}) has the terms {code(fit['formula'])}, and was "
        f"fitted by {_FITS[fit['method']]}."
    )


def _candidates(selection: Selection, settings: Standardize, parts: list[str]) -> Iterator[str]:
    pairs = {"all": "their two-way interactions", "year": "their interactions with the year"}
    offers = {}
    for part in parts:
        start = getattr(settings, "presence" if part == "presence" else "positive")
        terms = [codes(selection.candidates.of(part) or []), pairs.get(selection.interactions)]
        offers[part] = (
            f"started from {code((start or settings.formula or settings.year).strip())}, and was "
            f"offered {', and '.join(filter(None, terms)) or 'no other term'}."
        )
    if len(set(offers.values())) == 1:
        yield f"{'Each part' if len(parts) > 1 else 'The model'} {offers[parts[0]]}"
    else:
        yield from (f"The {part} part {text}" for part, text in offers.items())


def _selection(selection: Selection) -> str:
    rule = {
        "forward": (
            f"forward, if significant at {selection.p_enter:g} and if they cut the deviance per "
            f"degree of freedom by at least {selection.min_reduction_pct:g}%"
        ),
        "backward": f"backward, by dropping those with a Type III p above {selection.p_stay:g}",
        "sequential": (
            f"in sequence, by keeping those with at least {selection.min_explained_pct:g}% of the "
            "explained deviance"
        ),
        "aic": f"stepwise by {selection.criterion.upper()}",
    }[selection.method]
    years = (
        f" Chosen interactions with the year are {selection.year_interactions} effects."
        if selection.interactions != "none"
        else ""
    )
    if selection.interactions != "none":
        tested = selection.empty_cells == "test" and selection.year_interactions == "random"
        which = "Other interactions" if tested else "Interactions"
        years += f" {which} were skipped if they had empty cells."
    if selection.type3_guard and selection.method == "forward":
        years += " None was let in that made a main effect's Type III test insignificant."
    return f"Terms were chosen {rule}.{years}"


def _limits(settings: IndexSettings, index: pd.DataFrame) -> Iterator[str]:
    base = (
        f"over {joined(settings.base_years)}"
        if settings.base_years
        else "over the years with a catch"
    )
    kind = (
        "from each year's own likelihood"
        if settings.interval == "likelihood"
        else settings.interval
    )
    yield (
        f"Limits are {kind}, at {confidence(settings.z)}, and the scaled index has a mean of 1 "
        f"{base}."
    )
    if "cv_total" in index:
        yield ("The total CV includes the error of the factors that converted the catches.")


def _validation(settings: Standardize) -> Iterator[str]:
    if (cross_validation := settings.cross_validation) is None:
        return
    side = (
        f"squares of {cross_validation.block_km:g} km" if cross_validation.block_km else "squares"
    )
    blocks = f"the trips of each {code(cross_validation.block)}" if cross_validation.block else side
    yield (
        f"Models were ranked by the log density of held-out catches, in {cross_validation.folds} "
        "folds of "
        f"{blocks if cross_validation.hold_out == 'blocks' else cross_validation.hold_out} within "
        f"each year (seed {cross_validation.seed})."
    )
    for name, changes in cross_validation.alternatives.items():
        keys = changes.model_dump(exclude_none=True, exclude_defaults=True)
        yield f"{code(name)} has {joined(_change(*each) for each in keys.items())}."


def _change(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{key} with {joined(_change(*each) for each in value.items())}"
    name = {"space": "fields"}.get(key, key.replace("_", " "))
    return f"{'no ' * (not value)}{name}" if isinstance(value, bool) else f"{name} {code(value)}"


def species_methods(settings: SelectSpecies) -> str:
    if settings.is_targeting:
        return _targeting(settings)
    where = f", in each `{', '.join(settings.by)}` on its own" if settings.by else ""
    if settings.method == "association":
        return (
            "Trips were kept if they caught the target, or a species on at least "
            f"{settings.min_trips} trips whose association statistic is at least "
            f"{settings.threshold:g}{where}."
        )
    rules = {
        "balance": "keeps as many trips as were positive",
        "min-error": "misclassifies fewest trips",
    }
    cutoff = (
        f"the cut-off that {rules[settings.cutoff]}"
        if isinstance(settings.cutoff, str)
        else f"{settings.cutoff:g}"
    )
    return (
        "The target's presence was regressed on that of the species on at least "
        f"{settings.min_share:.1%} of the trips (Stephens and MacCall 2004){where}. Trips were "
        "kept from a probability of "
        f"{cutoff}{', as was every positive trip' if settings.keep_positive else ''}."
    )


def _targeting(settings: SelectSpecies) -> str:
    where = f", in each `{', '.join(settings.by)}` on its own" if settings.by else ""
    opening = (
        "Targeting was judged by each trip's shares of the species that make up "
        f"{100 * settings.catch_share:g}% of the catch, "
        f"{'with' if settings.count_target else 'without'} the target{where}."
    )
    if settings.method == "components":
        return (
            f"{opening} The principal components of their fourth roots (Winker, Kerwath and "
            f"Attwood 2013) gave `{'`, `'.join(settings.made)}`."
        )
    kept = f" Only the trips of {joined(settings.keep_clusters)} were kept."
    return (
        f"{opening} K-means on their square roots (He, Bigelow and Boggs 1997; seed "
        f"{settings.seed}) gave the {settings.clusters} clusters of "
        f"`{settings.made[0]}`.{kept * bool(settings.keep_clusters)}"
    )


def calibration_methods(settings: Calibrate, ratio: str, stations: int) -> str:
    sentences = [
        f"rho is {ratio}: the new vessel's catch over the old one's, from {stations:,} paired "
        "tows (Miller et al. 2010).",
        "It is per unit of effort."
        if settings.effort
        else "It includes any difference in tow duration or swept area.",
        f"A factor is given where both vessels caught the species at {settings.panel.min_both} "
        "stations or more"
        + (", and by season where that holds in every season." if settings.groups else "."),
        "It is the beta-binomial estimate, unless that lies outside the ratio estimator's limits.",
        "The biomass factor is that for counts times that for mean weight, from a gamma model."
        if settings.weight
        else "",
        "Rare species in a pool have partially pooled factors." if settings.pools else "",
        *(_length_curves(settings.length) if settings.length else ()),
    ]
    return " ".join(filter(None, sentences))


def _length_curves(settings: Length) -> Iterator[str]:
    limits = f"{settings.replicates} resamples of stations" if settings.replicates else "the model"
    yield f"Length curves were chosen by AICc, with limits from {limits}."
    if any(name.endswith("random-curves") for name in settings.family):
        yield "Stations may have random curves of their own (Miller 2013)."


def simulation_methods(settings: Simulate) -> str:
    source = {
        "fitted": "the fitted model, on the same trips",
        "operating": "a stated operating model",
    }.get(settings.model[0])
    if settings.model[0] == "operating":
        values = (f"{code(key)} {value}" for key, value in settings.operating)
        source = f"{source} ({joined(values)})"
    source = (
        source or f"the {' and the '.join(settings.model)} model, with {settings.interval} limits"
    )
    return (
        f"Each scenario has {settings.replicates:,} replicates (seed {settings.seed}), drawn from "
        f"{source}. A Monte Carlo error is the standard error that comes from the number of "
        "replicates."
    )
