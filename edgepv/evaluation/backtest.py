"""Forecasting the past as the daemon would have, starting from an empty gateway."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from edgepv.core.errors import InputError
from edgepv.core.series import Bools, Floats, Ints, Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, ceil_to, format_time
from edgepv.forecaster.forecast import BAND
from edgepv.forecaster.forecaster import MAX_HORIZON_S, Forecaster
from edgepv.forecaster.replay import replay
from edgepv.models.trained.inputs import Models, TrainingExample
from edgepv.physics.ephemeris import sun_source

MAX_ROWS = 20_000_000
_ROWS_AT_ONCE = 100_000


@dataclass(frozen=True)
class Schedule:
    """Forecasts are issued `at_s` after a UTC midnight and every `every_s`, before `to_s`."""

    every_s: int = DAY_S
    at_s: int = 0
    horizon_s: int = DAY_S
    step_s: int = HOUR_S
    from_s: int | None = None
    to_s: int | None = None

    def __post_init__(self) -> None:
        for flag, seconds in (("every", self.every_s), ("at", self.at_s), ("step", self.step_s)):
            if seconds % SLOT_S:
                raise InputError(f"--{flag} must be a multiple of 5 minutes")
        if not self.step_s <= self.horizon_s <= MAX_HORIZON_S:
            raise InputError("--horizon must be at least one --step and at most 16 days")

    def issues_s(self, first_s: int, end_s: int) -> range:
        """Return the issue times for data that run from `first_s` to `end_s`."""
        start_s = max(first_s, self.from_s or first_s)
        origin_s = start_s // DAY_S * DAY_S + self.at_s
        origin_s += ceil_to(start_s - origin_s, self.every_s)
        return range(origin_s, min(end_s, self.to_s or end_s), self.every_s)


@dataclass(frozen=True, eq=False)
class Forecasts:
    """A row for each slot of each forecast."""

    issue_s: Ints
    time_s: Ints
    step_s: int
    power_w: Floats
    quantiles_w: Mapping[float, Floats] = field(default_factory=dict)


def backtest(
    site: Site,
    readings: Readings,
    runs: Sequence[WeatherRun],
    schedule: Schedule,
    models: Models | None = None,
    *,
    levels: Iterable[float] = (),
    live: bool = True,
    on_example: Callable[[TrainingExample], None] | None = None,
    before_issue: Callable[[Forecaster, int], None] | None = None,
) -> Forecasts:
    """Replay the history through a new forecaster, and return the forecasts of the schedule.

    `levels` are further quantiles besides P10, P50 and P90. `before_issue` is called before each
    forecast, and may swap the models.
    """
    if not len(readings.time_s):
        raise InputError("there are no readings to backtest against")
    first_s, end_s = int(readings.time_s[0]), int(readings.time_s[-1]) + readings.step_s
    issues_s = schedule.issues_s(first_s, end_s)
    if not issues_s:
        raise InputError(
            f"no forecast to issue: the readings run from {format_time(first_s)} "
            f"to {format_time(end_s)}; check --from and --to"
        )
    wanted = (*BAND, *sorted(set(levels) - set(BAND)))
    steps = schedule.horizon_s // schedule.step_s
    if len(issues_s) * steps * len(wanted) > MAX_ROWS * len(BAND):
        raise InputError(
            f"this would give {len(issues_s) * steps:,} rows, too many to hold; "
            "choose a longer --every or --step, or a shorter period with --from and --to"
        )
    forecaster = Forecaster(site, sun_source(site), models, on_example=on_example)
    table = np.empty((1 + len(wanted), len(issues_s), steps))
    for row, issue_s in enumerate(replay(forecaster, readings, runs, issues_s)):
        if before_issue:
            before_issue(forecaster, issue_s)
        forecast = forecaster.forecast(issue_s, end_s=issue_s + steps * schedule.step_s, live=live)
        table[0, row] = forecast.power_w(schedule.step_s)
        table[1:, row] = forecast.quantiles_w(wanted, schedule.step_s)
    issue_s_column = np.repeat(np.array(issues_s), steps)
    power_w, *quantiles_w = table.reshape(len(table), -1)
    return Forecasts(
        issue_s=issue_s_column,
        time_s=issue_s_column + np.tile(np.arange(steps) * schedule.step_s, len(issues_s)),
        step_s=schedule.step_s,
        power_w=power_w,
        quantiles_w=dict(zip(wanted, quantiles_w, strict=True)),
    )


def write_forecasts(
    forecasts: Forecasts, file: TextIO, flags: Mapping[str, Bools] | None = None
) -> None:
    """Write the forecasts as CSV. `flags` are further columns, which hold 0 or 1."""
    flags = flags or {}
    names = [f"p{100 * level:g}_w" for level in forecasts.quantiles_w]
    file.write(",".join(["issue_time", "time", "power_w", *names, *flags]) + "\n")
    file.writelines(_lines(forecasts, list(flags.values())))


def _lines(forecasts: Forecasts, flags: list[Bools]) -> Iterator[str]:
    powers_w = [forecasts.power_w, *forecasts.quantiles_w.values()]
    for first in range(0, len(forecasts.time_s), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        columns = [
            *(_cells(each[rows], format_time) for each in (forecasts.issue_s, forecasts.time_s)),
            *(_cells(each[rows].round(1) + 0.0, "{:.1f}".format) for each in powers_w),
            *(_cells(each[rows], "{:d}".format) for each in flags),
        ]
        yield "\n".join(map(",".join, zip(*columns, strict=True))) + "\n"


def _cells(values: Floats | Ints | Bools, as_text: Callable[[Any], str]) -> list[str]:
    """Format a column. Its values repeat, so each distinct one is formatted only once."""
    distinct, rows = np.unique(values, return_inverse=True)
    cells: list[str] = np.array(list(map(as_text, distinct.tolist())), object)[rows].tolist()
    return cells
