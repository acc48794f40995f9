"""Whether a new bundle makes sense, and whether it is clearly worse than what it would replace.

The models' own answers are judged. The forecaster would give a poor model little weight, which
keeps the forecast safe but would hide the model's faults here.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from edgepv.core.series import Bools, Floats
from edgepv.core.times import HOUR_S
from edgepv.models.trained.inputs import HISTORY_HOURS, QUANTILE_LEVELS, Models, TrainingExample

JUDGED_DAYS = 14
# A model is broken, whatever the weather, if its energy divided by the gateway's own forecast is
# outside this range.
SANE_RATIO = (0.25, 4.0)
# Errors that differ by less than this share of kWp are the same to a user.
NEGLIGIBLE_PU = 0.005
_ALONE = "the gateway alone"

Role = Literal["day-ahead", "nowcast"]
ROLES: tuple[Role, ...] = ("day-ahead", "nowcast")


@dataclass(frozen=True)
class Comparison:
    role: Role
    trained_on: bool  # whether the new bundle has seen these days
    days: int
    new_pu: float  # RMSE
    reference_pu: float
    reference: str

    @property
    def clearly_worse(self) -> bool:
        """Whether the new error exceeds the reference by 50 % for one day, down to 21 % for 14."""
        margin = 1.1 + 0.4 / math.sqrt(self.days)
        return self.new_pu > max(margin * self.reference_pu, self.reference_pu + NEGLIGIBLE_PU)

    def __str__(self) -> str:
        days = f"{self.days} day{'s' * (self.days != 1)}"
        seen = "that it was trained on" if self.trained_on else "that it has not seen"
        return (
            f"on {days} {seen} its {self.role} error is {100 * self.new_pu:.1f} % of kWp, "
            f"against {100 * self.reference_pu:.1f} % for {self.reference}"
        )


def nonsense(models: Models, examples: Sequence[TrainingExample]) -> str | None:
    """Describe what is absurd in the bundle's answers for these days, or return None."""
    silent = True
    for role in ROLES:
        own = _joined(_own(day, role) for day in examples)
        for name, answer in _answers(models, examples, role).items():
            # NaN is a fair answer from a model that lacks its neighbours or its sources.
            silent &= bool(np.isnan(answer[own > 0]).all())
            if fault := wrong_energy(name, answer, own):
                return fault
    for name, model in models.quantile_models.items():
        own = _joined(_own(day, "day-ahead") for day in examples)
        median = _joined(model.predict(day.hours)[QUANTILE_LEVELS.index(0.5)] for day in examples)
        silent &= bool(np.isnan(median).all())
        if fault := wrong_energy(name, median, own):
            return fault
    has_prior = models.regression_prior is not None or models.band_prior is not None
    if silent and not models.neighbours and not has_prior:
        return "its models answer only NaN"
    return None


def wrong_energy(name: str, answer_pu: Floats, expected_pu: Floats) -> str | None:
    given = ~np.isnan(answer_pu) & (expected_pu > 0)
    ratio = answer_pu[given].sum() / expected_pu[given].sum() if given.any() else 1
    if SANE_RATIO[0] <= ratio <= SANE_RATIO[1]:
        return None
    return f"its model {name} forecasts {ratio:.0%} of the expected energy"


def compare_priors(
    new: Models, with_it: Sequence[TrainingExample], alone: Sequence[TrainingExample]
) -> list[Comparison]:
    """Compare the days as replayed with and without the bundle's prior.

    A prior gives no answers of its own. It only changes the gateway's own forecast.
    """
    by_start = {day.hours.start_s: day for day in alone}
    days = [day for day in with_it if day.hours.start_s in by_start][-JUDGED_DAYS:]
    found = []
    for trained_on in (False, True):
        if group := [day for day in days if _has_seen(new, day) == trained_on]:
            target = _joined(day.hour_target_pu for day in group)
            errors = (
                _joined(_own(day, "day-ahead") for day in each) - target
                for each in (group, [by_start[day.hours.start_s] for day in group])
            )
            ours, theirs = (float(np.sqrt(np.nanmean(each**2))) for each in errors)
            found.append(Comparison("day-ahead", trained_on, len(group), ours, theirs, _ALONE))
    return found


def compare(
    new: Models, current: Models | None, examples: Sequence[TrainingExample]
) -> list[Comparison]:
    """Compare the new bundle's errors with those of the current bundle, or of the gateway alone.

    The days that `new` was trained on are scored separately, so they can only count against it.
    """
    found = []
    for role in ROLES:
        if not _serves(new, role):
            continue
        days = [day for day in examples if _scored(_own(day, role), _target(day, role)).any()]
        groups: dict[tuple[bool, bool], list[TrainingExample]] = {}
        for day in reversed(days[-JUDGED_DAYS:]):
            # The current bundle is no fair rival on the days that it was trained on.
            fair = current is not None and _serves(current, role) and not _has_seen(current, day)
            groups.setdefault((_has_seen(new, day), fair), []).append(day)
        for (trained_on, fair), group in groups.items():
            rival = current if fair else None
            found.append(
                Comparison(
                    role,
                    trained_on,
                    len(group),
                    _best_rmse(new, group, role),
                    _best_rmse(rival, group, role),
                    rival.name if rival else _ALONE,
                )
            )
    return found


def _has_seen(models: Models, day: TrainingExample) -> bool:
    morning_s = day.hours.start_s + (HISTORY_HOURS + 6) * HOUR_S
    return morning_s < models.trained_until_s


def _serves(models: Models, role: Role) -> bool:
    return bool(models.hour_models if role == "day-ahead" else models.near_models)


def _own(day: TrainingExample, role: Role) -> Floats:
    if role == "day-ahead":
        return day.hours.own_pu[HISTORY_HOURS:]
    return day.near.own_pu if day.near else np.zeros(0)


def _target(day: TrainingExample, role: Role) -> Floats:
    if role == "day-ahead":
        return day.hour_target_pu
    return day.near_target_pu if day.near else np.zeros(0)


def _scored(own: Floats, target: Floats) -> Bools:
    """Tell which slots are scored: those in daylight that have a valid reading."""
    scored: Bools = ~np.isnan(target) & (own > 0)
    return scored


def _answers(models: Models, days: Sequence[TrainingExample], role: Role) -> dict[str, Floats]:
    """Return each model's answers for all of the days, concatenated."""
    if role == "day-ahead":
        return {
            name: _joined(model.predict(day.hours) for day in days)
            for name, model in models.hour_models.items()
        }
    return {
        name: _joined(model.predict(day.near) for day in days if day.near)
        for name, model in models.near_models.items()
    }


def _joined(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.zeros(0), *(part.ravel() for part in parts)])


def _best_rmse(models: Models | None, days: Sequence[TrainingExample], role: Role) -> float:
    """Return the RMSE of the bundle's best model, which the forecaster will weight most."""
    own = _joined(_own(day, role) for day in days)
    target = _joined(_target(day, role) for day in days)
    scored = _scored(own, target)
    errors = []
    for answer in _answers(models, days, role).values() if models else ():
        if not np.isnan(answer[scored]).all():
            errors.append(np.where(np.isnan(answer), own, answer) - target)
    return min(float(np.sqrt(np.mean(each[scored] ** 2))) for each in errors or [own - target])
