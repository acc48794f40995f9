"""The daemon's payloads, checked and regrouped into hours and days."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cached_property
from itertools import groupby
from typing import Any

import probatio
from homeassistant.util import dt as dt_util

DAYS = ("today", "tomorrow", "day_3", "day_4", "day_5", "day_6", "day_7")
REQUIRED = ("forecast", "summary", "health")
OPTIONAL = ("outlook", "past")  # edgepv has them since 0.3.0
STEP = timedelta(minutes=15)
HOUR = timedelta(hours=1)
_DAY = timedelta(days=1)


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC)


_TIME = probatio.All(str, _time)
_NUMBER = probatio.Any(int, float)
_NUMBER_OR_NONE = probatio.Any(None, int, float)


def _numbers(*keys: str) -> dict[Any, Any]:
    return dict.fromkeys(keys, _NUMBER)


def _payload(keys: dict[Any, Any]) -> dict[Any, Any]:
    return {"schema": 1, "site": str, "issued": _TIME} | keys


def _optional(**keys: Any) -> dict[Any, Any]:
    """Keys that earlier daemons do not publish."""
    return {probatio.Optional(key): value for key, value in keys.items()}


_SLOT = {"start": _TIME, **_numbers("power_w", "p10_w", "p90_w")}
_ENERGY = _numbers("kwh", "p10_kwh", "p90_kwh")
_WINDOW = probatio.Any(None, {"start": _TIME, "end": _TIME, **_ENERGY})
_ACCOUNT = probatio.Any(
    None,
    {
        "last": str,
        "gap_days": int,
        **dict.fromkeys(("measured_kwh", "forecast_kwh"), _NUMBER_OR_NONE),
        **dict.fromkeys(("expected_kwh", "shortfall_kwh"), _NUMBER_OR_NONE),
        "lost_kwh": {str: _NUMBER_OR_NONE},
    },
)
# Later daemons may add keys. A daemon that changes a key's meaning raises `schema`.
_PAYLOADS = probatio.Schema(
    {
        "forecast": _payload(
            {"step_s": STEP.seconds, "slots": probatio.All([_SLOT], probatio.Length(min=1))}
        ),
        "summary": _payload(
            _numbers("now_w", "now_p10_w", "now_p90_w")
            | _numbers("next_hour_w", "next_hour_p10_w", "next_hour_p90_w")
            | _numbers("remaining_kwh", "remaining_p10_kwh", "remaining_p90_kwh")
            | _optional(
                days=[{"basis": str, **_ENERGY}],
                arrays=[
                    {"name": str, **_optional(id=str), **_numbers("today_kwh", "tomorrow_kwh")}
                ],
                best_windows={str: {str: _WINDOW}},
            )
        ),
        "health": _payload(
            {
                "version": str,
                "accuracy": probatio.Any(None, _numbers("skill_pct")),
                "warnings": [{"code": str, "message": str}],
            }
            | _optional(status_page=probatio.Any(None, str), pv_entities=[str])
            | _optional(energy=probatio.Any(None, {str: _ACCOUNT}))
        ),
        **_optional(
            outlook=_payload({"slots": [_SLOT]}),
            past=_payload({"start": _TIME, "forecast_w": [_NUMBER_OR_NONE]}),
        ),
    },
    required=True,
    extra=probatio.ALLOW_EXTRA,
)

Slot = Mapping[str, Any]


def kwh(slots: Iterable[Slot], key: str = "power_w") -> float:
    return float(sum(slot[key] for slot in slots) * (STEP / HOUR) / 1000)


def hour_of(time: datetime) -> datetime:
    return time.replace(minute=0, second=0, microsecond=0)


@dataclass(frozen=True)
class Day:
    """One of the site's local days."""

    slots: Sequence[Slot]  # empty if the daemon's slots do not cover the whole day
    totals: Mapping[str, Any]  # `kwh`, and its band and `basis` where the daemon gives them
    windows: Sequence[Mapping[str, Any]]  # the daemon's best windows, with their bands
    arrays_kwh: Mapping[str, float]


@dataclass(frozen=True)
class Publication:
    as_sent: Mapping[str, Any]  # by name, for storing
    payloads: Mapping[str, Any]  # the same, with the times as datetimes

    @staticmethod
    def parse(payloads: Mapping[str, Any]) -> "Publication":
        """Check the payloads, and raise `probatio.Invalid` if they are not edgepv's."""
        return Publication(payloads, _PAYLOADS(payloads))

    @property
    def summary(self) -> Mapping[str, Any]:
        summary: Mapping[str, Any] = self.payloads["summary"]
        return summary

    @property
    def health(self) -> Mapping[str, Any]:
        health: Mapping[str, Any] = self.payloads["health"]
        return health

    @property
    def site(self) -> str:
        return str(self.payloads["forecast"]["site"])

    @property
    def issued(self) -> datetime:
        issued: datetime = self.payloads["forecast"]["issued"]
        return issued

    @cached_property
    def slots(self) -> Sequence[Slot]:
        """The slots from the local midnight before `issued`, for a week if there is an outlook."""
        slots: list[Slot] = self.payloads["forecast"]["slots"]
        later = self.payloads.get("outlook", {}).get("slots")
        # The outlook may belong to another publication, if one came between the two requests.
        return slots + later if later and later[0]["start"] == slots[-1]["start"] + STEP else slots

    def slots_between(self, start: datetime, end: datetime) -> list[Slot]:
        """Return the slots that overlap this span."""
        return [slot for slot in self.slots if start < slot["start"] + STEP and slot["start"] < end]

    @cached_property
    def zone(self) -> tzinfo:
        """The site's time zone: Home Assistant's, unless the site's midnight does not fit that."""
        midnight: datetime = self.slots[0]["start"]
        local = dt_util.as_local(midnight)
        if (local.hour, local.minute) == (0, 0):
            return dt_util.get_default_time_zone()
        behind = timedelta(hours=midnight.hour, minutes=midnight.minute)
        return timezone(-behind if behind < _DAY / 2 else _DAY - behind)

    @cached_property
    def days(self) -> Sequence[Day]:
        """The local days, from the day of `issued` on."""
        summary = self.summary
        totals = (
            summary.get("days")
            or [  # edgepv 0.1.0 has no `days`
                {key: summary.get(f"{name}_{key}") for key in _ENERGY} for name in DAYS[:2]
            ]
        )
        last = (self.slots[-1]["start"] + STEP).astimezone(self.zone).date()
        by_date = groupby(self.slots, lambda slot: slot["start"].astimezone(self.zone).date())
        whole = [list(slots) for day, slots in by_date if day < last]
        return [
            Day(
                whole[index] if index < len(whole) else [],
                totals[index] if index < len(totals) else {},
                [each for each in summary.get("best_windows", {}).get(name, {}).values() if each],
                {a["name"]: a[f"{name}_kwh"] for a in summary.get("arrays", ()) if index < 2},
            )
            for index, name in enumerate(DAYS)
        ]

    def coming_wh(self) -> dict[datetime, float]:
        """Return the energy of each whole UTC hour that had not ended at the time of issue."""
        by_hour = groupby(self.slots, lambda slot: hour_of(slot["start"]))
        hours = {hour: list(slots) for hour, slots in by_hour if hour + HOUR > self.issued}
        return {
            hour: 1000 * kwh(slots) for hour, slots in hours.items() if len(slots) == HOUR / STEP
        }

    def past_wh(self) -> dict[datetime, float]:
        """Return the energy forecast the evening before, for the hours that had begun."""
        if not (past := self.payloads.get("past")):
            return {}
        hours = enumerate(past["forecast_w"])
        return {hour_of(past["start"]) + index * HOUR: w for index, w in hours if w is not None}
