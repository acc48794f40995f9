"""The account of a day's energy: what was forecast, made and expected, and what was lost."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from edgepv.core.notice import Notice

# The loss to shade is measured against the same roof with no obstacles. The other losses are
# measured against `expected_kwh`, which already includes the usual shade.
LOSS_CAUSES = ("throttled", "snow", "outage", "underperforming", "shade")

SkySource = Literal["satellite", "forecast", "readings"]


@dataclass(frozen=True)
class DayHours:
    """The mean power in each of the 24 hours from `start_s`. An unknown hour is NaN."""

    start_s: int
    forecast_w: tuple[float, ...]  # as it was forecast the evening before
    measured_w: tuple[float, ...]
    expected_w: tuple[float, ...]


@dataclass(frozen=True)
class DayAccount:
    """One finished day. A figure that is not known is None.

    A fault is noticed some days after it began, so the forecaster gives those days a second time,
    with a corrected `expected_kwh`, `lost_kwh` and `level`. Such a correction has no `hours` and
    no `notices`, because hindsight changes neither what was forecast nor what was shown.
    """

    date: date  # the local day
    measured_kwh: float | None  # the sum of the readings, without any gap filled
    coverage: float  # the share of the day's expected energy that falls in measured slots
    forecast_kwh: float | None  # as it was forecast the evening before
    expected_kwh: float | None  # of this roof, sound and not throttled, under that day's sky
    sky: SkySource  # the source of the irradiance behind `expected_kwh`
    lost_kwh: Mapping[str, float | None]  # for each of `LOSS_CAUSES`
    level: float | None = None  # the roof's output as a share of what it gives when sound
    # The output in the day's clear, undisturbed hours, divided by the clear-sky power of the arrays
    # as configured. The learned model only selects those hours and does not scale the result, so
    # the trend of this index is the degradation.
    performance_index: float | None = None
    hours: DayHours | None = None
    notices: tuple[Notice, ...] = ()  # the warnings and findings shown on that day

    @property
    def is_correction(self) -> bool:
        return self.hours is None
