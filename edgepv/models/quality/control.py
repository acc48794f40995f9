"""The quality stage: it holds today's readings, and says which of them can be used."""

from dataclasses import dataclass, field, replace
from enum import IntFlag, auto

import numpy as np

from edgepv.core.grid import no_readings, write_slots
from edgepv.core.series import Bools, Floats, Ints, Readings
from edgepv.core.times import DAY_S, SLOTS_PER_HOUR
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.daylight import MAX_POWER_PU, Daylight
from edgepv.models.quality import checks
from edgepv.models.quality.imputation import impute
from edgepv.models.quality.throttling import ThrottleDetector

DAYS = 30
# Under a thunderstorm an inverter may switch off for an hour, which is nothing to report.
OUTAGE_SLOTS_TO_WARN = 18
# Before this many days, too little is known of the roof to call a reading impossible.
DAYS_TO_KNOW_ROOF = 7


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


# With one of these, no reading of the day is PV power.
WRONG_METER = Fault.UNIT | Fault.SIGN | Fault.BATTERY


@dataclass(frozen=True, eq=False)
class Screened:
    """By slot, and in the unit of the roof that is learned."""

    observed_pu: Floats  # readings that are PV power, however low
    valid_pu: Floats  # what the sun gave, to learn from; throttled slots are imputed
    sample_pu: Floats  # the same with the imputation's error, for the bands
    size: Floats  # see `Expected`
    outage: Bools
    throttled: Bools
    ends: Bools  # a reading ends with this slot
    faults: Fault
    share: float  # of the forecast, so far; NaN until enough was expected to tell
    covered: bool | None  # by snow, for long enough to carry it forward; None if that is not known

    @property
    def free_pu(self) -> Floats:
        """`valid_pu` without the imputed slots."""
        return np.where(self.throttled, np.nan, self.valid_pu)

    @property
    def given_pu(self) -> Floats:
        """What was measured, and in throttled slots what could have been."""
        return np.where(self.throttled, self.valid_pu, self.observed_pu)

    @property
    def lost_pu(self) -> Floats:
        """NaN where nothing was throttled."""
        return np.where(self.throttled, self.valid_pu - self.observed_pu, np.nan)


@dataclass(frozen=True, eq=False)
class Expected:
    """What today's readings are checked against."""

    forecast: DayForecast
    size: Floats  # the roof as it is, over the roof that is learned
    peak_pu: float  # the most that it has lately given
    days_learned: int
    snowy: bool  # snow has just fallen, or was on the panels yesterday
    best_pu: Floats | None = None  # the most that each slot has lately given, once the day is over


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
    throttling: ThrottleDetector = field(default_factory=ThrottleDetector)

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

    def predict(self, expected: Expected) -> Screened:
        today, day = expected.forecast, expected.forecast.day
        raw, clear, dark = self.raw_pu / expected.size, today.slot_clear_pu, day.night
        ends = np.append(self.raw_pu[1:] != self.raw_pu[:-1], True)
        ends[SLOTS_PER_HOUR - 1 :: SLOTS_PER_HOUR] = True
        stale, limited = checks.plateaus(self.raw_pu, clear * expected.size, expected.peak_pu)
        held = checks.held_overnight(self.raw_pu, dark)
        power = np.where(stale | held | (self.raw_pu > MAX_POWER_PU), np.nan, np.maximum(raw, 0))
        observed = _spread(power, ends, clear)
        impossible = checks.beyond_the_sun(observed, clear, day.reference_pu) & ~dark
        impossible &= expected.days_learned >= DAYS_TO_KNOW_ROOF
        observed = np.where(impossible, np.nan, observed)
        throttled = limited | (self.curtailed > 0) | self.throttling.predict(day, power)
        throttled &= day.lit & ~np.isnan(observed)
        free = np.where(throttled, np.nan, observed)
        outage = checks.outage(free, clear, today.slot_pu) & day.lit
        if expected.best_pu is not None:
            working = np.where(outage, np.nan, free)
            throttled |= checks.held_to_load(working, clear, today.slot_pu, expected.best_pu)
        share, progress = _share_of_forecast(free, today.slot_pu)
        depth_m, air_c = today.field("snow_depth_m"), today.field("temp_c")
        wintry = ((depth_m > checks.SNOW_DEPTH_M) | (air_c < checks.SNOW_AIR_C)).any()
        snow = checks.snow(share, expected.snowy, bool(wintry))
        too_small = not snow and checks.too_small(raw + 0 * free, share, clear)
        battery = checks.power_at_night(self.raw_pu, held | stale, dark)
        found = {
            Fault.DEAD: (outage & (clear > checks.HIGH_SUN_PU)).sum() >= OUTAGE_SLOTS_TO_WARN,
            Fault.STUCK: stale.any() and not battery,
            Fault.CURTAILED: throttled.any(),
            Fault.SNOW: snow,
            Fault.UNIT: too_small or checks.too_large(self.raw_pu),
            Fault.SIGN: checks.negative_by_day(raw, clear),
            Fault.BATTERY: battery,
            Fault.IMPOSSIBLE: impossible.sum() > SLOTS_PER_HOUR,
        }
        faults = Fault(sum(fault for fault, is_found in found.items() if is_found))
        # Morning fog in frost looks like snow, so a new cover needs half a day.
        doubtful = snow and not expected.snowy and progress < 0.5
        none, nothing = np.zeros_like(ends), no_readings()
        unusable = Screened(
            observed_pu=observed,
            valid_pu=nothing,
            sample_pu=nothing,
            size=expected.size,
            outage=outage,
            throttled=none,
            ends=ends,
            faults=faults,
            share=share,
            covered=None if np.isnan(share) or doubtful else snow,
        )
        if faults & WRONG_METER or self._was_wrong(day, expected.days_learned > 0, observed):
            return replace(unusable, observed_pu=nothing, outage=none, share=np.nan, covered=None)
        if snow or faults & Fault.IMPOSSIBLE:
            return unusable
        # A throttled reading follows the load, not the sun, so it is not spread as the others are.
        observed = np.where(throttled, power, observed)
        peak_pu = expected.peak_pu / expected.size[-1]
        imputed = impute(np.where(outage, np.nan, observed), throttled, today, peak_pu)
        return replace(
            unusable,
            observed_pu=observed,
            valid_pu=imputed.mean_pu,
            sample_pu=imputed.sample_pu,
            throttled=throttled,
        )

    def update(self, day: Daylight, today: Screened, learned: bool) -> bool:
        """Whether throttling has just been recognised, so that the last days were misread."""
        self.day_s = np.append(self.day_s[1:], day.sun.start_s)
        self.faults = np.append(self.faults[1:], int(today.faults))
        self.yesterday_observed_pu = today.given_pu * today.size
        self.yesterday_valid_pu = today.valid_pu if learned else no_readings()
        was_active = self.throttling.is_active(day.sun.start_s)
        unexplained = ~(self.curtailed > 0) & ~np.isnan(today.observed_pu)
        if not today.faults & Fault.SNOW:
            self.throttling.update(day, np.where(unexplained, self.raw_pu / today.size, np.nan))
        return not was_active and self.throttling.is_active(day.sun.start_s)

    def advance(self, days: int) -> None:
        """Move on by so many days, or back after a wrong clock."""
        if days != 1 or not self.has_readings:
            self.yesterday_observed_pu, self.yesterday_valid_pu = no_readings(), no_readings()
        self.raw_pu, self.curtailed = no_readings(), no_readings()
        self.last_end_s *= days >= 0

    def faults_within(self, days: int, today_s: int) -> list[Fault]:
        recent = (self.day_s >= today_s - days * DAY_S) & (self.day_s < today_s)
        return list(map(Fault, self.faults[recent].tolist()))

    def _was_wrong(self, day: Daylight, proven: bool, observed_pu: Floats) -> bool:
        """Whether the last days show a wrong meter, although today does not yet."""
        if proven and not np.count_nonzero(self.faults & int(WRONG_METER)):
            return False
        past = self.faults_within(4, day.sun.start_s)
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


def _share_of_forecast(free_pu: Floats, forecast_pu: Floats) -> tuple[float, float]:
    """Of the day so far, and which part of the day's forecast energy that is."""
    known = ~np.isnan(free_pu)
    expected = forecast_pu[known].sum()
    if expected < 0.1 * SLOTS_PER_HOUR:
        return np.nan, 0
    return float(free_pu[known].sum() / expected), float(expected / forecast_pu.sum())
