"""An integration for tests: the action `clock.set` holds Home Assistant's clock at a time."""

import time
from datetime import datetime

from homeassistant.helpers import event
from homeassistant.util import dt as dt_util

REAL = dt_util.utcnow, dt_util.now


async def async_setup(hass, config):
    async def set_clock(call):
        dt_util.utcnow, dt_util.now = REAL
        if "time" in call.data:
            held = dt_util.as_utc(datetime.fromisoformat(call.data["time"]))
            dt_util.utcnow = lambda: held
            dt_util.now = lambda zone=None: held.astimezone(zone or dt_util.DEFAULT_TIME_ZONE)
        for entry in hass.config_entries.async_loaded_entries("edgepv"):
            await entry.runtime_data.async_refresh()  # without waiting for the next minute
        if "time" in call.data:
            fire_timers(hass, held)

    hass.services.async_register("clock", "set", set_clock)
    return True


def fire_timers(hass, held):
    """Runs those that were set for this very second, as the time triggers of automations are."""
    event.time_tracker_utcnow = lambda: held
    event.time_tracker_timestamp = lambda: held.timestamp() + 1
    for timer in list(hass.loop._scheduled):
        due_s = getattr(timer._callback, "expected_fire_timestamp", 0)
        if 0 <= due_s - held.timestamp() < 1:
            timer._run()
            timer.cancel()
    event.time_tracker_utcnow, event.time_tracker_timestamp = REAL[0], time.time
