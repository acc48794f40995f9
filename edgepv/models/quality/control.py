"""The quality stage: it holds today's readings, and says which of them can be used."""

from dataclasses import dataclass, field
from enum import IntFlag, auto

import numpy as np

from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import Bools, Floats, Ints, Readings
from edgepv.core.times import DAY_S, SLOTS_PER_HOUR
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.daylight import MAX_POWER_PU
from edgepv.models.quality import checks

DAYS = 30
# Under a thunderstorm an inverter may switch off for an hour, which is nothing to report.
OUTAGE_SLOTS_TO_WARN = 18


class Fault(IntFlag):
    """Stored by value: add at the end."""

    DEAD = auto()
    STUCK = auto()
    CURTAILED = auto()
    SNOW = auto()
    UNIT = auto()
    SIGN = auto()
    BATTERY = auto()


# With one of these, no reading of the day is PV power.
WRONG_METER = Fault.UNIT | Fault.SIGN | Fault.BATTERY


@dataclass(frozen=True, eq=False)
class Screened:
    """By slot. `observed_pu` keeps outages, which the next hours follow; `valid_pu` does not."""

    observed_pu: Floats
    valid_pu: Floats
    outage: Bools
    ends: Bools  # a reading ends with this slot
    faults: Fault


@dataclass(eq=False)
class QualityControl:
    raw_pu: Floats = field(default_factory=no_readings)
    curtailed: Floats = field(default_factory=no_readings)
    last_end_s: int = 0
    yesterday_observed_pu: Floats = field(default_factory=no_readings)
    yesterday_valid_pu: Floats = field(default_factory=no_readings)
    # The last days that had readings, oldest first.
    day_s: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    faults: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))

    @property
    def has_readings(self) -> bool:
        return not np.isnan(self.raw_pu).all()

    def add_readings(self, readings: Readings, today_s: int, capacity_w: float) -> None:
        write_slots(self.raw_pu, today_s, readings, readings.power_w / capacity_w)
        if readings.curtailed is not None:
            write_slots(self.curtailed, today_s, readings, readings.curtailed.astype(np.float64))
        known = readings.time_s[np.isfinite(readings.power_w)]
        if len(known):
            self.last_end_s = max(self.last_end_s, int(known[-1]) + readings.step_s)

    def predict(
        self, today: DayForecast, peak_pu: float, proven: bool, best_pu: Floats | None = None
    ) -> Screened:
        """`peak_pu` is the roof's recent best, and `best_pu` each slot's, once the day is over.

        A meter is `proven` once a day has been learned from it.
        """
        raw, clear = self.raw_pu, today.slot_clear_pu
        stale, limited = checks.plateaus(raw, clear, peak_pu)
        limited = limited | (self.curtailed > 0)
        power = np.where(stale | limited | (raw > MAX_POWER_PU), np.nan, raw)
        ends = np.append(raw[1:] != raw[:-1], True)
        ends[SLOTS_PER_HOUR - 1 :: SLOTS_PER_HOUR] = True
        observed = _spread(np.maximum(power, 0), ends, clear)
        outage = checks.outage(observed, clear, today.slot_pu) & today.day.lit
        valid = np.where(outage, np.nan, observed)
        if best_pu is not None:
            limited |= checks.held_to_load(valid, clear, today.slot_pu, best_pu)
        share = _share_of_forecast(observed, today.slot_pu)
        snow_lies = bool((today.field("snow_depth_m") > 0.01).any())
        snow = checks.snow(share, snow_lies, bool((today.field("temp_c") < 1).any()))
        too_small = not snow and checks.too_small(raw + 0 * observed, share, clear)
        found = {
            Fault.DEAD: (outage & (clear > checks.HIGH_SUN_PU)).sum() >= OUTAGE_SLOTS_TO_WARN,
            Fault.STUCK: stale.any(),
            Fault.CURTAILED: limited.any(),
            Fault.SNOW: snow,
            Fault.UNIT: too_small or checks.too_large(raw),
            Fault.SIGN: checks.negative_by_day(raw, clear),
            Fault.BATTERY: checks.power_at_night(power, today.day.lit),
        }
        faults = Fault(sum(fault for fault, is_found in found.items() if is_found))
        if faults & WRONG_METER or self._was_wrong(today.day.sun.start_s, proven, observed):
            return Screened(no_readings(), no_readings(), np.zeros_like(ends), ends, faults)
        return Screened(observed, np.where(limited | snow, np.nan, valid), outage, ends, faults)

    def update(self, day_s: int, day: Screened) -> None:
        self.day_s = np.append(self.day_s[1:], day_s)
        self.faults = np.append(self.faults[1:], int(day.faults))
        self.yesterday_observed_pu, self.yesterday_valid_pu = day.observed_pu, day.valid_pu

    def advance(self, days: int) -> None:
        """Move on by so many days, or back after a wrong clock."""
        if days != 1 or not self.has_readings:
            self.yesterday_observed_pu, self.yesterday_valid_pu = no_readings(), no_readings()
        self.raw_pu, self.curtailed = no_readings(), no_readings()
        self.last_end_s *= days >= 0

    def faults_within(self, days: int, today_s: int) -> list[Fault]:
        recent = (self.day_s >= today_s - days * DAY_S) & (self.day_s < today_s)
        return [Fault(int(each)) for each in self.faults[recent]]

    def _was_wrong(self, today_s: int, proven: bool, observed_pu: Floats) -> bool:
        """Whether the last days speak against the meter, although today does not yet."""
        past = self.faults_within(4, today_s)
        # A battery that ran empty before dusk is still there.
        battery = sum(bool(each & Fault.BATTERY) for each in past) >= 2
        # Next to nothing, from a meter that was never seen to work, is no outage to be followed.
        unproven = not proven or bool(past and past[-1] & WRONG_METER)
        return battery or (unproven and not (observed_pu > 0.02).any())


def _spread(power_pu: Floats, ends: Bools, clear_pu: Floats) -> Floats:
    """Equal slots within an hour are one slow reading, whose energy follows the sun."""
    reading: Ints = np.cumsum(ends) - ends
    shape = clear_pu + 1e-4
    mean = np.bincount(reading, shape) / np.bincount(reading)
    spread: Floats = power_pu * shape / mean[reading]
    return spread


def _share_of_forecast(observed_pu: Floats, forecast_pu: Floats) -> float:
    """Of the day so far; NaN until enough was expected to tell."""
    known = ~np.isnan(observed_pu)
    expected = forecast_pu[known].sum()
    return (
        float(observed_pu[known].sum() / expected) if expected >= 0.1 * SLOTS_PER_HOUR else np.nan
    )
