"""The condition stage: it explains a day's readings as sky × roof × level × state."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Bools, Floats
from edgepv.core.times import DAY_S, SLOTS_PER_HOUR, floor_to
from edgepv.models.condition import evidence
from edgepv.models.condition.imputation import Imputed, impute
from edgepv.models.condition.level import Evidence, Level, Season
from edgepv.models.condition.season import DRIFT_PER_DAY, knows_frost, low_sun, winter_share
from edgepv.models.condition.sky import GivenSky, Satellite
from edgepv.models.condition.throttling.hours import Hours
from edgepv.models.condition.throttling.model import Throttling
from edgepv.models.condition.verdict import Verdict
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.daylight import hourly
from edgepv.models.quality.checks import runs_holding
from edgepv.models.quality.control import Fault, Screened, spread

# An hour tells of the level if its clear sky is this share of that of the highest hour which is
# neither throttled nor shaded, and if obstacles leave it this share.
HIGH_SUN, UNSHADED = 0.5, 0.85
# Only an hour with this share of the clear sky's peak can show a rise. An east and a west face that
# were first seen in winter give twice what is expected of their mornings and evenings by April.
NEAR_PEAK = 0.85
# A roof that is always throttled has never shown its clear sky, so the test for throttling takes
# at least this share of the described one. Shade explains a roof that is merely weak.
LEAST_DESCRIBED_SHARE = 0.7
MIN_CLEAR_PU = 0.06  # with less sun, a house's load takes all of it
# An outage is less than the darkest sky gives, for twenty minutes in which sun was expected.
OUTAGE_PU, OUTAGE_INDEX = 0.002, 0.005
OUTAGE_SLOTS, OUTAGE_CLEAR_PU, OUTAGE_FORECAST_PU = 4, 0.2, 0.12
# Under a thunderstorm an inverter may switch off for an hour, which is nothing to report.
OUTAGE_SLOTS_TO_TELL = 18
SNOW_CHANCE_TO_TELL = 0.8
# If a winter's obstacles leave less of the day, only hours of low sun show the level. There the
# planes err as much as a failed string does, so a change is told only once the sun is higher.
UNSHADED_TO_TELL = 0.7
# A day is learned from with half the weight if the level has this standard deviation.
HALF_WEIGHT_SPREAD = 0.1
# A satellite is used for the level unless its noise is this many times that of the best hour.
MAX_SATELLITE_NOISE = 2
OFTEN_THROTTLED, THROTTLED_DAYS = 0.15, 10  # on that share of about so many recent days
MAX_GAP_DAYS = 60  # after so long without readings, a roof is as unknown as it gets
# The drift in each day of a gap, since a gateway is often off because work is done on the roof.
# The first days are as any others, or a fault that begins with a short outage would pass as drift.
GAP_DRIFT, SHORT_GAP_DAYS = 0.043, 3
LOW_OUTPUT = 0.93  # of the planes' clear sky; haze and heat seldom take more
RISE_DAYS = 45  # a roof that has given more for so long has that as its sound level


class Today(NamedTuple):
    """All that the explanation of a day rests on."""

    forecast: DayForecast
    screened: Screened
    present: Floats  # by slot: the roof as it was built then, over today's; NaN for none
    sky: GivenSky
    expected: Level  # before the day's readings


@dataclass(frozen=True, eq=False)
class Explanation:
    """What a day's readings were taken to be. Powers are by slot, of the roof that is learned."""

    level: Level
    size: Floats  # the roof as it is, over the roof that is learned
    observed_pu: Floats  # the readings that are PV power, however low
    valid_pu: Floats  # what the sun gave: throttled slots are imputed, and outages are NaN
    sample_pu: Floats  # the same with the imputation's error, for the bands
    throttled: Floats  # the chance of it
    told_throttled: Bools  # the slots for which that is sure enough to tell the owner
    outage: Bools
    faults: Fault

    @property
    def weight(self) -> float:
        """How much the day should count in what is learned of the sound roof."""
        return (1 - self.level.snow) / (1 + (self.level.spread / HALF_WEIGHT_SPREAD) ** 2)

    @property
    def free_pu(self) -> Floats:
        """The readings of the slots that were probably neither throttled nor out of order."""
        return np.where(self.throttled > 0.5, np.nan, self.valid_pu)

    @property
    def given_pu(self) -> Floats:
        """What was measured, and in throttled slots what could have been."""
        return np.where(self.told_throttled, self.valid_pu, self.observed_pu)

    @property
    def lost_pu(self) -> Floats:
        """What throttling took, per unit of the kWp. It is NaN where nothing was throttled."""
        return np.where(self.told_throttled, (self.valid_pu - self.observed_pu) * self.size, np.nan)


@dataclass(eq=False)
class Condition:
    level: Level = field(default_factory=Level)
    verdict: Verdict = field(default_factory=Verdict)
    throttling: Throttling = field(default_factory=Throttling)
    satellite: Satellite = field(default_factory=Satellite)
    sound_size: float = 1.0  # the sound roof over the roof that is learned
    judged_s: int = 0  # the last day that `level` has seen
    throttled_share: Floats = field(default_factory=lambda: np.zeros(24))  # of recent days, by hour
    _so_far: tuple[object, Level] | None = None

    @property
    def size(self) -> float:
        return self.sound_size * self.level.share

    @property
    def is_low(self) -> bool:
        """Whether the roof gives clearly less than its planes, by a step or by drift."""
        return self.level.share * self.level.gain < LOW_OUTPUT

    @property
    def often_throttled(self) -> Bools:
        """The hours that are free only when they are cloudy, and so say nothing of the roof."""
        return self.throttled_share > OFTEN_THROTTLED

    def missed_days(self, today_s: int) -> int:
        """Return how many days without readings have come before today."""
        return min((today_s - self.judged_s) // DAY_S - 1, MAX_GAP_DAYS) if self.judged_s else 0

    def after_gap(self, today_s: int) -> Level:
        """Return the level as it stood last night. Days without readings make it less sure."""
        level, missed = self.level, self.missed_days(today_s)
        for day in range(missed):
            drift = DRIFT_PER_DAY if day < SHORT_GAP_DAYS else GAP_DRIFT
            level = level.predict(today_s - (missed - day) * DAY_S, Season(drift))
        return level

    def predict(self, today: Today) -> Explanation:
        """Explain the day's readings so far."""
        forecast, screened = today.forecast, today.screened
        power = screened.power_pu / (today.present * self.size)
        throttled = self._throttled(today, power)
        is_throttled = throttled > 0.5
        told = is_throttled if self.throttling.is_told else screened.limited
        outage = _outage(power, forecast) & ~told
        level = self._level_after(today, power, throttled)
        power *= self.level.share / level.share
        # A throttled reading follows the load, not the sun, so it is not spread as the others are.
        following = spread(power, screened.ends, forecast.slot_clear_pu)
        observed = np.where(is_throttled, power, following)
        working = np.where(outage, np.nan, observed)
        imputed = Imputed(working, working)
        if np.count_nonzero(throttled):
            usual_share, load_only = self.throttled_share, self.throttling.load_only
            imputed = impute(working, throttled, usual_share, forecast, today.sky, load_only)
        return Explanation(
            level=level,
            size=today.present * (self.sound_size * level.share),
            observed_pu=observed,
            valid_pu=imputed.mean_pu,
            sample_pu=imputed.sample_pu,
            throttled=throttled,
            told_throttled=told,
            outage=outage,
            faults=screened.faults | _faults(level, outage, forecast),
        )

    def update(self, today: Today, explained: Explanation) -> Explanation:
        """Learn from a finished day, and return its explanation in hindsight."""
        day, power = today.forecast.day, today.screened.power_pu / (today.present * self.size)
        hours = _hours(today, today.screened.power_pu / explained.size)
        weight = explained.weight / low_sun(day)
        self.throttling.update(hours, day.sun.start_s, weight, winter_share(day))
        if self.throttling.is_suspected or explained.throttled.any():
            explained = self.predict(today)
        if today.sky.is_observed:
            self._score_satellite(today, self._index(today, power, explained.throttled), explained)
        self.throttled_share += (
            coarsen(explained.throttled) - self.throttled_share
        ) / THROTTLED_DAYS
        self.level, self.judged_s = explained.level, day.sun.start_s
        if self.verdict.share != 1 or not _is_in_winter_shade(today.forecast):
            self.verdict = self.verdict.update(self.level, self.judged_s)
        if self.verdict.share > 1 and self.judged_s - self.verdict.since_s > RISE_DAYS * DAY_S:
            self.accept_level(self.judged_s)
        return explained

    def accept_level(self, today_s: int) -> None:
        """Take the roof as it is now for the sound one."""
        self.sound_size, share = self.size, self.level.share
        self.level = self.level.without_step().refitted(np.log(share))
        self.verdict = Verdict(since_s=today_s)

    def _throttled(self, today: Today, power_pu: Floats) -> Floats:
        if not self.throttling.is_suspected:
            return today.screened.limited.astype(np.float64)
        chance, hours = np.zeros(24), _hours(today, power_pu)
        chance[hours.number] = self.throttling.predict(hours)
        by_slot = chance.repeat(SLOTS_PER_HOUR) * (today.forecast.day.lit & ~np.isnan(power_pu))
        return np.maximum(by_slot, today.screened.limited)

    def _level_after(self, today: Today, power_pu: Floats, throttled: Floats) -> Level:
        """Return the level given the day's whole hours. It is kept until one of them changes."""
        read = np.isfinite(power_pu).nonzero()[0]
        end = floor_to(int(read[-1]) + 1, SLOTS_PER_HOUR) if len(read) else 0
        key = today.expected, power_pu[:end].tobytes(), throttled[:end].tobytes()
        if self._so_far is None or self._so_far[0] != key:
            whole_hours = np.where(np.arange(len(power_pu)) < end, power_pu, np.nan)
            found = self._evidence(today, self._index(today, whole_hours, throttled))
            self._so_far = key, today.expected.update(found) if found else today.expected
        return self._so_far[1]

    def _index(self, today: Today, power_pu: Floats, throttled: Floats) -> Floats:
        """Return each hour's power over the sound roof's clear sky, or NaN if it says nothing."""
        clear, roof = today.forecast.clear_pu, today.forecast.roof
        index = hourly(power_pu, roof.shaded_pu) / (clear + 1e-9)
        # A satellite tells a cloudy hour from a throttled one, unless the load always limits it.
        is_sky_known = today.sky.is_observed and self.throttling.load_only < 0.5
        is_free = (coarsen(throttled) < 0.5) & (~self.often_throttled | is_sky_known)
        # A throttled hour is a lower bound, which still refutes a level that is too low.
        telling = (is_free | (index > 1)) & (clear > UNSHADED * roof.hour_free_pu)
        peak_pu = roof.hour_free_pu.max()
        highest_pu = clear.max(where=telling, initial=HIGH_SUN * peak_pu)
        telling &= (clear > HIGH_SUN * highest_pu) & ~roof.hour_clipped
        # Away from the peak, more power than was described tells where the roof faces, and not
        # that it has grown.
        expected = self.level.gain * self.level.share
        described = self.level.gain * today.forecast.day.hour_clear_pu / (roof.hour_free_pu + 1e-3)
        most = np.where(clear > NEAR_PEAK * peak_pu, np.inf, np.fmax(described, max(expected, 1)))
        return np.where(telling, np.minimum(index * expected, most), np.nan)

    def _evidence(self, today: Today, index: Floats) -> Evidence | None:
        by_hour, by_satellite = today.expected.noise
        use_satellite = today.sky.is_observed and by_satellite < MAX_SATELLITE_NOISE * by_hour
        judge = evidence.by_satellite if use_satellite else evidence.by_best_hour
        return judge(index, today.forecast.clear_pu, today.sky, today.forecast.day)

    def _score_satellite(self, today: Today, index: Floats, explained: Explanation) -> None:
        arguments = index, today.forecast.clear_pu, today.sky, today.forecast.day
        by_satellite, by_hour = evidence.by_satellite(*arguments), evidence.by_best_hour(*arguments)
        if by_satellite and by_hour:
            level = explained.level
            both_bright = today.expected.update(by_hour).bright * level.bright
            misses = index / (level.gain * level.share) - today.sky.index
            self.satellite.update(misses, by_satellite.level - by_hour.level, both_bright)


def _hours(today: Today, power_pu: Floats) -> Hours:
    """Return the hours that no signal or inverter limited. The last may have only begun."""
    known = ~np.isnan(power_pu)
    made, judged = (
        np.where(known, power_pu, 0),
        known & ~(today.screened.signalled | today.screened.at_peak),
    )
    free, described = today.forecast.roof.free_pu, today.forecast.day.clear_pu
    free = free * max(LEAST_DESCRIBED_SHARE * described.max() / (free.max() + 1e-9), 1)
    slots = np.array([made, made * judged, free * judged, judged])
    energy, power, clear, part = coarsen(slots)
    number = np.flatnonzero(clear > MIN_CLEAR_PU * part)
    return Hours(
        number=number,
        power_pu=power[number] / part[number],
        clear_pu=clear[number] / part[number],
        energy_h=(energy.cumsum() - energy)[number],
        given_index=today.sky.index[number],
        given_error=today.sky.error,
    )


def _is_in_winter_shade(forecast: DayForecast) -> bool:
    is_shaded = forecast.clear_pu.sum() < UNSHADED_TO_TELL * forecast.roof.hour_free_pu.sum()
    return bool(is_shaded) and winter_share(forecast.day) > 0


def _outage(power_pu: Floats, forecast: DayForecast) -> Bools:
    clear = forecast.slot_clear_pu
    nothing = (power_pu < OUTAGE_PU + OUTAGE_INDEX * clear) & forecast.day.lit
    evident = nothing & (clear > OUTAGE_CLEAR_PU) & (forecast.slot_pu > OUTAGE_FORECAST_PU)
    return runs_holding(nothing, evident, OUTAGE_SLOTS)


def _faults(level: Level, outage: Bools, forecast: DayForecast) -> Fault:
    """Return the day's fault. Without weather, snow is only a guess and is told as an outage."""
    if level.snow > SNOW_CHANCE_TO_TELL and knows_frost(forecast):
        return Fault.SNOW
    dead = np.count_nonzero(forecast.slot_clear_pu[outage] > OUTAGE_CLEAR_PU)
    return Fault.DEAD if dead >= OUTAGE_SLOTS_TO_TELL else Fault(0)
