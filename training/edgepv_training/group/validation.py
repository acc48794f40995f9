"""Scoring a group's parts on the later days of sites that they were not fitted on."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from edgepv.core.series import Floats
from edgepv.models.trained.bands import mixed, pinball_loss
from edgepv.models.trained.inputs import HISTORY_HOURS, TrainingExample
from edgepv.models.trained.part import Part
from edgepv.models.trained.weights import PRIOR
from edgepv_training.group.first_weeks import first_week, unmetered_pu
from edgepv_training.group.members import Member
from edgepv_training.site import held_out
from edgepv_training.site.dataset import day_start_s
from edgepv_training.site.held_out import Gain

PRIOR_PART = "regression-prior"
NO_METER = "that prior, no meter"
_MEASURES = {"mar": "nowcast RMSE", "band-prior": "pinball loss", "quantile-trees": "pinball loss"}


class Losses:
    """For each part, the loss of every hour without it and with it."""

    def __init__(self) -> None:
        self._pairs: dict[str, list[Floats]] = defaultdict(list)

    def add(self, name: str, without: Floats, with_it: Floats) -> None:
        pair = np.array([without.ravel(), with_it.ravel()])
        self._pairs[name].append(pair[:, ~np.isnan(pair).any(axis=0)])

    def gains(self) -> dict[str, Gain]:
        found = {}
        for name, pairs in self._pairs.items():
            if (losses := np.hstack(pairs)).size:
                measure, means = _MEASURES.get(name, "RMSE"), losses.mean(axis=1)
                scores = 100 * (np.sqrt(means) if "RMSE" in measure else means)
                found[name] = Gain(measure, *map(float, scores))
        return found


def score_week(
    losses: Losses, member: Member, start_s: int, parts: Mapping[str, Part], bare: bool
) -> None:
    """Add one week's losses for each part, with the part and without.

    The regression's prior is compared with no prior. Each other part is scored on top of that
    prior, or without it if `bare`. A model counts with the weight that a gateway first gives it.
    """
    prior = {PRIOR_PART: parts[PRIOR_PART]}
    base = {} if bare else prior
    days = first_week(member, start_s, base).examples
    if not days:
        return
    target = np.concatenate([day.hour_target_pu for day in days])
    own = _own_pu(days, days)
    if not bare:
        alone = _own_pu(first_week(member, start_s, {}).examples, days)
        losses.add(PRIOR_PART, (alone - target) ** 2, (own - target) ** 2)
        days_s = [day_start_s(day) for day in days]
        unmetered = ((unmetered_pu(member, days_s, each) - target) ** 2 for each in ({}, prior))
        losses.add(NO_METER, *unmetered)
    if "gap-trees" in parts:
        model = parts["gap-trees"].model()
        gap = np.concatenate([model.predict(day.hours) for day in days])
        losses.add("gap-trees", (own - target) ** 2, (mixed(own, gap, PRIOR) - target) ** 2)
    model = parts["mar"].model()
    for day in days:
        if day.near:
            both = day.near.own_pu, mixed(day.near.own_pu, model.predict(day.near), PRIOR)
            losses.add("mar", *((each - day.near_target_pu) ** 2 for each in both))
    banded = first_week(member, start_s, base | {"band-prior": parts["band-prior"]}).examples
    losses.add("band-prior", _pinball(days, days), _pinball(banded, days))
    if "quantile-trees" in parts:
        model = parts["quantile-trees"].model()
        losses.add("quantile-trees", *held_out.pinball_losses(banded, model))


def _own_pu(examples: Sequence[TrainingExample], days: Sequence[TrainingExample]) -> Floats:
    return _on(days, {day_start_s(each): each.hours.own_pu[HISTORY_HOURS:] for each in examples})


def _pinball(examples: Sequence[TrainingExample], days: Sequence[TrainingExample]) -> Floats:
    losses = {day_start_s(e): pinball_loss(e.own_quantiles_pu, e.hour_target_pu) for e in examples}
    return _on(days, losses)


def _on(days: Sequence[TrainingExample], by_day: Mapping[int, Floats]) -> Floats:
    """Line the values up with `days`, with NaN for any day that this gateway did not find valid."""
    return np.concatenate([by_day.get(day_start_s(day), np.full(24, np.nan)) for day in days])
