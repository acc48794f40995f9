"""Adding satellite data to the history, for the days of imported readings."""

import time
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from edgepv.config import Config
from edgepv.core.series import OBSERVED, Readings, WeatherRun
from edgepv.core.times import DAY_S
from edgepv.history.store import Store
from edgepv.models.daylight import solar_day_start
from edgepv.weather.satellite import lit_hours_s, past_sky


def add_past_sky(
    store: Store,
    config: Config,
    readings: Readings,
    announce: Callable[[str], None],
    relearn: bool = True,
) -> int:
    """Fetch and store the missing days, and return their number.

    After a failure, the days that were fetched before it are still stored.
    """
    known = store.runs(readings.time_s[0] - DAY_S, readings.time_s[-1] + 2 * DAY_S)
    runs: list[WeatherRun] = []
    try:
        for run in missing_sky(config, readings, known, announce):
            runs.append(run)
    finally:
        store.import_history(runs=runs, relearn=relearn)
    return len(runs)


def missing_sky(
    config: Config, readings: Readings, known: Iterable[WeatherRun], announce: Callable[[str], None]
) -> Iterator[WeatherRun]:
    """Fetch satellite data for the finished days that have readings and that `known` lacks."""
    source, now_s = config.satellite.source(config.weather), int(time.time())
    if source is None:
        return
    origin_s = solar_day_start(0, config.site.longitude)
    seen_s = [time_s for run in known if run.source == OBSERVED for time_s in lit_hours_s(run)[-1:]]
    days = np.setdiff1d(
        (readings.time_s - origin_s) // DAY_S, (np.array(seen_s, np.int64) - origin_s) // DAY_S
    )
    days_s = origin_s + DAY_S * days
    yield from past_sky(config.site, source, days_s[days_s + DAY_S <= now_s], now_s, announce)
