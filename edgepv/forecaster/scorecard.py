"""The last weeks, a line a day: what was forecast and what was measured."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.forecaster.report import Accuracy, DayRecord

DAYS = 30


@dataclass(eq=False)
class Scorecard:
    """Hourly rows of the last days that had readings, oldest first."""

    start_s: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    measured_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))
    forecast_pu: Floats = field(default_factory=lambda: np.full((DAYS, 24), np.nan))

    def update(self, day_s: int, measured_pu: Floats, forecast_pu: Floats) -> None:
        self.start_s = np.append(self.start_s[1:], day_s)
        self.measured_pu = np.vstack([self.measured_pu[1:], measured_pu])
        self.forecast_pu = np.vstack([self.forecast_pu[1:], forecast_pu])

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
