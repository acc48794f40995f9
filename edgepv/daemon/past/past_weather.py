"""Adding the archived weather forecasts for imported readings to the history."""

import shutil
from collections.abc import Callable
from dataclasses import dataclass

from edgepv.config.weather import WeatherConfig
from edgepv.core.series import Readings
from edgepv.core.site import Site
from edgepv.history.store import Store
from edgepv.weather.archive import archive_in_parts

# A folder in the state directory, which keeps the replies of an interrupted fetch.
PAGES = ".weather-pages"


@dataclass(frozen=True)
class Added:
    runs: int
    first_s: int  # of the hours that they forecast
    last_s: int


def add_past_weather(
    store: Store,
    site: Site,
    source: WeatherConfig,
    readings: Readings,
    announce: Callable[[str], None],
    relearn: bool = True,
) -> Added | None:
    """Fetch and store past forecasts part by part, so that a failure keeps the earlier parts."""
    pages, count, times_s = store.path.with_name(PAGES), 0, []
    for runs in archive_in_parts(site, source, readings, store.runs, announce, pages):
        if changed := store.import_history(runs=runs, relearn=relearn)[1]:
            count += changed
            times_s += [min(run.time_s[0] for run in runs), max(run.time_s[-1] for run in runs)]
    shutil.rmtree(pages, ignore_errors=True)
    return Added(count, min(times_s), max(times_s)) if count else None
