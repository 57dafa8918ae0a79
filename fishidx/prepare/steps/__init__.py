"""The steps under `prepare`. Each is the function here that has the name of its key."""

import importlib
import pkgutil

from fishidx.spec.settings.steps import Step

_MODULES = [
    importlib.import_module(f"{__name__}.{module.name}")
    for module in pkgutil.iter_modules(__path__)
]
STEPS = {
    key: function
    for module in _MODULES
    for key, function in vars(module).items()
    if key in Step.model_fields and getattr(function, "__module__", None) == module.__name__
}
