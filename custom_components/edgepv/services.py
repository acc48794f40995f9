"""The action `edgepv.get_forecast`."""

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

_SCHEMA = probatio.Schema(
    {
        probatio.Optional(ATTR_CONFIG_ENTRY_ID): cv.string,
        probatio.Optional("start"): probatio.All(cv.datetime, dt_util.as_utc),
        probatio.Optional("end"): probatio.All(cv.datetime, dt_util.as_utc),
    }
)


@callback
def async_setup_services(hass: HomeAssistant) -> None:
    hass.services.async_register(
        DOMAIN, "get_forecast", _async_get_forecast, _SCHEMA, SupportsResponse.ONLY
    )


async def _async_get_forecast(call: ServiceCall) -> ServiceResponse:
    entry: EdgepvConfigEntry = service.async_get_config_entry(
        call.hass, DOMAIN, call.data.get(ATTR_CONFIG_ENTRY_ID)
    )
    start = call.data.get("start", datetime.min.replace(tzinfo=UTC))
    end = call.data.get("end", datetime.max.replace(tzinfo=UTC))
    if end <= start:
        raise ServiceValidationError(translation_domain=DOMAIN, translation_key="end_before_start")
    if not entry.runtime_data.last_update_success:
        raise HomeAssistantError(translation_domain=DOMAIN, translation_key="unavailable")
    publication = entry.runtime_data.data
    step_s = publication.forecast["step_s"]
    return {
        "issued": publication.issued.isoformat(),
        "step_s": step_s,
        "slots": [
            {**slot, "start": slot["start"].isoformat()}
            for slot in publication.slots
            if start < slot["start"] + timedelta(seconds=step_s) and slot["start"] < end
        ],
    }
