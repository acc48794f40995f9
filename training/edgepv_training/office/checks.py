"""Reading a gateway's records. A gateway stands in someone else's house, so nothing is trusted."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from edgepv.account.day_json import day_from_json
from edgepv.account.days import KeptDay
from edgepv.config import MAX_CONFIG_BYTES, parse_config
from edgepv.config.writing import to_toml
from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED, WEATHER_FIELDS, Bools, Floats, Ints, Readings, WeatherRun
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY, parse_time
from edgepv.history import store_rows
from edgepv.history.intervals import MAX_STEP_S
from edgepv.uplink.messages import from_json, inflate
from edgepv.uplink.records import SITE, SITE_RECORD

# A clock may be wrong by a little, but one row in 2099 would spoil every replay of the folder.
MOST_AHEAD_S = 366 * DAY_S
DESCRIPTION_HEAD = (
    "# The gateway's description of its site, kept up to date by `edgepv-train collect`.\n"
    "# Its meters, brokers and weather services are not sent: add them after a restore.\n\n"
)

_DATE = r"(?:19[7-9]|2\d\d)\d-\d\d-\d\d"
_NAME = re.compile(
    rf"(?:readings|account)/(?P<date>{_DATE})|run/(?P<time>{_DATE}T[\d:]{{8}}Z)/(?P<source>.+)",
    re.ASCII,
)
# Only what a CSV file gives back as it was written.
_SOURCE = re.compile(r"[^\s'](.{0,98}\S)?")
_MOST_POWER_W = 1e13


@dataclass(frozen=True)
class Name:
    """The parts of a record's name, such as its kind and its day."""

    subject: str  # "site", "readings", "account", "weather" or "observed"
    day: str  # the name under which the gateway offers this record's day
    time_s: int = 0
    source: str = ""


@dataclass(frozen=True, eq=False)
class DayReadings:
    """The readings of one UTC day, with a value for each five-minute slot."""

    time_s: Ints
    power_w: Floats
    throttled: Bools
    forgotten: Bools

    def select(self, slots: Bools) -> Readings:
        return Readings(self.time_s[slots], SLOT_S, self.power_w[slots], self.throttled[slots])


def parse_name(name: str) -> Name:
    if name == SITE_RECORD:
        return Name("site", SITE)
    if not (match := _NAME.fullmatch(name)):
        raise InputError("this kind of record is unknown; upgrade the office's edgepv")
    if match["date"]:
        return Name(name.partition("/")[0], match["date"], parse_time(match["date"]))
    if not _SOURCE.fullmatch(match["source"]):
        raise InputError("the name of its source is not valid")
    subject = "observed" if match["source"] == OBSERVED else "weather"
    return Name(subject, match["time"][:10], parse_time(match["time"]), match["source"])


def is_day(name: str) -> bool:
    return name == SITE or bool(re.fullmatch(_DATE, name, re.ASCII))


def check_record(site_name: str, name: Name, body: bytes, now_s: float) -> int:
    """Raise unless the record can be stored. Return how many values it adds to the folder."""
    if name.time_s > now_s + MOST_AHEAD_S:
        raise InputError("it is dated in the future; check the gateway's clock")
    if name.subject == "site":
        return len(read_description(site_name, body))
    if name.subject == "readings":
        return 4 * len(read_readings(name, body).time_s)
    if name.subject == "account":
        read_account(name, body)
        return len(body)
    return len(read_run(name, body).time_s) * len(WEATHER_FIELDS)


def read_description(site_name: str, body: bytes) -> str:
    """Return a `site.toml` that has the three tables of a description, and no others."""
    fields = from_json(body)
    try:
        arrays, inverters = fields.pop("arrays"), fields.pop("inverters")
        tables = {"site": fields, "array": list(arrays), "inverter": list(inverters)}
        keys = [key for table in (fields, *arrays, *inverters) for key in table]
        if not all(re.fullmatch(r"[a-z_]+", key) for key in keys):
            raise ValueError
        for array in arrays:
            array["horizon"] = array["horizon"] or None
        text = DESCRIPTION_HEAD + to_toml(tables)
        if len(text.encode()) > MAX_CONFIG_BYTES:
            raise ValueError
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise InputError("it does not describe a site") from None
    if (name := parse_config(text, Path()).site.name) != site_name:
        raise InputError(f"it describes the site {name!r}")
    return text


def read_readings(name: Name, body: bytes) -> DayReadings:
    fields = from_json(body)
    try:
        power_w = np.array(fields["power_w"], dtype=float)
        if power_w.shape != (SLOTS_PER_DAY,) or np.any(np.abs(power_w) > _MOST_POWER_W):
            raise ValueError
        flags = _flags(fields["throttled"]), _flags(fields["forgotten"])
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError("it does not hold a day of five-minute readings") from None
    return DayReadings(name.time_s + SLOT_S * np.arange(SLOTS_PER_DAY), power_w, *flags)


def _flags(slots: Any) -> Bools:
    flags = np.zeros(SLOTS_PER_DAY, bool)
    flags[np.array(slots, dtype=np.int64)] = True
    return flags


def read_account(name: Name, body: bytes) -> KeptDay:
    day = day_from_json(from_json(body))
    if day.date.isoformat() != name.day or abs(day.hours.start_s - name.time_s) > 2 * DAY_S:
        raise InputError("it is the account of another day")
    return day


def read_run(name: Name, body: bytes) -> WeatherRun:
    inflate(body)  # the store's own reader has no limit on size
    try:
        with np.errstate(all="ignore"):
            run = store_rows.unpack_run(name.time_s, name.source, body)
    except (ArithmeticError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError("it does not hold a weather run") from None
    if run.fields.keys() - WEATHER_FIELDS.keys():
        raise InputError("one of its fields is unknown; upgrade the office's edgepv")
    is_near = (run.time_s > 0) & (run.time_s < name.time_s + MOST_AHEAD_S)
    if not (
        type(run.step_s) is int
        and run.step_s in range(SLOT_S, MAX_STEP_S + 1, SLOT_S)
        and len(run.time_s)
        and is_near.all()
        and not np.any(run.time_s % SLOT_S)
        and np.all(np.diff(run.time_s) >= run.step_s)
    ):
        raise InputError("its times are not those of a weather run")
    if np.isinf(list(run.fields.values())).any():
        raise InputError("one of its values is infinite")
    if name.subject == "observed" and "ghi_w_m2" not in run.fields:
        raise InputError("it lacks ghi_w_m2")
    return run
