"""What the forecaster can say about itself and the site."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edgepv.core.account import DayHours
from edgepv.core.notice import Notice

_NO_ERROR_PCT = 0.5  # no meter is more exact than this
# Throttled energy below this many hours at rated power would be shown as 0.
_LEAST_THROTTLED_H = 0.02


def is_worth_showing(throttled_kwh: float, capacity_w: float) -> bool:
    return throttled_kwh >= _LEAST_THROTTLED_H * capacity_w / 1000


@dataclass(frozen=True)
class DayRecord:
    """One solar day. The energies count only the hours that were measured."""

    noon_s: int
    measured_kwh: float
    forecast_kwh: float
    throttled_kwh: float = 0.0  # an estimate of what more the roof could have made


@dataclass(frozen=True)
class Accuracy:
    """RMSE of the hourly day-ahead forecast in % of kWp, over recent free daylight hours."""

    days: int
    rmse_pct: float
    yesterday_rmse_pct: float

    @property
    def skill_pct(self) -> float:
        """How much smaller the error is than that of "the same as yesterday", in %."""
        ours, theirs = (
            max(each, _NO_ERROR_PCT) for each in (self.rmse_pct, self.yesterday_rmse_pct)
        )
        return 100 * (1 - ours / theirs)


@dataclass(frozen=True)
class Rival:
    """The RMSE of another service's PV forecast, and of edgepv and yesterday on its hours."""

    days: int
    rmse_pct: float
    edgepv_rmse_pct: float
    yesterday_rmse_pct: float


@dataclass(frozen=True)
class Report:
    days_learned: int
    findings: tuple[Notice, ...]  # what was learned of the roof
    warnings: tuple[Notice, ...]  # what needs the owner's attention
    accuracy: Accuracy | None
    days: tuple[DayRecord, ...]  # up to 30, oldest first
    source_weights: Mapping[str, float]
    model_weights: Mapping[str, float]  # of each of the bundle's models, 0 to 1
    model_failure: str | None  # why the bundle should be rolled back, if it should
    rivals: Mapping[str, Rival] = field(default_factory=dict)  # by source
    today_throttled_kwh: float = 0.0
    # What is not known of the roof yet, and why, under the code of the finding that it would be.
    unknown: tuple[Notice, ...] = ()
    evening_forecast: DayHours | None = None  # of today, as it was made the evening before
