"""The actions `edgepv.get_forecast` and `edgepv.get_best_window`."""

from datetime import UTC, datetime, timedelta

import probatio
from homeassistant.const import ATTR_CONFIG_ENTRY_ID
from homeassistant.core import (
    HomeAssistant,
    ServiceCall,
    ServiceResponse,
    SupportsResponse,
    callback,
)
from homeassistant.exceptions import HomeAssistantError, ServiceValidationError
from homeassistant.helpers import config_validation as cv
from homeassistant.helpers import service
from homeassistant.util import dt as dt_util

from .const import DOMAIN
from .coordinator import EdgepvConfigEntry
from .present import Present
from .publication import STEP
from .windows import best_window

_DAY = timedelta(hours=24)
_SITE = {probatio.Optional(ATTR_CONFIG_ENTRY_ID): cv.string}
_TIME = probatio.All(cv.datetime, dt_util.as_utc)
_FORECAST = probatio.Schema(
    {**_SITE, probatio.Optional("start"): _TIME, probatio.Optional("end"): _TIME}
)
_BEST_WINDOW = probatio.Schema(
    {
        **_SITE,
        probatio.Required("duration"): cv.time_period,
        probatio.Optional("earliest_start"): _TIME,
        probatio.Optional("latest_end"): _TIME,
    }
)


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    for name, action, schema in (
        ("get_forecast", _async_get_forecast, _FORECAST),
        ("get_best_window", _async_get_best_window, _BEST_WINDOW),
    ):
        hass.services.async_register(DOMAIN, name, action, schema, SupportsResponse.ONLY)


async def _async_get_forecast(call: ServiceCall) -> ServiceResponse:
    start = call.data.get("start", datetime.min.replace(tzinfo=UTC))
    end = call.data.get("end", datetime.max.replace(tzinfo=UTC))
    if end <= start:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="end_before_start")
    present = _present(call)
    return {
        "issued": present.publication.issued.isoformat(),
        "step_s": STEP.seconds,
        "slots": [
            {**slot, "start": slot["start"].isoformat()}
            for slot in present.slots
            if start < slot["start"] + STEP and slot["start"] < end
        ],
    }


async def _async_get_best_window(call: ServiceCall) -> ServiceResponse:
    duration = call.data["duration"]
    # A bare number counts as seconds, so "3" is refused here and not taken for three hours.
    if not timedelta(minutes=1) <= duration <= _DAY:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="bad_duration")
    present = _present(call)
    now = max(present.now, dt_util.utcnow())
    earliest = max(now, call.data.get("earliest_start", now))
    # The default is one day, since the best window of a week could keep an appliance waiting.
    latest = call.data.get("latest_end") or min(earliest, now + 7 * _DAY) + _DAY + STEP
    window = best_window(present.publication, duration, earliest, latest)
    if window is None:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="no_window")
    return window | {key: window[key].isoformat() for key in ("start", "end")}


def _present(call: ServiceCall) -> Present:
    entry: EdgepvConfigEntry = service.async_get_config_entry(
        call.hass, DOMAIN, call.data.get(ATTR_CONFIG_ENTRY_ID)
    )
    if not entry.runtime_data.last_update_success:
        raise HomeAssistantError(translation_domain=DOMAIN, translation_key="unavailable")
    return entry.runtime_data.data
