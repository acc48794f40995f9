"""The quality stage: it holds today's readings, and says which of them are PV power."""

from dataclasses import dataclass, field
from enum import IntFlag, auto

import numpy as np

from edgepv.core.grid import no_readings, shift_in, write_slots
from edgepv.core.series import Bools, Floats, Ints, Readings
from edgepv.core.times import DAY_S, SLOTS_PER_DAY, SLOTS_PER_HOUR
from edgepv.models.daylight import MAX_POWER_PU, Daylight
from edgepv.models.quality import checks
from edgepv.models.roof.ceiling import RIPPLE

DAYS = 30
# Before this many days, too little is known of the roof to call a reading impossible.
DAYS_TO_KNOW_ROOF = 7
BATTERY_MEMORY_DAYS = 4  # a battery that ran empty before dusk is still there
WORKING_PU = 0.02  # a meter that has shown this much counts in the right unit
_ENDS_AN_HOUR = np.arange(1, SLOTS_PER_DAY + 1) % SLOTS_PER_HOUR == 0


class Fault(IntFlag):
    """Stored by value: add at the end."""

    DEAD = auto()
    STUCK = auto()
    CURTAILED = auto()
    SNOW = auto()
    UNIT = auto()
    SIGN = auto()
    BATTERY = auto()
    IMPOSSIBLE = auto()
    FAINT = auto()  # a thousandth of the usual: a wrong unit, or deep snow if only for a day


# With one of these, no reading of the day is PV power.
WRONG_METER = Fault.UNIT | Fault.SIGN | Fault.BATTERY
_SPOILS_THE_DAY = WRONG_METER | Fault.IMPOSSIBLE


@dataclass(frozen=True, eq=False)
class Screened:
    """Today's readings by slot, per unit of the kWp."""

    power_pu: Floats  # NaN where there is no reading, or where it is not PV power
    limited: Bools  # a signal, or a plateau, shows that output was throttled
    signalled: Bools  # a signal shows it
    at_peak: Bools  # as high as the roof has lately been, where an inverter may be clipping
    ends: Bools  # a reading ends with this slot
    faults: Fault


@dataclass(eq=False)
class QualityControl:
    raw_pu: Floats = field(default_factory=no_readings)
    curtailed: Floats = field(default_factory=no_readings)
    last_end_s: int = 0
    # Yesterday as it is shown, per unit of the kWp, and as it was learned.
    yesterday_given_pu: Floats = field(default_factory=no_readings)
    yesterday_valid_pu: Floats = field(default_factory=no_readings)
    # The last days that had readings, oldest first.
    day_s: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))
    faults: Ints = field(default_factory=lambda: np.zeros(DAYS, dtype=np.int64))

    @property
    def has_readings(self) -> bool:
        return bool(np.count_nonzero(np.isfinite(self.raw_pu)))

    def add_readings(self, readings: Readings, today_s: int, capacity_w: float) -> None:
        write_slots(self.raw_pu, today_s, readings, readings.power_w / capacity_w)
        if readings.curtailed is not None:
            write_slots(self.curtailed, today_s, readings, readings.curtailed.astype(np.float64))
        known = readings.time_s[np.isfinite(readings.power_w)]
        if len(known):
            self.last_end_s = max(self.last_end_s, int(known[-1]) + readings.step_s)

    def predict(self, day: Daylight, peak_pu: float, days_learned: int) -> Screened:
        """Screen today's readings by physics alone, so that a wrong model cannot reject them."""
        raw, clear, dark = self.raw_pu, day.clear_pu, day.night
        ends = _ENDS_AN_HOUR.copy()
        ends[:-1] |= raw[1:] != raw[:-1]
        stuck, limited = checks.plateaus(raw, clear, peak_pu)
        held = checks.held_overnight(raw, dark)
        power = np.where(stuck | held | (raw > MAX_POWER_PU), np.nan, np.maximum(raw, 0))
        impossible = checks.beyond_the_sun(power, clear, day.reference_pu) & ~dark
        if np.count_nonzero(impossible):  # a slow reading at dawn may only look so
            impossible = checks.beyond_the_sun(spread(power, ends, clear), clear, day.reference_pu)
            impossible &= ~dark & (days_learned >= DAYS_TO_KNOW_ROOF)
        battery = checks.power_at_night(raw, held | stuck, dark)
        faint, was_faint = checks.too_small(raw, clear), bool(self.faults[-1] & int(Fault.FAINT))
        found = {
            Fault.STUCK: stuck.any() and not battery,
            Fault.FAINT: faint,
            Fault.UNIT: checks.too_large(raw) or (faint and (was_faint or not days_learned)),
            Fault.SIGN: checks.negative_by_day(raw, clear),
            Fault.BATTERY: battery,
            Fault.IMPOSSIBLE: np.count_nonzero(impossible) > SLOTS_PER_HOUR,
        }
        faults = Fault(sum(fault for fault, is_found in found.items() if is_found))
        power[impossible] = np.nan
        if faults & _SPOILS_THE_DAY or self._was_wrong(day, days_learned > 0):
            power[:] = np.nan
        signalled = self.curtailed > 0
        limited = (limited | signalled) & day.lit & ~np.isnan(power)
        at_peak = power >= (1 - RIPPLE) * np.fmax.reduce(power, initial=peak_pu)
        return Screened(power, limited, signalled, at_peak, ends, faults)

    def update(self, today_s: int, faults: Fault, given_pu: Floats, valid_pu: Floats) -> None:
        self.yesterday_given_pu, self.yesterday_valid_pu = given_pu, valid_pu
        shift_in(self.day_s, today_s)
        shift_in(self.faults, int(faults))

    def advance(self, days: int) -> None:
        """Moves on by so many days, or back after a wrong clock."""
        if days != 1 or not self.has_readings:
            self.yesterday_given_pu, self.yesterday_valid_pu = no_readings(), no_readings()
        self.raw_pu, self.curtailed = no_readings(), no_readings()
        self.last_end_s *= days >= 0

    def faults_within(self, days: int, today_s: int) -> list[Fault]:
        recent = (self.day_s >= today_s - days * DAY_S) & (self.day_s < today_s)
        return list(map(Fault, self.faults[recent].tolist()))

    def _was_wrong(self, day: Daylight, proven: bool) -> bool:
        """Whether the last days show a wrong meter, although today does not yet."""
        if proven and not np.count_nonzero(self.faults & int(WRONG_METER)):
            return False
        past = self.faults_within(BATTERY_MEMORY_DAYS, day.sun.start_s)
        battery = sum(bool(each & Fault.BATTERY) for each in past) >= 2
        # Near-zero readings from a meter that was never seen to work do not count as an outage.
        unproven = not proven or bool(past and past[-1] & WRONG_METER)
        return battery or (unproven and not (self.raw_pu > WORKING_PU).any())


def spread(power_pu: Floats, ends: Bools, clear_pu: Floats) -> Floats:
    """Reshape each slow reading, which fills its slots with equal values, to follow the sun."""
    last = ends.nonzero()[0]
    first = np.concatenate([[0], last[:-1] + 1])
    shape, slots = clear_pu + 1e-4, last + 1 - first
    following: Floats = power_pu * shape / (np.add.reduceat(shape, first) / slots).repeat(slots)
    return following
