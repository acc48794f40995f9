"""The last weeks, a line a day: how good the forecast was, and what was wrong."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.forecaster.report import Accuracy, DayRecord
from edgepv.models.day_ahead.model import Plan
from edgepv.models.quality.screening import Fault

DAYS = 30


@dataclass(eq=False)
class Diary:
    """Hourly rows of the last days that had readings, oldest first."""

    start_s: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    faults: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    measured_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))
    forecast_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))

    def write(self, plan: Plan, measured_pu: Floats, forecast_pu: Floats, faults: Fault) -> None:
        self.start_s = np.append(self.start_s[1:], plan.day.sun.start_s)
        self.faults = np.append(self.faults[1:], int(faults))
        measured_pu = np.where(plan.clear_pu > 0, measured_pu, np.nan)
        self.measured_pu = np.vstack([self.measured_pu[1:], measured_pu])
        self.forecast_pu = np.vstack([self.forecast_pu[1:], forecast_pu])

    def faults_within(self, days: int, today_s: int) -> list[Fault]:
        recent = (self.start_s >= today_s - days * DAY_S) & (self.start_s < today_s)
        return [Fault(int(each)) for each in self.faults[recent]]

    def accuracy(self) -> Accuracy | None:
        follows = np.diff(self.start_s) == DAY_S
        theirs = np.diff(self.measured_pu, axis=0)[follows]
        ours = (self.forecast_pu - self.measured_pu)[1:][follows]
        both = ~np.isnan(theirs)
        if not both.any():
            return None
        rmse_pct = [100 * float(np.sqrt(np.mean(error[both] ** 2))) for error in (ours, theirs)]
        return Accuracy(int(both.any(axis=1).sum()), *rmse_pct)

    def days(self, capacity_w: float) -> tuple[DayRecord, ...]:
        known = ~np.isnan(self.measured_pu)
        kwh = (
            np.where(known, [self.measured_pu, self.forecast_pu], 0).sum(axis=2) * capacity_w / 1000
        )
        return tuple(
            DayRecord(int(self.start_s[i]) + DAY_S // 2, float(kwh[0, i]), float(kwh[1, i]))
            for i in np.flatnonzero(known.any(axis=1))
        )
