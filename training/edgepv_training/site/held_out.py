"""Scoring exported models on days that they were not fitted on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOT_S
from edgepv.models.trained.bands import mixed, pinball_loss
from edgepv.models.trained.inputs import (
    HISTORY_HOURS,
    DayAheadModel,
    NowcastModel,
    QuantileModel,
    TrainingExample,
)
from edgepv.models.trained.weights import PRIOR
from edgepv_training.site.dataset import near_examples

GATEWAY = "gateway alone"
LEADS_MIN = (15, 60, 180, 360)

_MOST_ISSUES = 3000


@dataclass(frozen=True)
class Gain:
    """The error without a part and with it, in % of kWp."""

    measure: str
    without: float
    with_it: float

    @property
    def helps(self) -> bool:
        return self.with_it < self.without

    def why_left_out(self, name: str) -> str:
        return (
            f"{name} left out: held-out {self.measure} is {self.with_it:.3f} with it "
            f"and {self.without:.3f} without"
        )

    def flat(self, name: str) -> dict[str, float]:
        """Return the scores by name, for a manifest."""
        return {
            f"{self.measure} without {name}": round(self.without, 3),
            f"{self.measure} with {name}": round(self.with_it, 3),
        }


@dataclass(frozen=True)
class HeldOut:
    """RMSE in % of kWp over daylight, by forecast. Every forecast is scored on the same slots."""

    from_s: int
    until_s: int
    day_ahead: Mapping[str, float]
    near: Mapping[str, tuple[float, ...]]  # at each of `LEADS_MIN`
    quantiles: Gain | None

    def flat(self) -> dict[str, float]:
        """Return the scores by name, for a manifest."""
        scores = self.quantiles.flat("quantile-trees") if self.quantiles else {}
        return (
            scores
            | {f"day ahead: {name}": value for name, value in self.day_ahead.items()}
            | {
                f"{lead} min: {name}": value
                for name, values in self.near.items()
                for lead, value in zip(LEADS_MIN, values, strict=True)
            }
        )


def rmse_pct(errors_pu: Floats) -> float:
    known = errors_pu[~np.isnan(errors_pu)]
    return 100 * float(np.sqrt(np.mean(known**2))) if known.size else float("nan")


def day_ahead_errors(
    examples: Sequence[TrainingExample], models: Mapping[str, DayAheadModel]
) -> dict[str, Floats]:
    """Return each method's errors in hourly forecasts that were issued at solar midnight.

    Where a model gives no answer, the gateway's own forecast counts.
    """
    days = []
    for example in examples:
        inputs, ahead = example.hours, slice(HISTORY_HOURS, None)
        own = inputs.own_pu[ahead]
        answers = [_or(model.predict(inputs), own) for model in models.values()]
        rows = np.array(
            [inputs.measured_pu[:HISTORY_HOURS], inputs.physics_pu[ahead], own, *answers]
        )
        days.append((rows - example.hour_target_pu)[:, inputs.features["sun_up"][ahead] > 0])
    errors = np.hstack(days)
    errors = errors[:, ~np.isnan(errors).any(axis=0)]
    return dict(zip(["yesterday", "physics", GATEWAY, *models], errors, strict=True))


def pinball_losses(examples: Sequence[TrainingExample], model: QuantileModel) -> Floats:
    """Return the pinball losses as (2, hours): of the gateway's bands, and with the model.

    The model counts with the weight that a gateway first gives it.
    """
    days = []
    for each in examples:
        both = each.own_quantiles_pu, mixed(each.own_quantiles_pu, model.predict(each.hours), PRIOR)
        days.append(pinball_loss(np.array(both), each.hour_target_pu))
    return np.hstack(days)


def near_scores(
    examples: Sequence[TrainingExample], models: Mapping[str, NowcastModel]
) -> dict[str, tuple[float, ...]]:
    leads = np.array(LEADS_MIN) * 60 // SLOT_S - 1
    days = []
    for inputs, target in near_examples(examples, _MOST_ISSUES, seed=0):
        last = inputs.issues[:, None] - 1
        persisting = (
            inputs.measured_pu[last] / inputs.clear_pu[last] * inputs.clear_pu[last + 1 + leads]
        )
        answers = [inputs.own_pu, *(_or(m.predict(inputs), inputs.own_pu) for m in models.values())]
        rows = [np.minimum(persisting, 1.2), *(answer[:, leads] for answer in answers)]
        days.append(np.array(rows) - target[:, leads])
    if not days:
        return {}
    names = ["clear-sky persistence", GATEWAY, *models]
    errors = np.concatenate(days, axis=1)
    return {n: tuple(map(rmse_pct, rows.T)) for n, rows in zip(names, errors, strict=True)}


def _or(answer_pu: Floats, own_pu: Floats) -> Floats:
    return np.where(np.isnan(answer_pu), own_pu, answer_pu)
