"""A synthetic paired-tow experiment whose factors are known, in every layout."""

import numpy as np
import pandas as pd

LENGTHS = np.arange(10, 50, 5)
# Each species' mean catch and rho. The last is rare.
SPECIES = {"cod": (12, 2.0), "dab": (30, 3.0), "hake": (4, 2.4), "witch": (0.12, 2.5)}
SEASONS = {"fall": 1.4, "spring": 1 / 1.4}
FLAT = {"fall": 1.0, "spring": 1.0}


def draw_tows(seed, stations=160, effort=False, seasons=FLAT):
    """Whole catches, in a row for each station, vessel, species and length."""
    rng = np.random.default_rng(seed)
    keys = [range(stations), ["old", "new"], list(SPECIES), LENGTHS]
    rows = pd.MultiIndex.from_product(keys, names=["station", "ship", "species", "cm"])
    rows = rows.to_frame(index=False)
    rows["season"] = np.array(list(seasons))[rows["station"] % 2]
    new, tow = (rows["ship"] == "new").to_numpy(), rows.index // (len(SPECIES) * len(LENGTHS))
    swept = rng.uniform(0.7, 1.3, 2 * stations).round(2)[tow] * np.where(new, 0.6, 1)
    rows["km2"] = swept if effort else 1.0
    mean, rho = np.array(rows["species"].map(SPECIES).tolist()).T
    shoal = (rows["station"] * len(SPECIES) + rows["species"].map(list(SPECIES).index)).to_numpy()
    # Large catches are of small fish.
    density = rng.gamma(0.6, 1 / 0.6, shoal.max() + 1)[shoal] * (rows["station"] % 9 > 0)
    shape = np.exp(-0.5 * ((rows["cm"] - 20 - 15 / (1 + density**2)) / 9) ** 2)
    shape /= shape.groupby(rows.index // len(LENGTHS)).transform("sum")
    noise = rng.gamma(25, 1 / 25, len(rows) // len(LENGTHS))[rows.index // len(LENGTHS)]
    factor = np.where(new, rho * rows["season"].map(seasons), 1)
    return rows.assign(fish=rng.poisson(mean * density * shape * noise * factor * rows["km2"]))


def subsampled(rows, scheme, seed):
    """The new ship counts a part of its catch."""
    rng, total = np.random.default_rng(seed), rows.groupby(["station", "ship", "species"])["fish"]
    part = {
        None: 1.0,
        "every": 0.25,
        "tow": rng.choice([0.1, 0.3, 0.5], len(rows))[rows["station"]],
        "species": rows["species"].map({"dab": 0.1, "hake": 0.3}).fillna(1),
        "large": np.where(total.transform("sum") > 60, 0.2, 1),
        "length": np.where(rows["cm"] <= 25, 0.15, 1),
    }[scheme]
    fraction = np.where(rows["ship"] == "new", part, 1.0)
    fish = rng.binomial(rows["fish"], fraction)
    kg = rng.gamma(40 * fish, 1e-5 * rows["cm"] ** 3 / 40)
    return rows.assign(fraction=fraction, fish=fish, kg=kg)


def as_table(rows, layout, by_length):
    """Fish that neither vessel counted have no row; in a long table, nor do those of one."""
    keys = ["station", "season", "species", *(["cm"] if by_length else [])]
    how = {"fish": "sum", "kg": "sum", "fraction": "first", "km2": "first"}
    rows = rows.groupby([*keys, "ship"], as_index=False).agg(how)
    if layout == "wide":
        table = rows.pivot(index=keys, columns="ship")
        table = table.set_axis([f"{ship}_{name}" for name, ship in table], axis=1).reset_index()
        caught = table["old_fish"] + table["new_fish"] > 0
        return table[caught | ~table["station"].duplicated()]
    empty = rows[rows.groupby(["station", "ship"])["fish"].transform("sum") == 0]
    tows = empty.groupby(["station", "ship"])["fraction"]
    empty = empty.assign(fraction=tows.transform("min").where(tows.transform("nunique") == 1))
    empty = empty.drop_duplicates(["station", "ship"]).assign(species=None, cm=np.nan)
    return pd.concat([rows[rows["fish"] > 0], empty])


def as_joined(rows, by_length):
    """A table of tows, and one of their catches in which an empty tow has no species."""
    catches = as_table(rows, "long", by_length).assign(tow=_tow)
    tows = rows.drop_duplicates(["station", "ship"]).assign(tow=_tow)
    result = ["tow", "station", "ship", "season", "km2"]
    return tows[result], catches.drop(columns=result[1:])


def as_survey(rows, most=40):
    """Tows, catches and lengths. Of the fish that were counted in a catch, few are measured."""
    rng, fish = np.random.default_rng(0), rows["fish"].to_numpy().reshape(-1, len(LENGTHS))
    measured = [rng.multivariate_hypergeometric(each, min(each.sum(), most)) for each in fish]
    lengths = rows.assign(tow=_tow, measured=np.ravel(measured)).query("measured > 0")
    return *as_joined(rows, False), lengths[["tow", "species", "cm", "measured"]]


def _tow(rows):
    return rows["ship"] + rows["station"].astype(str)


def spec_for(layout, effort=False, sampled=None, length=False, ships=("old", "new"), **more):
    used = {"count": "fish", "weight": not length and "kg"}
    used |= {"effort": effort and "km2", "sampled": sampled and "fraction"}
    settings = {"station": "station", "species": "species"}
    for key, name in used.items():
        wide = {"old": f"{ships[0]}_{name}", "new": f"{ships[1]}_{name}"}
        settings |= {key: wide if layout == "wide" else name} if name else {}
    if layout != "wide":
        settings["vessel"] = {"column": "ship", "old": ships[0], "new": ships[1]}
    if length:
        settings["length"] = {"column": "cm", "curves": ["1", "cm"], "replicates": 60}
        settings["length"] |= length if isinstance(length, dict) else {}
    if layout in ("wide", "long"):
        return {"calibrate": settings | more}
    catches = {"key": "tow", "species": settings.pop("species"), "amount": settings.pop("count")}
    return {"catches": catches, "calibrate": settings | more}
