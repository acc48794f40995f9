"""Adding the archived weather forecasts for imported readings to the history."""

import shutil
from collections.abc import Callable

from edgepv.config.weather import WeatherConfig
from edgepv.core.series import Readings, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S
from edgepv.history.store import Store
from edgepv.weather.archive import add_archive

PAGES = ".weather-pages"  # in the state directory: what a fetch that was cut short has got


def add_past_weather(
    store: Store,
    site: Site,
    source: WeatherConfig,
    readings: Readings,
    announce: Callable[[str], None],
    relearn: bool = True,
) -> list[WeatherRun]:
    """The runs that were added."""
    pages = store.path.with_name(PAGES)
    known = list(store.runs(readings.time_s[0] - 7 * DAY_S, readings.time_s[-1] + DAY_S))
    runs = add_archive(site, source, readings, known, announce, pages)
    _, added = store.import_history(runs=runs, relearn=relearn)
    shutil.rmtree(pages, ignore_errors=True)
    return runs if added else []
