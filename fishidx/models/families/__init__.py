"""The distributions of the catch. Each module lists the names that a spec may give as `family`."""

from importlib import import_module

from fishidx.models.families.delta import OnePart

_MODULES = [
    "lognormal",
    "gamma",
    "generalized_gamma",
    "poisson",
    "negative_binomial",
    "tweedie",
    "poisson_link",
]

FAMILIES: dict[str, OnePart] = {
    name: family
    for module in _MODULES
    for name, family in import_module(f"{__name__}.{module}").FAMILIES.items()
}

# The distributions that have no parameter for their variance, as the table `fit` names them.
FIXED_VARIANCE = {f.distribution.name for f in FAMILIES.values() if not f.distribution.shapes}
