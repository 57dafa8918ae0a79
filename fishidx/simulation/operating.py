"""A stated delta-lognormal fishery, with a trend, vessel turnover and shifting effort."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Ints
from fishidx.models.families.binomial import Logit
from fishidx.models.families.family import Exposure
from fishidx.models.families.lognormal import Lognormal
from fishidx.models.matrices.latent import Lookup
from fishidx.models.sample import Sample
from fishidx.models.terms.intercepts import RandomIntercepts
from fishidx.models.terms.random_effects import RandomTerm
from fishidx.models.variables import main_effect
from fishidx.simulation.truth import Redrawn, TrueLikelihood, Truth
from fishidx.spec.settings.simulate import Operating


def operating_model(settings: Operating, rng: np.random.Generator) -> tuple[pd.DataFrame, Truth]:
    """The trips, with one draw of their catch; and the truth, for the average area and vessel."""
    year = np.repeat(np.arange(settings.years), settings.trips)
    time = np.arange(settings.years) - (settings.years - 1) / 2
    # Abundance is exp(trend x time). Half of its log moves the odds; the rate carries the rest.
    log_odds = special.logit(settings.presence) + 0.5 * settings.trend * time
    index = settings.presence * np.exp(settings.trend * time)
    log_rate = np.log(index / special.expit(log_odds)) - settings.sd**2 / 2
    quality = np.linspace(-1, 1, settings.areas)
    quality = quality / quality.std() if settings.areas > 1 else np.zeros(1)
    area = _areas(settings, quality, time[year], rng)
    vessel, entry = _fleet(settings, year, rng)
    effect = settings.area_sd * quality[area] + settings.vessel_trend * (entry - entry.mean())
    effort = np.round(rng.lognormal(1.5, 0.4, len(year)), 2) + 0.01
    term = RandomTerm(RandomIntercepts, main_effect("vessel"))
    vessels = RandomIntercepts(term, Sample(pd.DataFrame({"vessel": vessel})))
    redrawn = [Redrawn(0, vessels, {str(term): settings.vessel_sd}, [Lookup(vessel)])]
    shared = Exposure(effort), np.full(len(year), np.nan), redrawn
    presence = TrueLikelihood(Logit(), [log_odds[year] + effect], *shared)
    rate = TrueLikelihood(Lognormal(), [log_rate[year] + effect, 2 * np.log(settings.sd)], *shared)
    truth = Truth((presence, rate), len(year), index)
    trips = pd.DataFrame({"year": year + 1})
    trips["area"] = np.char.add("A", (area + 1).astype(str))
    trips["vessel"] = np.char.add("V", (vessel + 1).astype(str))
    return trips.assign(effort=effort, catch=truth.draw(rng)[0]), truth


def _areas(settings: Operating, quality: Floats, time: Floats, rng: np.random.Generator) -> Ints:
    preference = settings.effort_shift * time / (settings.years - 1)
    below, level = np.zeros(len(time)), rng.random(len(time))
    total = sum(np.exp(preference * value) for value in quality)
    area = np.zeros(len(time), dtype=np.intp)
    for value in quality[:-1]:
        below += np.exp(preference * value) / total
        area += level > below
    return area


def _fleet(settings: Operating, year: Ints, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Each trip's vessel, and the year in which that vessel entered."""
    replaced = rng.random((settings.years, settings.vessels)) < settings.turnover
    entered = np.maximum.accumulate(replaced * np.arange(settings.years)[:, None], axis=0)
    berth = rng.integers(settings.vessels, size=len(year))
    entry = entered[year, berth]
    return np.unique(entry * settings.vessels + berth, return_inverse=True)[1], 1.0 * entry
