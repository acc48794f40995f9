"""A bundle in service: its models asked, weighed by their record, and never trusted not to fail."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.quantiles import FIRST_NEAR_GROUP, NEAR_GROUP
from edgepv.models.trained.inputs import (
    HISTORY_HOURS,
    NEAR_SLOTS,
    DayAheadInputs,
    Models,
    NowcastInputs,
)
from edgepv.models.trained.weights import MAX_MODELS, Trust, departures

View = TypeVar("View")

_NEAR_RANGE = NEAR_GROUP - FIRST_NEAR_GROUP
_RANGE_MIDDLES = [np.flatnonzero(each == _NEAR_RANGE).mean() for each in np.unique(_NEAR_RANGE)]
_BAD_DAYS_TO_FAIL = 3


@dataclass(eq=False)
class Standing:
    """The record of the bundle in use."""

    bundle: str = ""
    roles: str = ""
    hours: Trust = field(default_factory=Trust)
    near: Trust = field(default_factory=Trust)
    bad_days: int = 0

    def succeeded_by(self, models: Models) -> "Standing":
        """A retrained bundle inherits half the record of a sound one of the same make."""
        roles = " ".join([*models.hour_models, "/", *models.near_models])
        if (models.name, roles) == (self.bundle, self.roles):
            return self
        if roles != self.roles or self.bad_days:
            return Standing(models.name, roles)
        self.hours.ridge.fade(0.5)
        self.near.ridge.fade(0.5)
        return Standing(models.name, roles, self.hours, self.near)


class Panel:
    def __init__(self, models: Models, standing: Standing) -> None:
        self.models = models
        self._standing = standing
        self._hour = {n: m.predict for n, m in list(models.hour_models.items())[:MAX_MODELS]}
        self._near = {n: m.predict for n, m in list(models.near_models.items())[:MAX_MODELS]}
        self._crash: str | None = None
        self._weigh()

    @property
    def failure(self) -> str | None:
        if self._crash is None and self._standing.bad_days >= _BAD_DAYS_TO_FAIL:
            return f"it was far worse than the gateway alone for {_BAD_DAYS_TO_FAIL} days running"
        return self._crash

    @property
    def weights(self) -> dict[str, float]:
        shares = [*self._hour_weights, *self._near_weights[:, :12].mean(axis=1)]
        return {n: float(w) for n, w in zip([*self._hour, *self._near], shares, strict=True)}

    def hours(self, view: DayAheadInputs, target_pu: Floats | None = None) -> Floats:
        """Power for the rows after the history. With their outcome, the record is kept too."""
        own, clear = view.own_pu[HISTORY_HOURS:], view.clear_pu[HISTORY_HOURS:]
        answers = self._ask(self._hour, view, own.shape)
        departure = departures(answers, own, clear)
        if target_pu is not None and self._hour and self._is_unseen(view.start_s + 86400):
            self._standing.hours.learn(departure, target_pu - own, np.zeros(1, dtype=np.int64), 1)
            self._judge(answers, own, target_pu)
        power_pu: Floats = np.maximum(own + self._hour_weights @ departure, 0)
        return power_pu

    def near(self, view: NowcastInputs, target_pu: Floats | None = None) -> Floats:
        """Likewise for the nowcast, as (issues, NEAR_SLOTS)."""
        clear = view.clear_pu[view.issues[:, None] + np.arange(NEAR_SLOTS)]
        departure = departures(self._ask(self._near, view, clear.shape), view.own_pu, clear)
        if target_pu is not None and self._near and self._is_unseen(view.start_s + 86400):
            weight = 3 / len(view.issues)
            self._standing.near.learn(departure, target_pu - view.own_pu, _NEAR_RANGE, weight)
        power_pu: Floats = np.maximum(
            view.own_pu + (self._near_weights[:, None] * departure).sum(axis=0), 0
        )
        return power_pu

    def close_day(self) -> None:
        self._weigh()

    def _is_unseen(self, day_start_s: int) -> bool:
        return day_start_s >= self.models.trained_until_s

    def _weigh(self) -> None:
        self._hour_weights = self._standing.hours.weights(len(self._hour))[0]
        by_range = self._standing.near.weights(len(self._near)).T
        by_lead = [np.interp(np.arange(NEAR_SLOTS), _RANGE_MIDDLES, row) for row in by_range]
        self._near_weights = np.reshape(by_lead, (len(self._near), NEAR_SLOTS))

    def _ask(
        self, models: Mapping[str, Callable[[View], Floats]], view: View, shape: tuple[int, ...]
    ) -> Floats:
        answers = np.full((len(models), *shape), np.nan)
        for row, (name, predict) in enumerate(models.items()):
            if self.failure:
                return np.full_like(answers, np.nan)
            try:
                answers[row] = predict(view)
            except Exception as error:  # whatever a model does, the forecast goes on without it
                self._crash = f"its model {name!r} failed: {error}"
            if np.isinf(answers[row]).any():
                self._crash = f"its model {name!r} gave an infinite power"
        return answers

    def _judge(self, answers_pu: Floats, own_pu: Floats, target_pu: Floats) -> None:
        known = ~np.isnan(target_pu)
        if known.any() and not self.failure:
            answers = np.where(np.isnan(answers_pu), own_pu, np.clip(answers_pu, -10, 10))
            theirs = ((answers - target_pu)[:, known] ** 2).mean(axis=1).max()
            ours = ((own_pu - target_pu)[known] ** 2).mean()
            if theirs > 3 * ours + 0.1**2:
                self._standing.bad_days += 1
            elif theirs <= 3 * ours:  # a day too dull to tell neither counts nor forgives
                self._standing.bad_days = 0
