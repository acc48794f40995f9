"""The last weeks, hour by hour: what was forecast the day before, and what was measured."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen, shift_in
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.forecaster.report import Accuracy, DayRecord, Rival
from edgepv.models.day_ahead.blend import MAX_SOURCES
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.day_ahead.weather_buffer import NO_WEATHER

DAYS = 30


@dataclass(eq=False)
class Scorecard:
    """A row for each of the last days that had readings, oldest first."""

    start_s: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    measured_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))
    forecast_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))
    # What more the roof could have given; NaN in hours that were not throttled.
    throttled_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))
    # The PV forecast of each source that gives one.
    rivals_pu: Floats = field(default_factory=lambda: np.full((DAYS, MAX_SOURCES, 24), np.nan))

    def update(
        self,
        day_s: int,
        measured_pu: Floats,
        forecast_pu: Floats,
        throttled_pu: Floats,
        rivals_pu: Floats,
    ) -> None:
        shift_in(self.start_s, day_s)
        shift_in(self.measured_pu, measured_pu)
        shift_in(self.forecast_pu, forecast_pu)
        shift_in(self.throttled_pu, throttled_pu)
        shift_in(self.rivals_pu, np.nan)
        self.rivals_pu[-1, : len(rivals_pu)] = rivals_pu

    def accuracy(self) -> Accuracy | None:
        scored = self._rmse_pct(self.forecast_pu)
        return scored and Accuracy(scored[0], *scored[2:])

    def rivals(self, sources: Iterable[str]) -> dict[str, Rival]:
        scores = {name: self._rmse_pct(self.rivals_pu[:, n]) for n, name in enumerate(sources)}
        return {name: Rival(*scored) for name, scored in scores.items() if scored}

    def days(self, capacity_w: float) -> tuple[DayRecord, ...]:
        known = ~np.isnan(self.measured_pu)
        hours = np.where(known, [self.measured_pu, self.forecast_pu, self.throttled_pu], 0)
        kwh = np.nansum(hours, axis=2) * capacity_w / 1000
        return tuple(
            DayRecord(int(self.start_s[i]) + DAY_S // 2, *kwh[:, i].tolist())
            for i in np.flatnonzero(known.any(axis=1))
        )

    def _rmse_pct(self, other_pu: Floats) -> tuple[int, float, float, float] | None:
        """Return the number of days, and the RMSE of `other_pu`, of edgepv and of yesterday.

        All are scored on the same hours. No forecast is to blame for a throttled hour, so those are
        left out.
        """
        free = np.where(np.isnan(self.throttled_pu), self.measured_pu, np.nan)
        errors = np.array([other_pu[1:], self.forecast_pu[1:], free[:-1]]) - free[1:]
        common: Bools = ~np.isnan(errors).any(axis=0) & (np.diff(self.start_s) == DAY_S)[:, None]
        if not common.any():
            return None
        other, ours, yesterday = (100 * np.sqrt((errors[:, common] ** 2).mean(axis=1))).tolist()
        return int(common.any(axis=1).sum()), other, ours, yesterday


def scored_day(
    newest: DayForecast,
    by_lead: Sequence[tuple[int, DayForecast]],
    served_pu: Floats,
    raw_pu: Floats,
    lost_pu: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return a day's arguments for `Scorecard.update`.

    `served_pu` is `newest` by slot, with the bundle and the snow applied. Weather from the day
    itself would flatter every forecast, so older runs are scored.
    """
    older = next((each for lead, each in by_lead if 0 < lead < NO_WEATHER), newest)
    older_pu = np.where(older.has_weather, older.power_pu, newest.power_pu)
    forecast = coarsen(np.fmax(served_pu, 0)) * (older_pu + 0.002) / (newest.power_pu + 0.002)
    lost = np.where(
        np.isnan(lost_pu).reshape(24, -1).all(axis=1), np.nan, coarsen(np.fmax(lost_pu, 0))
    )
    return newest.hourly(np.maximum(raw_pu, 0)), forecast, lost, older.peers_pu
