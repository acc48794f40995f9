"""The daemon's `forecast`, `summary` and `health`, checked and regrouped into hours and days."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby
from typing import Any

import probatio

DAYS = ("today", "tomorrow", "day_3", "day_4", "day_5", "day_6", "day_7")
_DAY = timedelta(days=1)
_HOUR_S = 3600
_HALF_HOUR_S = 1800


def _time(text: str) -> datetime:
    return datetime.fromisoformat(text).astimezone(UTC)


def _numbers(*keys: str) -> dict[Any, Any]:
    return dict.fromkeys(keys, probatio.Any(int, float))


def _schema(keys: dict[Any, Any]) -> probatio.Schema:
    # Later daemons may add keys. Those that change their meaning raise `schema`.
    head = {"schema": 1, "site": str, "issued": probatio.All(str, _time)}
    return probatio.Schema(head | keys, required=True, extra=probatio.ALLOW_EXTRA)


_SLOT = {"start": probatio.All(str, _time), **_numbers("power_w", "p10_w", "p90_w")}
_FORECAST = _schema(
    {"step_s": probatio.In((300, 900)), "slots": probatio.All([_SLOT], probatio.Length(min=1))}
)
_SUMMARY = _schema(
    {
        **_numbers(
            *(f"{name}_{level}w" for name in ("now", "next_hour") for level in ("", "p10_", "p90_"))
        ),
        **_numbers("remaining_kwh", "remaining_p10_kwh", "remaining_p90_kwh"),
        probatio.Optional("days"): [{"basis": str, **_numbers("kwh", "p10_kwh", "p90_kwh")}],
    }
)
_HEALTH = _schema(
    {
        "version": str,
        "accuracy": probatio.Any(None, _numbers("skill_pct")),
        "warnings": [{"code": str, "message": str}],
    }
)

Slot = Mapping[str, Any]


@dataclass(frozen=True)
class Publication:
    """The three payloads, with their times as datetimes."""

    forecast: Mapping[str, Any]
    summary: Mapping[str, Any]
    health: Mapping[str, Any]

    @staticmethod
    def parse(forecast: object, summary: object, health: object) -> "Publication":
        """Raises `probatio.Invalid` for what edgepv did not publish."""
        return Publication(_FORECAST(forecast), _SUMMARY(summary), _HEALTH(health))

    @property
    def site(self) -> str:
        return str(self.forecast["site"])

    @property
    def issued(self) -> datetime:
        issued: datetime = self.forecast["issued"]
        return issued

    @property
    def slots(self) -> Sequence[Slot]:
        """From the site's last local midnight."""
        slots: Sequence[Slot] = self.forecast["slots"]
        return slots

    def wh_hours(self) -> dict[str, float]:
        """Each whole hour's energy, by its start."""
        return {
            hour[0]["start"].isoformat(): round(self._wh(hour, "power_w"), 2)
            for hour in self._periods(self.slots, _HOUR_S)
        }

    def days(self, home_zone: tzinfo) -> dict[str, dict[str, Any]]:
        """By name: `kwh`, and whichever of the band, the basis and Predbat's rows there are."""
        keys = ("kwh", "p10_kwh", "p90_kwh", "basis")
        days = (
            {
                name: {key: day[key] for key in keys}
                for name, day in zip(DAYS, self.summary.get("days", ()), strict=False)
            }
            or {  # edgepv 0.1.0 has no `days`
                name: {key: self.summary.get(f"{name}_{key}") for key in keys[:3]}
                for name in DAYS[:2]
            }
        )
        zone = self._zone(home_zone)
        by_date = groupby(self.slots, lambda slot: slot["start"].astimezone(zone).date())
        end = self.slots[-1]["start"] + timedelta(seconds=self.forecast["step_s"])
        whole_days = [list(slots) for day, slots in by_date if day < end.astimezone(zone).date()]
        for name, slots in zip(DAYS, whole_days, strict=False):
            rows = [self._row(half, zone) for half in self._periods(slots, _HALF_HOUR_S)]
            # Predbat guesses the rows' unit by dividing their sum by the state.
            kwh = round(sum(row["pv_estimate"] for row in rows), 4)
            days[name] = days.get(name, {}) | {"kwh": kwh, "detailedForecast": rows}
        return days

    def _zone(self, home_zone: tzinfo) -> tzinfo:
        """Home Assistant's, unless the site's midnight shows that it keeps another."""
        midnight: datetime = self.slots[0]["start"]
        local = midnight.astimezone(home_zone)
        if (local.hour, local.minute) == (0, 0):
            return home_zone
        behind = timedelta(hours=midnight.hour, minutes=midnight.minute)
        return timezone(-behind if behind < _DAY / 2 else _DAY - behind)

    def _row(self, slots: Sequence[Slot], zone: tzinfo) -> dict[str, Any]:
        mean, low, high = (self._wh(slots, key) / 1000 for key in ("power_w", "p10_w", "p90_w"))
        is_marked = all(slot.get("past_weather") for slot in slots)
        return {
            "period_start": slots[0]["start"].astimezone(zone).isoformat(),
            "pv_estimate": round(mean, 4),
            "pv_estimate10": round(min(low, mean), 4),
            "pv_estimate90": round(max(high, mean), 4),
            **({"past_weather": True} if is_marked else {}),
        }

    def _periods(self, slots: Sequence[Slot], length_s: int) -> Iterable[Sequence[Slot]]:
        count = length_s // self.forecast["step_s"]
        return (slots[first : first + count] for first in range(0, len(slots) - count + 1, count))

    def _wh(self, slots: Iterable[Slot], key: str) -> float:
        return float(sum(slot[key] for slot in slots) * self.forecast["step_s"] / _HOUR_S)
