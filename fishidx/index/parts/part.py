"""One part of an index model, such as the presence part: its rows, responses and distribution."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fishidx.base.arrays import Mask
from fishidx.base.labels import codes_of, label_of
from fishidx.index.inputs import IndexData, IndexModel
from fishidx.models.differences import take_rows
from fishidx.models.families.family import Exposure, Family
from fishidx.models.fit import Fit, FittedPredictor
from fishidx.models.formula import Formula
from fishidx.models.model import Method, Model, Observations, Predictor
from fishidx.models.sample import Sample
from fishidx.models.terms.term import LatentTerm


@dataclass(frozen=True, eq=False)
class Part:
    name: str
    trips: IndexData
    rows: Mask  # among the trips
    sample: Sample
    exposure: Exposure
    observations: Observations
    family: Family
    held: Mapping[int, float]  # shapes that the spec gives
    method: Method

    def __len__(self) -> int:
        return len(self.observations)

    @classmethod
    def of(cls, data: IndexData, model: IndexModel, name: str) -> "Part":
        settings, family = model.settings, family_of(model, name)
        rows = data.catch > 0 if model.family.is_given_a_catch(name) else np.ones(len(data), bool)
        taken = slice(None) if rows.all() else rows  # a slice makes no copy
        exposure = Exposure(*take_rows(exposure_of(data, model, name), taken))
        offsets = family.offsets(exposure)
        if (more := data.offsets.get(name)) is not None:
            offsets[0] = offsets[0] + more[rows]
        weights = None if data.weights is None or not settings.weights else data.weights[rows]
        is_sampled = weights is not None and bool(settings.weights and settings.weights.sampling)
        y = family.response(data.catch[rows], exposure)
        sampling = (
            weights / weights.mean() if weights is not None and is_sampled and len(y) else None
        )
        observations = Observations(y, offsets, sampling, is_sampled)
        frame = data.frame if rows.all() else data.frame.take(np.flatnonzero(rows))
        # A sum of Poisson counts is Poisson, so its effort says all about its sets.
        in_margins = weights if is_sampled or family.shapes else None
        sample = Sample(frame, model.reference, model.cycles, in_margins)
        pearson = settings.dispersion.of(name) == "pearson" and not family.shapes
        method = replace(model.method, pearson=pearson, firth=settings.firth and name == "presence")
        held = family.linked({"power": settings.tweedie_power})
        return cls(name, data, rows, sample, exposure, observations, family, held, method)

    def take(self, kept: Mask) -> "Part":
        if kept.all():
            return self
        rows = self.rows.copy()
        rows[rows] = kept
        return replace(
            self,
            rows=rows,
            sample=self.sample.take(kept),
            exposure=Exposure(*take_rows(self.exposure, kept)),
            observations=self.observations.take(kept),
        )

    def model(self, formula: Formula, latent: Sequence[LatentTerm] = ()) -> Model:
        """The part alone."""
        predictors = {0: Predictor(self.sample, formula, latent)}
        return Model(self.family, self.observations, predictors, self.held)


def family_of(model: IndexModel, name: str) -> Family:
    return model.settings.presence_family if name == "presence" else model.family.distribution


def exposure_of(data: IndexData, model: IndexModel, name: str) -> Exposure:
    """An untruncated mean already falls as more trips are positive, so there a calibration factor
    in the presence part too would count twice."""
    weights, family = model.settings.weights, model.family
    is_converted = name != "presence" or family.is_truncated or not family.is_separable
    sets = data.weights if weights and weights.sets else 1.0
    return Exposure(data.effort if is_converted else data.recorded_effort, sets)


@dataclass(frozen=True)
class SeparatedLevel:
    """A level whose every response is at one end of the family's range."""

    column: str
    level: str
    response: float
    n: int  # of its rows

    def rows(self, frame: pd.DataFrame) -> Mask:
        if self.column not in frame:
            return np.zeros(len(frame), dtype=bool)
        codes, labels = codes_of(frame[self.column])
        return np.array([*(label_of(label) == self.level for label in labels), False])[codes]


@dataclass(frozen=True)
class PartFit:
    whole: Part
    used: Part  # without the rows of the dropped levels, and with any pseudo-observations
    asked: Formula
    formula: Formula  # without the terms that its rows cannot estimate
    dropped: list[SeparatedLevel]  # in the order in which they went
    augmented: list[SeparatedLevel]  # these stay in the fit
    predictor: FittedPredictor | None = None  # None where every row is in a dropped level

    @property
    def name(self) -> str:
        return self.used.name

    @property
    def rows(self) -> Mask:
        """The trips that it was fitted to."""
        return self.used.rows

    @property
    def family(self) -> Family:
        return self.used.family

    @property
    def fit(self) -> Fit | None:
        return self.predictor.fit if self.predictor else None


Parts = Mapping[str, PartFit]


def by_likelihood(parts: Parts) -> list[list[PartFit]]:
    """The parts that have each likelihood."""
    groups: dict[object, list[PartFit]] = {}
    for part in parts.values():
        groups.setdefault(part.fit or part.name, []).append(part)
    return list(groups.values())
