"""A site's lessons, arranged for training."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.models.trained.gap import has_weather
from edgepv.models.trained.inputs import (
    HISTORY_HOURS,
    DayAheadInputs,
    NowcastInputs,
    TrainingExample,
)

# What a gateway gets wrong in its first days it soon stops getting wrong.
SETTLING_DAYS = 4


def day_start_s(lesson: TrainingExample) -> int:
    return lesson.hours.start_s + HISTORY_HOURS * HOUR_S


def reading_slots(step_s: int) -> int:
    """The gateway takes a reading of more than an hour as one for each hour."""
    return min(step_s, HOUR_S) // SLOT_S


def has_forecast(lesson: TrainingExample) -> bool:
    """Whether weather was forecast for an hour that was measured."""
    return bool(
        (has_weather(lesson.hours)[HISTORY_HOURS:] & ~np.isnan(lesson.hour_target_pu)).any()
    )


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days end to end, each as it was forecast at its start. Missing days are NaN."""

    view: DayAheadInputs  # with an empty day before the first and after the last
    target_pu: Floats  # NaN also where no weather was forecast
    age_days: Floats

    @staticmethod
    def of(lessons: Sequence[TrainingExample]) -> "Timeline":
        start_s = day_start_s(lessons[0]) - DAY_S
        days = np.array([(day_start_s(lesson) - start_s) // DAY_S for lesson in lessons])
        views = [lesson.hours for lesson in lessons]
        absent = np.full(24, np.nan)

        def joined(series: Sequence[Floats]) -> Floats:
            grid = np.full((days[-1] + 2, 24), np.nan)
            grid[days] = [values[-24:] for values in series]
            return grid.ravel()

        def by_name(maps: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
            names = dict.fromkeys(name for each in maps for name in each)
            return {name: joined([each.get(name, absent) for each in maps]) for name in names}

        clear = joined([view.clear_pu for view in views])
        target = joined([lesson.hour_target_pu for lesson in lessons])
        view = DayAheadInputs(
            start_s=start_s,
            measured_pu=np.where(clear == 0, 0, target),
            clear_pu=clear,
            physics_pu=joined([view.physics_pu for view in views]),
            own_pu=joined([view.own_pu for view in views]),
            sources_pu=by_name([view.sources_pu for view in views]),
            features=by_name([view.features for view in views]),
        )
        age_days = np.arange(len(target))[::-1] / 24
        return Timeline(view, np.where(has_weather(view), target, np.nan), age_days)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.target_pu))

    def features(self) -> tuple[str, ...]:
        """Those that vary. The sources leave most weather fields out."""
        rows = {name: values[self.known] for name, values in self.view.features.items()}
        return tuple(n for n, v in rows.items() if len(np.unique(v[~np.isnan(v)])) > 1)

    def windows(self) -> Ints:
        """(windows, 24): the rows of every 24 hours that have a target, from any hour on."""
        rows = np.arange(24, len(self.target_pu) - 23)[:, None] + np.arange(24)
        with_target: Ints = rows[~np.isnan(self.target_pu[rows]).all(axis=1)]
        return with_target


def near_lessons(
    lessons: Sequence[TrainingExample], most_issues: int, seed: int
) -> list[tuple[NowcastInputs, Floats]]:
    """Each day's view and target, thinned at random to about `most_issues` in all."""
    days = [(each.near, each.near_target_pu) for each in lessons if each.near is not None]
    share = most_issues / max(1, sum(len(view.issues) for view, _ in days))
    random = np.random.default_rng(seed)
    thinned = []
    for view, target in days:
        kept = random.random(len(view.issues)) < share
        if kept.any():
            features = {name: values[kept] for name, values in view.features.items()}
            fewer = replace(
                view, issues=view.issues[kept], own_pu=view.own_pu[kept], features=features
            )
            thinned.append((fewer, target[kept]))
    return thinned
