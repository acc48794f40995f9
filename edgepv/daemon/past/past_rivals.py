"""The past forecasts that Home Assistant's other integrations have kept."""

from contextlib import suppress

import numpy as np

from edgepv.config import Config
from edgepv.core.errors import EdgepvError
from edgepv.core.times import DAY_S, HOUR_S, floor_to
from edgepv.home_assistant.session import Session
from edgepv.outputs.snapshot import RECENT_DAYS
from edgepv.weather.client import expecting_json, read_key, source_name
from edgepv.weather.services.home_assistant import forecast_curves

_PAST_S = (RECENT_DAYS + 1) * DAY_S


def rivals_past(config: Config, now_s: int) -> dict[str, list[tuple[int, int]]]:
    """Return each source's past forecast, as pairs of an hour's start and its mean power in W."""
    hours_s = floor_to(now_s, HOUR_S) + np.arange(-_PAST_S, 0, HOUR_S)
    found = {}
    for table in (each for each in config.weather if each.provider == "home-assistant"):
        # The weather service's own warning tells of a failure.
        with (
            suppress(EdgepvError),
            expecting_json(),
            Session(table.url or "", read_key(table)) as session,
        ):
            for domain, curves in forecast_curves(session, table.models, now_s, _PAST_S).items():
                power_w = sum((c.hourly(hours_s) for c in curves), np.zeros(len(hours_s)))
                hours = zip(hours_s.tolist(), power_w.tolist(), strict=True)
                found[source_name(table.provider, domain)] = [
                    (t, round(w)) for t, w in hours if w > 0
                ]
    return found
