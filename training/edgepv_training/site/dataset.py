"""A site's training examples as a data set."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from edgepv.core.series import Floats, Ints, Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.history.intervals import as_measured
from edgepv.models.trained.gap import POWER_COLUMNS, has_weather, hour_columns
from edgepv.models.trained.inputs import (
    HISTORY_HOURS,
    DayAheadInputs,
    NowcastInputs,
    TrainingExample,
)

# A gateway's first days are not trained on, because it soon stops making those errors.
SETTLING_DAYS = 4
# A tree's thresholds are values from its training rows. To keep a shared bundle private, those
# values are rounded to this grid. The sun's direction is left out, as it would reveal a location.
_SHARED_GRID = 1 / 64
_PRIVATE = ("sun_east", "sun_north", "sun_up")
# On a real roof, 40 days of five-minute readings did as well as 140 days of quarter hours, and
# 10 days did worse.
_ENOUGH_MEASURED_S = 40 * DAY_S


def day_start_s(example: TrainingExample) -> int:
    return example.hours.start_s + HISTORY_HOURS * HOUR_S


def reading_slots(step_s: int) -> int:
    """Return a reading's length in slots. The gateway splits a longer reading into hours."""
    return min(step_s, HOUR_S) // SLOT_S


@dataclass(frozen=True)
class MeterStep:
    """The step for which nowcast models are fitted, and the spans that were measured coarser."""

    step_s: int
    coarser_s: tuple[tuple[int, int], ...] = ()

    def fits(self, example: TrainingExample) -> bool:
        noon_s = day_start_s(example) + DAY_S // 2
        return not any(start_s <= noon_s < end_s for start_s, end_s in self.coarser_s)


def meter_step(readings: Readings) -> MeterStep:
    """Find the finest step in which enough was measured, whatever the step of the rows.

    A history may begin with imported quarter hours, each repeated over three rows, and go on with
    five-minute readings. An autoregression would take those repeats for a very steady sky.
    """
    stretches = as_measured(readings)
    step_s, measured_s = readings.step_s, 0
    for each in sorted(stretches, key=lambda each: each.step_s):
        if measured_s < _ENOUGH_MEASURED_S:
            step_s, measured_s = each.step_s, measured_s + len(each.time_s) * each.step_s
    coarser = (each for each in stretches if each.step_s > step_s)
    return MeterStep(step_s, tuple((each.time_s[0], each.time_s[-1]) for each in coarser))


def has_forecast(example: TrainingExample) -> bool:
    """Tell whether the day has an hour with both a weather forecast and a measurement."""
    return bool(
        (has_weather(example.hours)[HISTORY_HOURS:] & ~np.isnan(example.hour_target_pu)).any()
    )


@dataclass(frozen=True, eq=False)
class HourRows:
    """The hours that have weather and a target, of any days and sites."""

    features: tuple[str, ...]
    columns: Floats  # as `hour_columns` gives them
    clear_pu: Floats
    error_pu: Floats  # the measured power minus the gateway's own forecast

    @staticmethod
    def of(
        examples: Sequence[TrainingExample], wanted: Sequence[str] | None, shared: bool
    ) -> "HourRows":
        """Collect the rows, with the `wanted` features (by default all) that are not constant."""
        names = wanted or dict.fromkeys(name for each in examples for name in each.hours.features)
        names = tuple(name for name in names if not (shared and name in _PRIVATE))
        days = []
        for each in examples:
            known = has_weather(each.hours)[HISTORY_HOURS:] & ~np.isnan(each.hour_target_pu)
            columns = hour_columns(each.hours, names)[HISTORY_HOURS:]
            days.append(np.column_stack([each.hour_target_pu, columns])[known])
        target, own, clear, *_ = table = np.concatenate(days).T
        varying = [
            name
            for name, values in zip(names, table[-len(names) :], strict=True)
            if _varies(values)
        ]
        columns = table[1:][[True] * POWER_COLUMNS + [name in varying for name in names]].T
        if shared:
            columns = np.floor(columns / _SHARED_GRID) * _SHARED_GRID
        return HourRows(tuple(varying), columns, clear, target - own)


def _varies(values: Floats) -> bool:
    return len(np.unique(values[~np.isnan(values)])) > 1


@dataclass(frozen=True, eq=False)
class Timeline:
    """The days end to end, each as it was forecast at its start. Missing days are NaN."""

    inputs: DayAheadInputs  # with an empty day before the first and after the last
    target_pu: Floats  # NaN also where no weather was forecast
    age_days: Floats

    @staticmethod
    def of(examples: Sequence[TrainingExample]) -> "Timeline":
        start_s = day_start_s(examples[0]) - DAY_S
        days = np.array([(day_start_s(example) - start_s) // DAY_S for example in examples])
        each_day = [example.hours for example in examples]
        absent = np.full(24, np.nan)

        def joined(series: Sequence[Floats]) -> Floats:
            grid = np.full((days[-1] + 2, 24), np.nan)
            grid[days] = [values[-24:] for values in series]
            return grid.ravel()

        def by_name(maps: Sequence[Mapping[str, Floats]]) -> dict[str, Floats]:
            names = dict.fromkeys(name for each in maps for name in each)
            return {name: joined([each.get(name, absent) for each in maps]) for name in names}

        clear = joined([inputs.clear_pu for inputs in each_day])
        target = joined([example.hour_target_pu for example in examples])
        inputs = DayAheadInputs(
            start_s=start_s,
            measured_pu=np.where(clear == 0, 0, target),
            clear_pu=clear,
            physics_pu=joined([inputs.physics_pu for inputs in each_day]),
            own_pu=joined([inputs.own_pu for inputs in each_day]),
            sources_pu=by_name([inputs.sources_pu for inputs in each_day]),
            features=by_name([inputs.features for inputs in each_day]),
        )
        age_days = np.arange(len(target))[::-1] / 24
        return Timeline(inputs, np.where(has_weather(inputs), target, np.nan), age_days)

    @property
    def known(self) -> Ints:
        return np.flatnonzero(~np.isnan(self.target_pu))

    def features(self) -> tuple[str, ...]:
        """Return the features that vary. Most sources lack many weather fields."""
        return tuple(n for n, values in self.inputs.features.items() if _varies(values[self.known]))

    def windows(self) -> Ints:
        """Return the rows of each 24-hour window that has a target, as (windows, 24)."""
        rows = np.arange(24, len(self.target_pu) - 23)[:, None] + np.arange(24)
        with_target: Ints = rows[~np.isnan(self.target_pu[rows]).all(axis=1)]
        return with_target


def near_examples(
    examples: Sequence[TrainingExample], most_issues: int, seed: int
) -> list[tuple[NowcastInputs, Floats]]:
    """Return each day's inputs and targets, sampled at random to about `most_issues` in all."""
    days = [(each.near, each.near_target_pu) for each in examples if each.near is not None]
    share = most_issues / max(1, sum(len(inputs.issues) for inputs, _ in days))
    random = np.random.default_rng(seed)
    thinned = []
    for inputs, target in days:
        kept = random.random(len(inputs.issues)) < share
        if kept.any():
            features = {name: values[kept] for name, values in inputs.features.items()}
            fewer = replace(
                inputs, issues=inputs.issues[kept], own_pu=inputs.own_pu[kept], features=features
            )
            thinned.append((fewer, target[kept]))
    return thinned
