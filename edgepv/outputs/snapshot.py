"""The snapshot: all the data of one publication. Every output is a function of it."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import cached_property
from zoneinfo import ZoneInfo

from edgepv.account.days import KeptDay
from edgepv.bundles.store import Outcome
from edgepv.config import Config
from edgepv.config.forecast import WEEK_DAYS
from edgepv.core.notice import Notice
from edgepv.core.satellite_status import SatelliteStatus
from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, local_midnight
from edgepv.forecaster.forecast import Forecast
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.report import Report
from edgepv.forecaster.survey import Survey
from edgepv.models.daylight import solar_day_start
from edgepv.outputs.days import LocalDay, local_days

MEASURED_S = 48 * HOUR_S
RECENT_DAYS = 31


@dataclass(frozen=True, eq=False)
class Snapshot:
    """The data of one publication. They never change, so any thread may read them."""

    config: Config
    # From today's local midnight over seven local days. Past slots hold what was measured.
    forecast: Forecast
    measured: Readings  # the last 48 hours, in five-minute slots
    report: Report
    warnings: tuple[Notice, ...]  # the daemon's own, then the report's
    update: Outcome | None = None
    attribution: tuple[str, ...] = ()  # the credit that the weather services ask for
    recent_days: tuple[KeptDay, ...] = ()  # the account's days within `recent_span`, oldest first
    satellite: SatelliteStatus | None = None
    survey: Survey | None = None  # only the status page draws it

    @property
    def site(self) -> Site:
        return self.config.site

    @property
    def now_s(self) -> int:
        return self.forecast.issued_s

    @property
    def root_topic(self) -> str:
        return self.config.mqtt.root_topic(self.site.name)

    @cached_property
    def week(self) -> tuple[LocalDay, ...]:
        return local_days(
            self.forecast, self.site.timezone, self.midnight_s(), self.midnight_s(WEEK_DAYS)
        )

    def midnight_s(self, days_ahead: int = 0) -> int:
        return local_midnight(self.now_s, self.site.timezone, days_ahead)


def last_finished_day(site: Site, now_s: float) -> date:
    """Return yesterday as the account counts days, which is from one solar midnight to the next."""
    noon_s = solar_day_start(now_s, site.longitude) - DAY_S // 2
    return datetime.fromtimestamp(noon_s, ZoneInfo(site.timezone)).date()


def recent_span(site: Site, now_s: float) -> tuple[date, date]:
    last = last_finished_day(site, now_s)
    return last - timedelta(days=RECENT_DAYS - 1), last


def take_snapshot(
    config: Config,
    forecaster: Forecaster,
    now_s: float,
    measured: Readings,
    warnings: tuple[Notice, ...] = (),
    update: Outcome | None = None,
    attribution: tuple[str, ...] = (),
) -> Snapshot:
    start_s = local_midnight(now_s, config.site.timezone)
    end_s = local_midnight(now_s, config.site.timezone, WEEK_DAYS)
    forecast = forecaster.forecast(now_s, start_s, end_s)
    report = forecaster.report()
    return Snapshot(
        config, forecast, measured.between(now_s - MEASURED_S, now_s), report,
        warnings + report.warnings, update, attribution,
        survey=forecaster.survey() if config.http else None,
    )  # fmt: skip
