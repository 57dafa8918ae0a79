"""A trawl survey that changes vessel, and the paired tows that bridge the change."""

import numpy as np
import pandas as pd
from scipy import special

from fishidx.base.arrays import Floats, Mask
from fishidx.calibration.pairs import Pairs
from fishidx.examples import draws
from fishidx.examples.draws import Fishery, Rng
from fishidx.simulation.paired_tows import Scenario, draw_pairs

# The 636 stations of the 2008 design, by station type and season.
DESIGN = {("survey", "spring"): 190, ("survey", "fall"): 251, ("site-specific", ""): 195}
# The old vessel's mean catch, rho, r, phi, and the kilograms of a fish.
SPECIES = {
    "hake": (12.0, 3.0, 0.35, 3.0, 0.2),
    "dogfish": (9.0, 1.2, 0.2, 2.0, 1.6),
    "haddock": (4.0, 1.8, 0.07, 1.5, 0.7),
    "cod": (0.7, 2.0, 0.07, 1.2, 2.5),
    "plaice": (2.0, 2.3, 0.12, 2.5, 0.4),
    "dab": (1.5, 2.8, 0.1, 2.0, 0.2),
    "witch": (0.06, 2.6, 0.04, 2.0, 0.3),
    "halibut": (0.015, 2.2, 0.05, 2.0, 6.0),
    "wolffish": (0.003, 1.5, 0.05, 2.0, 3.0),
}
LIGHTER = 0.85  # the new vessel's mean fish weight over the old one's
_MODEL = "beta-negative-multinomial"
_STRATA = {"inshore": (1200, 0.4), "shelf": (5200, 1.0), "bank": (2600, 1.8), "slope": (900, 0.6)}


def paired_tows(rng: Rng, species: dict[str, tuple[float, ...]]) -> pd.DataFrame:
    """A row per tow and species caught, and one with no species for a tow that caught nothing."""
    kinds = np.repeat(list(DESIGN), list(DESIGN.values()), axis=0)
    stations = pd.DataFrame(kinds, columns=["station_type", "season"])
    stations.insert(0, "station", stations.index + 1)
    caught = []
    for name, (mean, rho, r, phi, kg) in species.items():
        pairs = draw_pairs(Scenario(_MODEL, mean, rho, r, len(stations), phi), 1, rng)
        sides = (("OLD", pairs.old[0], kg), ("NEW", pairs.new[0], kg * LIGHTER))
        for vessel, counts, each in sides:
            weight = draws.rounded(rng.gamma(3 * counts, each / 3), 2)
            rows = stations[["station"]].assign(vessel=vessel, species=name)
            caught.append(rows.assign(number=counts.astype(int), kg=weight)[counts > 0])
    tows = stations.merge(pd.DataFrame({"vessel": ["OLD", "NEW"]}), how="cross")
    for name, mean, sd in (("distance", 1.0, 0.04), ("net_opening", 3.7, 0.3)):
        measured = np.round(rng.normal(mean, sd, len(tows)), 2)
        tows[name] = np.where(tows["vessel"] == "NEW", measured, np.nan)
    tows = tows.merge(pd.concat(caught), how="left", on=["station", "vessel"])
    return tows.astype({"number": "Int64"})


def length_factor(length: np.ndarray) -> np.ndarray:
    """The new trawl's advantage is largest for small fish."""
    return np.exp(1.6 - 0.03 * length)


def _paired_lengths(rng: Rng) -> pd.DataFrame:
    station, length = np.mgrid[1:41, 12:62:2].reshape(2, -1)
    density = rng.gamma(1.5, 12, 41)[station]
    density *= np.exp(-0.5 * ((length - rng.normal(34, 6, 41)[station]) / 9) ** 2)
    share = special.expit(np.log(length_factor(length)) + rng.normal(0, 0.3, 41)[station])
    sampled = rng.choice([0.25, 0.5, 1.0], (2, 41))[:, station]
    old, new = rng.poisson(density * np.array([1 - share, share]) * sampled)
    columns = {"old": old, "new": new, "old_sampled": sampled[0], "new_sampled": sampled[1]}
    return pd.DataFrame({"station": station, "length": length, **columns})[old + new > 0]


def vessel_change(rng: Rng) -> Fishery:
    trend = draws.abundance(2000, 2016, -0.5)
    year, _ = draws.sampled_years(trend, 200)
    stratum = np.tile(np.repeat(np.arange(4), [30, 80, 65, 25]), len(trend))
    area, density = np.array(list(_STRATA.values())).T
    vessel = np.where(year >= 2009, "NEW", "OLD")
    rho = np.where(vessel == "NEW", SPECIES["hake"][1], 1)
    mean = 10 * trend[year].to_numpy() * density[stratum] * rho
    number = rng.poisson(mean * rng.gamma(1, 1, len(year)))
    survey = {"year": year, "season": "fall", "stratum": np.array(list(_STRATA))[stratum]}
    tables = {
        "paired_tows": paired_tows(rng, dict(SPECIES)),
        "paired_lengths": _paired_lengths(rng),
        "survey_tows": pd.DataFrame(survey).assign(vessel=vessel, hake=number),
        "survey_strata": pd.DataFrame({"stratum": list(_STRATA), "area": area.astype(int)}),
    }
    return tables, {"hake": trend}


def related_species(rng: Rng, sd: float = 0.3) -> tuple[Pairs, Floats, Mask]:
    """The catches and rho of four common and eight rare species, and which are the rare."""
    means = np.array([2.0] * 4 + [0.02] * 8)
    rho = rng.lognormal(np.log(2), sd, len(means))
    phi = rng.lognormal(np.log(2), 0.5, len(means))
    species = zip(means, rho, phi, strict=True)
    pairs = [draw_pairs(Scenario(_MODEL, m, r, 0.05, 636, p), 1, rng) for m, r, p in species]
    old, new = np.vstack([each.old for each in pairs]), np.vstack([each.new for each in pairs])
    return Pairs(old, new, np.ones(old.shape, dtype=bool)), rho, means < 1


LENGTHS = np.arange(10, 50, 2)


def humped_factor(length: Floats) -> Floats:
    """No spline has this shape."""
    return np.exp(0.3 - 0.01 * (length - 30) + 0.8 * np.exp(-(((length - 26) / 8) ** 2)))


def varying_stations(
    rng: Rng, stations: int = 40, level: float = 0.4, shape: float = 0.3, phi: float | None = None
) -> pd.DataFrame:
    """`level` is the SD of a station's log rho, and `shape` that of its tilt and of its wave."""
    place = (LENGTHS - 30) / 12
    level_and_shape = rng.normal(0, [level, shape, shape], (stations, 3))
    effects = level_and_shape @ np.array([np.ones(len(place)), place, np.cos(2 * place)])
    share = special.expit(np.log(humped_factor(LENGTHS)) + effects)
    if phi:
        share = rng.beta(phi * share, phi * (1 - share))
    sizes = np.exp(-0.5 * ((LENGTHS - rng.normal(30, 5, (stations, 1))) / 9) ** 2)
    total = rng.poisson(rng.gamma(1.5, 15, (stations, 1)) * sizes)
    new = rng.binomial(total, share)
    rows = pd.MultiIndex.from_product([range(stations), LENGTHS], names=["station", "length"])
    return rows.to_frame(index=False).assign(old=(total - new).ravel(), new=new.ravel())
