"""The child process that fills gaps in the history from Home Assistant's statistics.

It prints the steps of a long import, which `backfill.py` reads. After a failure, its last line
gives the cause.
"""

import json
import os
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from edgepv.config import Config, load_config
from edgepv.core.errors import EdgepvError
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_HOUR
from edgepv.daemon.past.backfill import RIVALS, STEP
from edgepv.daemon.past.past_readings import read_past
from edgepv.daemon.past.past_rivals import rivals_past
from edgepv.daemon.past.past_sky import add_past_sky
from edgepv.daemon.past.past_weather import add_past_weather
from edgepv.history.store import Store
from edgepv.weather.archive import archive_config
from edgepv.weather.provider import ServiceError

# This much is read again each time, since statistics from a maker's portal come days late.
_OVERLAP_S = 7 * DAY_S
# The newest slots are left to the daemon, which may still be averaging them.
_LEFT_TO_DAEMON_S = 2 * SLOT_S
# Learning anew takes minutes on a gateway, so short gaps wait until they add up to this.
_WORTH_LEARNING_SLOTS = 6 * SLOTS_PER_HOUR
# So much weather is in memory at a time. Three years at once would take 200 MiB.
_PART_S = 112 * DAY_S


def backfill(config: Config, store: Store, now_s: int, announce: Callable[[str], None]) -> None:
    settings = _checksum(config)
    is_unchanged = store.counter("backfill_meters") == settings
    done_s = min(store.counter("backfill_s"), now_s) if is_unchanged else 0
    from_s = done_s - _OVERLAP_S
    is_long = now_s - done_s > DAY_S
    say = announce if is_long else lambda line: None

    say("reading its statistics")
    readings = read_past(config, from_s, now_s - _LEFT_TO_DAEMON_S, say)
    new = _lacking(readings, store, from_s)
    unlearned = store.counter("backfill_unlearned") + int(np.sum(new.power_w > 0))
    # Counted first, so that no crash leaves readings that are never learned.
    store.record(backfill_unlearned=unlearned)
    store.import_history([new], relearn=False)

    source, has_new_weather = archive_config(config.weather), False
    is_worth_fetching = is_long or unlearned >= _WORTH_LEARNING_SLOTS
    try:
        if is_worth_fetching and len(readings.time_s):
            with suppress(ServiceError):  # those days are then judged by their forecasts
                if add_past_sky(store, config, readings, say, relearn=False):
                    has_new_weather = True
                    store.record(backfill_unlearned=_WORTH_LEARNING_SLOTS)
        if source and is_worth_fetching:
            for part_s in np.unique(readings.time_s // _PART_S)[::-1] * _PART_S:
                part = readings.between(part_s, part_s + _PART_S)
                if add_past_weather(store, config.site, source, part, say, relearn=False):
                    has_new_weather = True
                    # Without this, a restart before the end would leave this part unlearned.
                    store.record(backfill_unlearned=_WORTH_LEARNING_SLOTS)
    finally:  # the readings are of use without the weather
        if has_new_weather or unlearned >= _WORTH_LEARNING_SLOTS:
            store.record(backfill_unlearned=0, imports=store.imports + 1)
    store.record(backfill_s=now_s, backfill_meters=settings)


def _checksum(config: Config) -> int:
    """Return a checksum of the settings that decide which past readings are usable.

    When the checksum changes, the whole past is read again.
    """
    meters = [
        (each.identity, each.export_limit_kw, each.unit, each.scale, each.invert)
        for each in config.meters
    ]
    arrays = [(each.kwp, each.since) for each in config.site.arrays]
    sources = archive_config(config.weather) is not None, config.satellite.enabled
    return zlib.crc32(repr((meters, arrays, sources, config.storage.keep_days)).encode())


def _lacking(readings: Readings, store: Store, from_s: int) -> Readings:
    """Return those of the readings that the history lacks.

    Stored power is never replaced, and an hourly mean goes only into an hour that has no readings.
    A stored reading is returned again if it is now known to have been throttled, as happens after a
    grid meter is added.
    """
    time_s, power_w = readings.time_s, readings.power_w
    stored = store.readings(from_s - HOUR_S)
    taken_s = np.union1d(stored.time_s, store.forgotten_s())
    _, first, hour = np.unique(time_s // HOUR_S, return_index=True, return_inverse=True)
    varies = np.bincount(hour, power_w != power_w[first][hour]) > 0
    is_mean = ~varies[hour] & (power_w > 0)
    wanted = ~np.isin(time_s, taken_s) & ~(is_mean & np.isin(time_s // HOUR_S, taken_s // HOUR_S))
    if readings.curtailed is None:
        return Readings(time_s[wanted], SLOT_S, power_w[wanted])
    _, new, old = np.intersect1d(time_s, stored.time_s, return_indices=True)
    was_free = True if stored.curtailed is None else ~stored.curtailed[old]
    is_same = np.isclose(power_w[new], stored.power_w[old], atol=0.5)
    wanted[new] = readings.curtailed[new] & was_free & is_same
    return Readings(time_s[wanted], SLOT_S, power_w[wanted], readings.curtailed[wanted])


def main(config: str, state: str, now_s: str) -> None:
    os.nice(10)
    try:
        with Store(Path(state), write=True) as store:
            announce = partial(print, STEP, sep="", flush=True)
            loaded = load_config(Path(config))
            print(RIVALS, json.dumps(rivals_past(loaded, int(now_s))), sep="", flush=True)
            backfill(loaded, store, int(now_s), announce)
    except EdgepvError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main(*sys.argv[1:])
