"""The methods, written from the spec as it was run."""

from collections.abc import Iterator

import pandas as pd
from scipy import special

from fishidx.base.text import name_key
from fishidx.models.families import FAMILIES
from fishidx.models.families.family import Exposure
from fishidx.reporting.content import Methods, Tables
from fishidx.reporting.prose.markup import code, codes, joined
from fishidx.reporting.prose.preparation import file_names
from fishidx.reporting.prose.trend import METHOD as TREND
from fishidx.reporting.prose.trend import trend_of
from fishidx.spec.settings.calibrate import LENGTH_FAMILIES, Calibrate
from fishidx.spec.settings.simulate import Simulate
from fishidx.spec.settings.space import Space
from fishidx.spec.settings.species import SelectSpecies
from fishidx.spec.settings.standardize import IndexSettings, Standardize
from fishidx.spec.settings.term_selection import Selection

_FITS = {
    "ml": "maximum likelihood",
    "reml": "REML",
    "laplace": "the Laplace approximation",
    "pseudo-likelihood": "restricted pseudo-likelihood (Wolfinger and O'Connell 1993)",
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
_CUTOFFS = {
    "balance": "the cut-off that keeps as many trips as were positive",
    "min-error": "the cut-off that misclassifies fewest trips",
}


def confidence(z: float) -> str:
    return f"{100 * (2 * special.ndtr(z) - 1):.3g}%"


def index_methods(
    settings: Standardize, selection: SelectSpecies | None, tables: Tables, private: set[str]
) -> list[Methods]:
    """All that follows the preparation of the data. `private` are the vessels' columns."""
    index = tables["index"]
    rate = code(settings.catch) + f" per unit of {code(settings.effort)}" * bool(settings.effort)
    within = settings.within_year
    steps = f" and {code(within.column)}, for which the year stands as a term" if within else ""
    opening = f"The index is of {rate} by {code(settings.year)}{steps}."
    if strata := settings.strata:
        model = [
            f"It is the mean per tow in each `{strata.column}`, weighted by `{strata.area}`, with "
            "the variance of stratified random sampling (Cochran 1977)."
        ]
        estimates = []
    else:
        model = list(_model(settings, tables))
        estimates = list(_estimates(settings, tables, private))
    estimates += _errors(settings)
    estimates += _intervals(settings.index, index)
    if trend_of(index):
        estimates.append(TREND + " Each part of the year has its own level." * bool(within))
    topics = {
        "Selection of trips": [species_methods(selection)] if selection else [],
        "Model": [opening, *model],
        "Index": estimates,
        "Choice of model": list(_validation(settings)),
    }
    return [Methods(topic, " ".join(text)) for topic, text in topics.items() if text]


def _model(settings: Standardize, tables: Tables) -> Iterator[str]:
    family = FAMILIES[settings.family]
    yield f"The family is {settings.family}."
    if not family.is_separable:
        yield family.joint(settings.presence_family).description
    if settings.tweedie_power and family.has_shape("power"):
        yield f"Its power was held at {settings.tweedie_power:g}."
    if (weights := settings.weights) and weights.sets:
        yield f"Each row is the sum of {code(weights.sets)} independent sets."
    elif weights:
        yield f"Rows have the sampling weights {code(weights.sampling)}."
        yield "Standard errors are from the sandwich estimator."
    if settings.factors:
        yield f"The values of {codes(settings.factors)} were taken as classes."
    for column, (start, end) in settings.cycles.items():
        yield f"{code(column)} is cyclic, with {start:g} the same as {end:g}."
    if settings.selection:
        yield from _candidates(settings.selection, settings, tables["fit"]["part"].tolist())
        yield _selection(settings.selection)
    for fit in tables["fit"].to_dict("records"):
        yield _part(fit, settings)
    if settings.repeated:
        yield f"The errors of the trips of one {code(settings.repeated)} have compound symmetry."
    if settings.df == "satterthwaite":
        yield "Tests in linear mixed models have Satterthwaite's degrees of freedom."
    if "smooths" in tables:
        yield "Smooths are penalised splines, with their smoothness estimated (Wood 2017)."
    if settings.space:
        yield from _fields(settings.space, tables)


def _estimates(settings: Standardize, tables: Tables, private: set[str]) -> Iterator[str]:
    family, index = FAMILIES[settings.family], settings.index
    if index.average == "response":
        cells = "a grid of the area sampled"
        if index.grid:
            cells = f"the cells of {file_names(index.grid)}"
        named = ", with the random effects of the levels that the cells name"
        if areas := index.areas:
            sizes = joined(f"{name} {size:g}" for name, size in areas.table.items())
            sizes = "" if name_key(areas.column) in private else f" ({sizes or code(areas.area)})"
            by = f"by its size{sizes}" if areas.area or areas.table else "with equal weights"
            cells = f"each {code(areas.column)}, {by}"
        yield (
            f"Each year's estimate is the {'total' if index.total else 'mean'} over {cells}"
            f"{f', weighted by `{index.weight}`' if index.weight else ''}, on the scale of the "
            f"catch{named * ('variance_components' in tables)}."
        )
    else:
        margins = {part: index.margins.of(part) or "equal" for part in tables["fit"]["part"]}
        kinds = " and ".join(f"{kind} margins in the {part} part" for part, kind in margins.items())
        if len(set(margins.values())) == 1:
            kinds = f"{next(iter(margins.values()))} margins"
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
        units = (
            f"levels of {code(settings.repeated)}"
            if settings.repeated
            else index.bootstrap.resample
        )
        yield (
            f"The variance is from {index.bootstrap.replicates:,} refits to resampled "
            f"{units} (seed {index.bootstrap.seed})"
            + (", with the random effects drawn anew." if "random_effects" in tables else ".")
        )
        if index.bootstrap.reselect:
            yield f"Each selected its own {joined(index.bootstrap.reselect)}."
    else:
        rule = tables["correlation"]["variance"].iloc[0] if family.has_presence else "delta"
        is_tested = index.variance == "tested" and rule != "delta"
        why = ", as the test of the parts' correlation decided" if is_tested else ""
        yield f"The variance is by {_VARIANCES[rule]}{why}."


def _fields(space: Space, tables: Tables) -> Iterator[str]:
    yield (
        f"Fields are {'anisotropic ' * space.anisotropy}Matérn fields in {codes(space.columns)}, "
        f"on a mesh of {len(tables['mesh_vertices']):,} vertices (Lindgren et al. 2011)."
    )
    for part in tables["fields"]["part"]:
        has_spatial, spatiotemporal = space.fields_of(part)
        kinds = ["a spatial field"] if has_spatial else []
        kinds += [f"{spatiotemporal} spatiotemporal fields"] if spatiotemporal != "none" else []
        yield f"The {part} part has {' and '.join(kinds)}."


def _part(fit: dict, settings: Standardize) -> str:
    if fit["status"] == "no_contrast":
        return f"The {fit['part']} part showed complete separation, and stands at its limit."
    is_presence = fit["part"] == "presence"
    family = settings.presence_family if is_presence else FAMILIES[settings.family].distribution
    kind = family.description
    if settings.effort and family.offsets(Exposure(2.0))[0]:
        kind += ", with log effort as an offset"
    if settings.dispersion.of(fit["part"]) == "pearson":
        kind += ", with a Pearson dispersion"
    return (
        f"The {fit['part']} part ({kind}) has the terms {code(fit['formula'])}, and was "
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
    years = ""
    if selection.interactions != "none":
        years += f" Chosen interactions with the year are {selection.year_interactions} effects."
        tested = selection.empty_cells == "test" and selection.year_interactions == "random"
        which = "Other interactions" if tested else "Interactions"
        years += f" {which} were skipped if they had empty cells."
    if selection.type3_guard and selection.method == "forward":
        years += " None was let in that made a main effect's Type III test insignificant."
    return f"Terms were chosen {rule}.{years}"


def _errors(settings: Standardize) -> Iterator[str]:
    index, splits = settings.index, settings.diagnostics.split_half
    if index.errors == "robust" and settings.strata:
        yield "The errors are robust: they allow for each tow's leverage, and for a pooled floor."
    elif index.errors == "robust":
        yield (
            "Standard errors are robust ones, from the sandwich estimator, and are never less "
            "than the model gives with Pearson's dispersion"
            + (", or than the bootstrap does." if index.variance == "bootstrap" else ".")
        )
    if clusters := settings.cluster_columns:
        yield f"For the robust errors, trips with the same {codes(clusters)} are a cluster."
    if splits:
        yield f"The errors were tested by fitting two random halves of the trips, {splits} times."


def _intervals(settings: IndexSettings, index: pd.DataFrame) -> Iterator[str]:
    base = joined(settings.base_years) if settings.base_years else "the years with a catch"
    by_likelihood = settings.interval == "likelihood"
    kind = "from each year's own likelihood" if by_likelihood else settings.interval
    yield f"Confidence intervals are {kind}, at {confidence(settings.z)}."
    yield f"The scaled index has a mean of 1 over {base}."
    if "cv_total" in index:
        yield "The total CV includes the uncertainty of the factors that converted the catches."


def _validation(settings: Standardize) -> Iterator[str]:
    if (validation := settings.cross_validation) is None:
        return
    held_out: str = validation.hold_out
    if held_out == "blocks" and validation.block:
        held_out = f"the trips of each {code(validation.block)}"
    elif held_out == "blocks":
        held_out = f"squares of {validation.block_km:g} km" if validation.block_km else "squares"
    yield (
        f"Models were ranked by the log density of held-out catches, in {validation.folds} folds "
        f"of {held_out} within each year (seed {validation.seed})."
    )
    for name, changes in validation.alternatives.items():
        keys = changes.model_dump(exclude_none=True, exclude_defaults=True)
        yield f"{code(name)} has {joined(_change(*each) for each in keys.items())}."


def _change(key: str, value: object) -> str:
    if isinstance(value, dict):
        return f"{key} with {joined(_change(*each) for each in value.items())}"
    name = {"space": "fields"}.get(key, key.replace("_", " "))
    return f"{'no ' * (not value)}{name}" if isinstance(value, bool) else f"{name} {code(value)}"


def species_methods(settings: SelectSpecies) -> str:
    where = f", in each `{', '.join(settings.by)}` on its own" if settings.by else ""
    if settings.is_targeting:
        return _targeting(settings, where)
    if settings.method == "association":
        return (
            "Trips were kept if they caught the target, or a species on at least "
            f"{settings.min_trips} trips whose association statistic is at least "
            f"{settings.threshold:g}{where}."
        )
    cutoff = (
        _CUTOFFS[settings.cutoff] if isinstance(settings.cutoff, str) else f"{settings.cutoff:g}"
    )
    return (
        "The target's presence was regressed on that of the species on at least "
        f"{settings.min_share:.1%} of the trips (Stephens and MacCall 2004){where}. Trips were "
        "kept from a probability of "
        f"{cutoff}{', as was every positive trip' if settings.keep_positive else ''}."
    )


def _targeting(settings: SelectSpecies, where: str) -> str:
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


def calibration_methods(settings: Calibrate, ratio: str, stations: int) -> Iterator[str]:
    yield (
        f"rho is {ratio}: the new vessel's catch over the old one's, from {stations:,} paired "
        "tows (Miller et al. 2010)."
    )
    if settings.effort:
        yield "It is per unit of effort."
    else:
        yield "It includes any difference in tow duration or swept area."
    seasons = ", and by season where that holds in every season" if settings.groups else ""
    yield (
        f"A factor is given where both vessels caught the species at {settings.panel.min_both} "
        f"stations or more{seasons}."
    )
    yield "It is the beta-binomial estimate, unless that is outside the ratio estimator's interval."
    if settings.weight:
        yield (
            "The biomass factor is that for counts times that for mean weight, from a gamma model."
        )
    if settings.pools:
        yield "Rare species in a pool have partially pooled factors."
    if (length := settings.length) is None:
        return
    source = f"{length.replicates} resamples of stations" if length.replicates else "the model"
    yield f"Length curves were chosen by AICc, with confidence intervals from {source}."
    if any(name.endswith("random-curves") for name in length.family):
        yield "Stations may have random curves of their own (Miller 2013)."
    effects = {LENGTH_FAMILIES[name].stations for name in length.family}
    if varying := " or ".join(name for name in ("level", "curve") if name in effects):
        yield (
            f"Some candidates had a random {varying} for each station, and were compared by their "
            "marginal likelihood (Miller 2013)."
        )
    if settings.groups:
        yield "Each group's curve is from its own stations."
    if not settings.count:
        yield "The measured fish were raised to each tow's catch."


def simulation_methods(settings: Simulate) -> str:
    if settings.model[0] == "fitted":
        source = "the fitted model, on the same trips"
    elif settings.model[0] == "operating":
        values = joined(f"{code(key)} {value}" for key, value in settings.operating)
        source = f"a stated operating model ({values})"
    else:
        source = f"the {' and the '.join(settings.model)} model, with {settings.interval} intervals"
    return (
        f"Each scenario has {settings.replicates:,} replicates (seed {settings.seed}), drawn from "
        f"{source}. A Monte Carlo standard error (SE) is the uncertainty that comes from the "
        "number of replicates."
    )
