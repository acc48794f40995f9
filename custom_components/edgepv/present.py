"""What the latest publication says of the present, which may be hours after it was issued."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from .publication import HOUR, STEP, Day, Publication, Slot, kwh
from .windows import best_window, energy

# The daemon publishes every five minutes. After this long, its values for "now" are out of date.
CURRENT_FOR = timedelta(minutes=10)
# These two are as in `edgepv/outputs/windows.py`.
_USUAL_WINDOW = timedelta(hours=3)
_LEAST_SHARE = 0.05

_NO_DAY = Day([], {}, [], {})


@dataclass(frozen=True)
class Present:
    publication: Publication
    now: datetime

    @staticmethod
    def of(publication: Publication, now: datetime) -> "Present":
        """Return the view at the time of issue, or at `now` if the publication is out of date.

        A publication is out of date once it is late or its day is over. The view then moves on in
        steps of five minutes.
        """
        present = Present(
            publication, now.replace(minute=now.minute // 5 * 5, second=0, microsecond=0)
        )
        is_late = now - publication.issued > CURRENT_FOR or present._days_past > 0
        return present if is_late else Present(publication, publication.issued)

    @property
    def _days_past(self) -> int:
        times = self.publication.issued, self.now
        issued, today = (time.astimezone(self.publication.zone).date() for time in times)
        return (today - issued).days

    def day(self, ahead: int) -> Day:
        index, days = self._days_past + ahead, self.publication.days
        return days[index] if index < len(days) else _NO_DAY

    @property
    def slots(self) -> Sequence[Slot]:
        """The slots from today's midnight on."""
        past = sum(len(day.slots) for day in self.publication.days[: self._days_past])
        return self.publication.slots[past:]

    def near(self, name: str) -> Mapping[str, float | None]:
        """Gives `now`, `next_hour` or `remaining` with its band, under keys such as `p10_w`."""
        unit = "kwh" if name == "remaining" else "w"
        keys = unit, f"p10_{unit}", f"p90_{unit}"
        if self.now == self.publication.issued:
            return {key: self.publication.summary[f"{name}_{key}"] for key in keys}
        left = [slot for slot in self.day(0).slots if slot["start"] + STEP > self.now]
        coming = [slot for slot in self.slots if slot["start"] + STEP > self.now]
        slots = {"now": coming[:1], "next_hour": coming[: HOUR // STEP], "remaining": left}[name]
        if not slots:
            return dict.fromkeys(keys)
        if name == "now":
            return {key: slots[0]["power_w" if key == "w" else key] for key in keys}
        figures = energy(self.publication, slots)
        if unit == "kwh":
            return figures
        # The kWh of one hour are its mean power in kW.
        return dict(zip(keys, (round(1000 * each) for each in figures.values()), strict=True))

    def totals(self, ahead: int) -> dict[str, Any]:
        """Gives a day's `kwh`, and whichever of its band, basis and Predbat's rows there are."""
        day = self.day(ahead)
        totals = {
            k: day.totals[k] for k in ("kwh", "p10_kwh", "p90_kwh", "basis") if k in day.totals
        }
        if not day.slots:
            return totals
        rows = [self._row(day.slots[first : first + 2]) for first in range(0, len(day.slots), 2)]
        # Predbat guesses the rows' unit by dividing their sum by the state.
        total = round(sum(row["pv_estimate"] for row in rows), 4)
        return totals | {"kwh": total, "detailedForecast": rows}

    def best_window(self, ahead: int) -> dict[str, Any] | None:
        """Return a day's best three hours, or None once the day is almost over."""
        if not (slots := self.day(ahead).slots):
            return None
        # A window that starts at this very moment would be past when the sensor is read.
        earliest = max(self.now + timedelta(seconds=1), slots[0]["start"])
        latest = slots[-1]["start"] + STEP
        window = best_window(self.publication, _USUAL_WINDOW, earliest, latest)
        return window if window and window["kwh"] > _LEAST_SHARE * kwh(slots) else None

    def peak(self, ahead: int) -> Slot | None:
        lit = (slot for slot in self.day(ahead).slots if slot["power_w"] > 0)
        return max(lit, key=lambda slot: slot["power_w"], default=None)

    def account(self, period: str) -> Mapping[str, Any] | None:
        """Return a period's expected and lost energy, or None if its "yesterday" is out of date."""
        is_outdated = self._days_past > 0 and self.now - self.publication.issued > CURRENT_FOR
        periods = self.publication.health.get("energy") or {}
        return None if is_outdated and period == "yesterday" else periods.get(period)

    def _row(self, slots: Sequence[Slot]) -> dict[str, Any]:
        mean, low, high = (kwh(slots, key) for key in ("power_w", "p10_w", "p90_w"))
        is_marked = all(slot.get("past_weather") for slot in slots)
        return {
            "period_start": slots[0]["start"].astimezone(self.publication.zone).isoformat(),
            "pv_estimate": round(mean, 4),
            "pv_estimate10": round(min(low, mean), 4),
            "pv_estimate90": round(max(high, mean), 4),
            **({"past_weather": True} if is_marked else {}),
        }
