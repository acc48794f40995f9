"""When the daemon fetches the day's satellite data: each evening, before solar midnight.

A failure raises no warning. The day is then judged by its weather forecasts, as it is at a site
that no satellite covers.
"""

import logging
import math
import random
from collections.abc import Callable

from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import InputError
from edgepv.core.satellite_status import SatelliteStatus
from edgepv.core.series import WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_date
from edgepv.models.daylight import solar_day_start
from edgepv.weather import satellite
from edgepv.weather.ledger import LedgerEntry
from edgepv.weather.provider import ServiceError
from edgepv.weather.refusals import KEY_REFUSED

log = logging.getLogger(__name__)

# The slowest satellites are two hours late. So the first try is as late as possible, while leaving
# time for three retries. Each site adds its own delay, so that sites do not all ask at once.
_EVENING_S = 2 * HOUR_S
_LONGEST_DELAY_S = 20 * 60
_RETRY_S = 30 * 60
# Missed days are fetched later. They are used when the history is next learned anew.
_MOST_DAYS_BACK = 7
_NEXT_DAY = "next_day_s"  # a key in the notes: the first solar day that is still to fetch
_FALLBACK = "so days are judged by their weather forecasts"

OFF = SatelliteStatus("off", f"not asked, {_FALLBACK}; see [satellite]")
UNCOVERED = SatelliteStatus("uncovered", f"none covers this site, {_FALLBACK}")


def reason_not_to_ask(site: Site, source: WeatherConfig | None) -> SatelliteStatus | None:
    if not satellite.is_worth_asking(site, source or WeatherConfig()):
        return UNCOVERED
    return None if source else OFF


class SatellitePolling:
    """Asks at most four times each evening, and once at the first start or after a missed
    evening."""

    def __init__(
        self, site: Site, source: WeatherConfig, entry: LedgerEntry, save: Callable[[], None]
    ) -> None:
        self._site, self.source, self.entry, self._save = site, source, entry, save
        self._delay_s = random.Random(entry.settings).randrange(_LONGEST_DELAY_S)

    def poll(self, now_s: int) -> list[WeatherRun]:
        entry = self.entry
        entry.follow_clock(now_s)
        if now_s < entry.due_s:
            return []
        today_s = solar_day_start(now_s, self._site.longitude)
        is_evening = now_s >= today_s + DAY_S - _EVENING_S
        end_s = today_s + DAY_S * is_evening
        start_s = self._first_wanted_s(end_s)
        # The try is saved before the request, so that repeated crashes do not repeat the request.
        entry.asked_s, entry.barred_s = now_s, 0
        self._wait(today_s, retry=True)
        self._save()
        runs: list[WeatherRun] = []
        try:
            runs = satellite.fetch_sky(self._site, self.source, start_s, end_s, now_s)
        except (ServiceError, InputError) as error:
            self._fail(error, today_s)
        else:
            self._succeed(runs, today_s, end_s)
        self._save()
        return runs

    def status(self) -> SatelliteStatus:
        if self.entry.error == str(satellite.UncoveredError()):
            return UNCOVERED
        if error := self.entry.error:
            return SatelliteStatus(
                "failing", f"{error}; until that is over, days are judged by forecasts"
            )
        if not (next_day_s := self._next_day_s()):
            return SatelliteStatus("waiting", "no answer yet")
        return SatelliteStatus(
            "working", f"has given the sky up to {format_date(next_day_s - DAY_S // 2)}"
        )

    def _next_day_s(self) -> int:
        note = self.entry.notes.get(_NEXT_DAY, "")
        return int(note) if note.isdecimal() and len(note) <= 10 else 0

    def _first_wanted_s(self, end_s: int) -> int:
        return min(max(self._next_day_s(), end_s - _MOST_DAYS_BACK * DAY_S), end_s - DAY_S)

    def _succeed(self, runs: list[WeatherRun], today_s: int, end_s: int) -> None:
        lacks_daylight = satellite.lacks_daylight(self._site, runs, end_s - DAY_S, end_s)
        has_last_day = any(run.issue_s >= end_s - DAY_S for run in runs)
        if has_last_day or not lacks_daylight:
            self.entry.error, self.entry.notes = "", {_NEXT_DAY: str(end_s)}
        else:
            self.entry.error = f"it has no picture of {format_date(end_s - DAY_S // 2)}"
        self._wait(today_s, retry=lacks_daylight)

    def _fail(self, error: ServiceError | InputError, today_s: int) -> None:
        if str(error) != self.entry.error:
            log.info("satellite: %s", error)
        self.entry.error = str(error)
        if isinstance(error, ServiceError):
            self.entry.barred_s = math.ceil(error.retry_s)
            self._wait(today_s, retry=error.status not in (400, 404, *KEY_REFUSED))

    def _wait(self, today_s: int, retry: bool) -> None:
        """Wait for this evening, for a further try within it, or for the next evening."""
        entry, tomorrow_s = self.entry, today_s + DAY_S
        due_s = tomorrow_s - _EVENING_S + self._delay_s
        if entry.asked_s >= tomorrow_s - _EVENING_S:
            again_s = entry.asked_s + _RETRY_S
            due_s = again_s if retry and again_s < tomorrow_s - SLOT_S else due_s + DAY_S
        entry.wait_s = max(due_s - entry.asked_s, entry.barred_s)
