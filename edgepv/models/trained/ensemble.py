"""The bundle's stage. It weights each model by its past errors, and stops at a failure."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_HOUR
from edgepv.models.power_series import PowerSeries
from edgepv.models.quantiles import FIRST_NOWCAST_CLASS, NOWCAST_CLASS, Calibration
from edgepv.models.trained.bands import BandWeight, shifts_toward
from edgepv.models.trained.inputs import (
    HISTORY_HOURS,
    NEAR_SLOTS,
    QUANTILE_LEVELS,
    DayAheadInputs,
    Models,
    NowcastInputs,
)
from edgepv.models.trained.weights import MAX_MODELS, EnsembleWeights, departures

Inputs = TypeVar("Inputs")

_NEAR_RANGE = NOWCAST_CLASS - FIRST_NOWCAST_CLASS
_RANGE_MIDDLES = [np.flatnonzero(each == _NEAR_RANGE).mean() for each in np.unique(_NEAR_RANGE)]
_BAD_DAYS_TO_FAIL = 3


@dataclass(eq=False)
class EnsembleRecord:
    """The record of the bundle in use."""

    bundle: str = ""
    roles: str = ""
    hours: EnsembleWeights = field(default_factory=EnsembleWeights)
    near: EnsembleWeights = field(default_factory=EnsembleWeights)
    bad_days: int = 0
    bands: BandWeight = field(default_factory=BandWeight)

    def succeeded_by(self, models: Models) -> "EnsembleRecord":
        """Return the record for a new bundle, half inherited if the last was good and similar."""
        roles = " ".join([*models.hour_models, "/", *models.near_models])
        if (models.name, roles) == (self.bundle, self.roles):
            return self
        if roles != self.roles or self.bad_days:
            return EnsembleRecord(models.name, roles)
        self.hours.ridge.fade(0.5)
        self.near.ridge.fade(0.5)
        bands = BandWeight(0.5 * self.bands.losses)
        return EnsembleRecord(models.name, roles, self.hours, self.near, bands=bands)


@dataclass(frozen=True, eq=False)
class Prediction:
    power_pu: Floats
    own_pu: Floats  # the gateway's own, which the models correct
    members_pu: Floats
    departure_pu: Floats


class Ensemble:
    def __init__(self, models: Models, record: EnsembleRecord) -> None:
        self.models = models
        self._record = record
        self._hour = {n: m.predict for n, m in list(models.hour_models.items())[:MAX_MODELS]}
        self._near = {n: m.predict for n, m in list(models.near_models.items())[:MAX_MODELS]}
        self._quantiles = {n: m.predict for n, m in list(models.quantile_models.items())[:1]}
        self._crash: str | None = None
        self._weigh()

    @property
    def failure(self) -> str | None:
        if self._crash is None and self._record.bad_days >= _BAD_DAYS_TO_FAIL:
            return f"it was far worse than the gateway alone for {_BAD_DAYS_TO_FAIL} days running"
        return self._crash

    @property
    def weights(self) -> dict[str, float]:
        shares = [*self._hour_weights, *self._near_weights[:, :12].mean(axis=1)]
        weights = {n: float(w) for n, w in zip([*self._hour, *self._near], shares, strict=True)}
        return weights | dict.fromkeys(self._quantiles, self._record.bands.predict())

    @property
    def serves_day_ahead(self) -> bool:
        return bool(self._hour or self._quantiles)

    def predict_day_ahead(self, inputs: DayAheadInputs) -> Prediction:
        """Return the hourly forecast for the rows after the history, corrected by the models."""
        own, clear = inputs.own_pu[HISTORY_HOURS:], inputs.clear_pu[HISTORY_HOURS:]
        members = self._run(self._hour, inputs, own.shape)
        departure = departures(members, own, clear)
        power = np.maximum(own + self._hour_weights @ departure, 0)
        return Prediction(power, own, members, departure)

    def predict_nowcast(self, inputs: NowcastInputs) -> Prediction:
        """Return the nowcast as (issues, NEAR_SLOTS), corrected by the models."""
        clear = inputs.clear_pu[inputs.issues[:, None] + np.arange(NEAR_SLOTS)]
        members = self._run(self._near, inputs, clear.shape)
        departure = departures(members, inputs.own_pu, clear)
        power = np.maximum(inputs.own_pu + (self._near_weights[:, None] * departure).sum(axis=0), 0)
        return Prediction(power, inputs.own_pu, members, departure)

    def with_quantiles(
        self, base: PowerSeries, hour: int, inputs: DayAheadInputs, calibration: Calibration
    ) -> PowerSeries:
        """Add the bundle's quantile shifts to `base`, which starts yesterday.

        `inputs` were issued at that `hour` of today.
        """
        if not self._quantiles:
            return base
        theirs = self._predict_quantiles(inputs)
        first = HISTORY_HOURS + hour
        slots = slice(SLOTS_PER_HOUR * first, SLOTS_PER_HOUR * (first + theirs.shape[1]))
        shifts = np.zeros((len(base.power_pu), len(QUANTILE_LEVELS)))
        shifts[slots] = shifts_toward(base[slots], calibration, theirs)
        return replace(base, quantile_shifts=self._record.bands.predict() * shifts)

    def update_quantiles(
        self, day_s: int, inputs: DayAheadInputs, own_pu: Floats, target_pu: Floats
    ) -> None:
        if self._quantiles and day_s >= self.models.trained_until_s:
            self._record.bands.update(own_pu, self._predict_quantiles(inputs), target_pu)

    def update_day_ahead(self, day_s: int, made: Prediction, target_pu: Floats) -> None:
        if self._hour and day_s >= self.models.trained_until_s:
            one_range = np.zeros(1, dtype=np.int64)
            self._record.hours.update(made.departure_pu, target_pu - made.own_pu, one_range, 1)
            self._judge(made.members_pu, made.own_pu, target_pu)
            self._weigh()

    def update_nowcast(self, day_s: int, made: Prediction, target_pu: Floats) -> None:
        if self._near and day_s >= self.models.trained_until_s:
            residual = target_pu - made.own_pu
            self._record.near.update(made.departure_pu, residual, _NEAR_RANGE, 3 / len(residual))
            self._weigh()

    def _predict_quantiles(self, inputs: DayAheadInputs) -> Floats:
        shape = len(QUANTILE_LEVELS), len(inputs.own_pu) - HISTORY_HOURS
        quantiles: Floats = self._run(self._quantiles, inputs, shape)[0]
        return quantiles

    def _weigh(self) -> None:
        self._hour_weights = self._record.hours.weights(len(self._hour))[0]
        by_range = self._record.near.weights(len(self._near)).T
        by_lead = [np.interp(np.arange(NEAR_SLOTS), _RANGE_MIDDLES, row) for row in by_range]
        self._near_weights = np.reshape(by_lead, (len(self._near), NEAR_SLOTS))

    def _run(
        self,
        models: Mapping[str, Callable[[Inputs], Floats]],
        inputs: Inputs,
        shape: tuple[int, ...],
    ) -> Floats:
        members = np.full((len(models), *shape), np.nan)
        for row, (name, predict) in enumerate(models.items()):
            if self.failure:
                return np.full_like(members, np.nan)
            try:
                members[row] = predict(inputs)
            except Exception as error:  # whatever a model does, the forecast goes on without it
                self._crash = f"its model {name!r} failed: {error}"
            if np.isinf(members[row]).any():
                self._crash = f"its model {name!r} gave an infinite power"
        return members

    def _judge(self, members_pu: Floats, own_pu: Floats, target_pu: Floats) -> None:
        known = ~np.isnan(target_pu)
        if known.any() and not self.failure:
            members = np.where(np.isnan(members_pu), own_pu, np.clip(members_pu, -10, 10))
            theirs = ((members - target_pu)[:, known] ** 2).mean(axis=1).max()
            ours = ((own_pu - target_pu)[known] ** 2).mean()
            if theirs > 3 * ours + 0.1**2:
                self._record.bad_days += 1
            elif theirs <= 3 * ours:  # a day too dull to tell leaves the count as it is
                self._record.bad_days = 0
