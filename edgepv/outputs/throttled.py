"""What was throttled and what the roof could have made, today and over the days before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.report import DayRecord, is_worth_showing
from edgepv.models.daylight import solar_day_start
from edgepv.outputs.snapshot import Snapshot

_DAYS = 30


@dataclass(frozen=True)
class Throttled:
    kwh: float
    possible_kwh: float  # the throttled and the measured energy together

    def is_worth_showing(self, capacity_w: float) -> bool:
        return is_worth_showing(self.kwh, capacity_w)


def today_and_before(snapshot: Snapshot) -> tuple[Throttled, Throttled]:
    """Return what was throttled today, and in the 30 days before.

    The report counts solar days, which do not begin at midnight by the clock. Each solar day
    belongs to the date of its noon.
    """
    report, start_s = snapshot.report, solar_day_start(snapshot.now_s, snapshot.site.longitude)
    readings = snapshot.measured.between(start_s, snapshot.now_s)
    measured_kwh = np.nansum(np.maximum(readings.power_w, 0)) * readings.step_s / HOUR_S / 1000
    running = DayRecord(start_s + DAY_S // 2, float(measured_kwh), 0, report.today_throttled_kwh)
    days, today_s, first_s = (*report.days, running), *map(snapshot.midnight_s, (0, -_DAYS))
    return (
        _total([day for day in days if today_s <= day.noon_s]),
        _total([day for day in days if first_s <= day.noon_s < today_s]),
    )


def _total(days: Sequence[DayRecord]) -> Throttled:
    kwh = sum(day.throttled_kwh for day in days)
    return Throttled(kwh, kwh + sum(day.measured_kwh for day in days))
