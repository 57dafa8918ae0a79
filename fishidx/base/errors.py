"""Every error that fishidx raises on purpose, with the exit status that it gives."""


class FishidxError(Exception):
    """A fault explained in the user's terms: what is wrong, where, and what to do."""

    exit_status = 2


class SpecError(FishidxError):
    """The spec is wrong."""


class DataError(FishidxError):
    """The data are wrong, or cannot support the model that the spec asks for."""


class ModelError(FishidxError):
    """A model could not be fitted."""

    exit_status = 1


class RunError(FishidxError):
    """The surroundings failed: a full disk, a locked folder, an unreachable cluster."""


class FishidxWarning(UserWarning):
    """How a run's warnings reach callers in Python."""


def failure_status(error: Exception) -> str:
    """An error as the `status` of a row that has no estimate."""
    return "failed: " + " ".join(str(error).split())
