"""The history as named records. This module decides what leaves the house.

| Name | Body |
|---|---|
| `site/description` | The tables `[site]`, `[[array]]` and `[[inverter]]`, as JSON |
| `readings/2026-06-01` | The PV power in each five-minute slot of that UTC day, as JSON |
| `account/2026-06-01` | The account of that local day, as JSON |
| `run/2026-06-01T06:00:00Z/SOURCE` | One weather run, packed as the store packs it |

The records of one kind sort by name in the order of time.
"""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import Any

import numpy as np

from edgepv.account.day_json import day_to_json
from edgepv.core.series import Ints, Readings
from edgepv.core.site import Site, site_to_json
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY, format_date, format_time, parse_time
from edgepv.history.store import Store
from edgepv.uplink.messages import digest, to_json

# The description is offered like a day, under this name.
SITE, SITE_RECORD = "site", "site/description"
# These warnings mean that the meter measures the household's use as well as the PV.
HOUSEHOLD_CODES = frozenset({"sign", "battery"})
# The other keys of `health` tell of the home network, or are of no use to an installer.
HEALTH_KEYS = (
    "schema", "site", "issued", "version", "weather_age_s", "reading_age_s", "model",
    "days_learned", "accuracy", "energy", "update", "findings", "warnings",
)  # fmt: skip
_UNREADABLE = "A meter's messages cannot be read; `edgepv status` on the gateway says why."
_ONE_DAY = timedelta(days=1)


def site_record(site: Site) -> bytes:
    return to_json(site_to_json(site))


def health_to_send(health: dict[str, Any]) -> dict[str, Any]:
    """Return the `HEALTH_KEYS`, without the one message that may quote the grid meter."""
    warnings = [
        each | {"message": _UNREADABLE} if each["code"] == "meter_unreadable" else each
        for each in health["warnings"]
    ]
    return {key: health.get(key) for key in HEALTH_KEYS} | {"warnings": warnings}


def utc_date(time_s: float) -> date:
    return date.fromisoformat(format_date(time_s))


def stored_dates(store: Store, last: date) -> Iterator[date]:
    """Yield every date from the first of which anything is stored up to `last`."""
    readings_s, days, run = store.span_s(), store.days_span(), next(store.packed_runs(), None)
    firsts = [utc_date(each[0]) for each in (readings_s, run) if each] + [*(days or ())]
    day = min(firsts, default=date.max)
    while day <= last:
        yield day
        day += _ONE_DAY


def day_records(
    store: Store, day: date, forgotten_s: Ints, until_s: float, shows_household: bool
) -> dict[str, bytes]:
    """Return the records of one date, as far as they were recorded by `until_s`.

    The readings and the account are not sent for a day on which the meter also measured the
    household. The account's notices mark such days. For the last three days, which may have no
    account yet, `shows_household` says so.
    """
    start_s = parse_time(day.isoformat())
    end_s = min(start_s + DAY_S, until_s)
    records = {
        f"run/{format_time(issue_s)}/{source}": body
        for issue_s, source, body in store.packed_runs(start_s - 1, min(start_s + DAY_S - 1, end_s))
    }
    # A UTC day overlaps two local days, and a warning may first be shown on the day after.
    around = list(store.days(day - _ONE_DAY, day + _ONE_DAY))
    shown = {notice.code for each in around for notice in each.notices}
    if shown & HOUSEHOLD_CODES or (shows_household and start_s > until_s - 3 * DAY_S):
        return records
    readings = store.readings(start_s, end_s)
    forgotten_s = forgotten_s[slice(*np.searchsorted(forgotten_s, [start_s, start_s + DAY_S]))]
    if len(readings.time_s) or len(forgotten_s):
        records[f"readings/{day}"] = _readings_record(readings, forgotten_s, start_s)
    for kept in around:
        if kept.date == day and kept.hours.start_s + DAY_S <= until_s:
            records[f"account/{day}"] = to_json(day_to_json(kept))
    return records


def digests_of(records: dict[str, bytes]) -> dict[str, str]:
    return {name: digest(body) for name, body in records.items()}


def _readings_record(readings: Readings, forgotten_s: Ints, start_s: int) -> bytes:
    slots = (readings.time_s - start_s) // SLOT_S
    power_w = np.full(SLOTS_PER_DAY, None)
    power_w[slots] = readings.power_w
    throttled = slots[:0] if readings.curtailed is None else slots[readings.curtailed]
    return to_json(
        {
            "power_w": power_w.tolist(),
            "throttled": throttled.tolist(),
            "forgotten": ((forgotten_s - start_s) // SLOT_S).tolist(),
        }
    )
