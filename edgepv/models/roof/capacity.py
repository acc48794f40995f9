"""How high the roof gets: its inverter's ceiling, and steps in its size.

A step, such as a failed string or added panels, becomes a factor outside all that is learned. So
nothing has to be unlearned when it is mended, and days of wrong readings leave no trace.
"""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats
from edgepv.core.times import DAY_S
from edgepv.models.daylight import Daylight
from edgepv.models.roof.steps import (
    BRIGHT_SPREAD,
    MAX_STEP_DAYS,
    MIN_DAYS,
    USUAL_DAYS,
    likeliest_step,
)

DAYS = 45
MAX_GAP_DAYS = 60  # after this a roof is as unknown as it gets
# Less than this share is mostly snow, which ends as suddenly, until it has lasted so long.
DEEP_SHARE, DEEP_DAYS = 0.2, 12
# Of the lowered clear sky, and for so long: more than a cloud's edge gives.
RECOVERED_SHARE, RECOVERED_SLOTS = 1.3, 6
CHANGE_KEPT_DAYS = 90  # after a season, another level is the usual one
# Log-likelihood ratios, for a step down and for one up. A day that is brighter than the roof can
# be gives about 5, and one that is lower although the weather was fair gives about 2.
TO_SUSPECT, TO_STEP = (9, 4.5), (12, 8)
TO_SUSPECT_RETURN, TO_RETURN = 3, 4.5  # to the level before the last step
CLIPPED_DAYS = 3
# Variances: what a step's size is known to, what dirt, snow and the season add in a day, and what
# is small enough to leave to the regressions.
STEP_VARIANCE, DAILY_VARIANCE, SETTLED_VARIANCE = 0.15**2, 0.02**2, 0.05**2


def _unknown() -> Floats:
    return np.full(DAYS, np.nan)


@dataclass(eq=False)
class CapacityTracker:
    """One value for each of the last days whose high sun was measured, oldest first."""

    peak_pu: Floats = field(default_factory=_unknown)
    clipped_pu: Floats = field(default_factory=_unknown)  # where the day was flat at its peak
    # These two are without `scale`: the best hour over the reference's, energy over the forecast's.
    top: Floats = field(default_factory=_unknown)
    energy: Floats = field(default_factory=_unknown)
    clear_top: Floats = field(default_factory=_unknown)  # a common roof's, which follows the season
    sunshine: Floats = field(default_factory=_unknown)  # the weather's energy over clear sky's
    scale: float = 1.0  # the roof now, over the roof that is learned
    previous_scale: float = 1.0
    changed_s: int = 0
    variance: float = 0.0  # of the scale's logarithm, after a step or after weeks without readings
    measured_s: int = 0  # the last day that is among the above

    @property
    def change(self) -> float:
        return self.scale / self.previous_scale

    @property
    def recent_peak_pu(self) -> float:
        return float(np.fmax.reduce(self.peak_pu, initial=0))

    @property
    def ceiling_pu(self) -> float:
        """Where an inverter clips, if some days were flat at what is still the peak."""
        peak = self.recent_peak_pu
        return peak if (self.clipped_pu >= 0.985 * peak).sum() >= CLIPPED_DAYS else np.inf

    def scale_at(self, time_s: int) -> float:
        """As far as is known: only the last step is kept."""
        return self.scale if self.changed_s < time_s else self.previous_scale

    def gap_days(self, today_s: int) -> int:
        return max((today_s - self.measured_s) // DAY_S - 1, 0) if self.measured_s else 0

    def doubt(self, today_s: int) -> float:
        """The standard deviation of the scale, as a share of it; 0 while it is kept up daily."""
        variance = self.variance + DAILY_VARIANCE * min(self.gap_days(today_s), MAX_GAP_DAYS)
        return float(np.sqrt(variance)) if variance > SETTLED_VARIANCE else 0.0

    def recovery(self, observed_pu: Floats, clear_pu: Floats) -> float:
        """The factor that undoes a drop if today's readings are too high for it, and else 1."""
        too_high = observed_pu > RECOVERED_SHARE * clear_pu + 0.05
        return 1 / self.change if self.change < 1 and too_high.sum() >= RECOVERED_SLOTS else 1.0

    def update(
        self,
        day: Daylight,
        sunshine: float,
        forecast_pu: Floats,
        error_pu: Floats,
        raw_pu: Floats,
        valid_pu: Floats,
    ) -> bool:
        """Whether the day is of the usual level, and can be learned from.

        `raw_pu` are the plausible readings; `valid_pu` and the forecast are without `scale`.
        """
        hours, reference = coarsen(valid_pu), coarsen(day.reference_pu).max()
        high = day.hour_clear_pu > max(0.6 * day.hour_clear_pu.max(), 0.05)
        if np.isnan(hours[high]).sum() * 2 >= high.sum():
            return True
        # A lone spike is no peak: it takes a quarter of an hour.
        held = np.minimum.reduce([raw_pu[2:], raw_pu[1:-1], raw_pu[:-2]])
        peak = float(np.fmax.reduce(held, initial=0))
        flat = raw_pu >= 0.993 * peak
        clipped = flat.sum() >= 24 and np.ptp(day.reference_pu[flat]) > 0.02
        known = ~np.isnan(valid_pu)
        self.peak_pu = np.append(self.peak_pu[1:], peak)
        self.clipped_pu = np.append(self.clipped_pu[1:], peak if clipped else np.nan)
        self.top = np.append(self.top[1:], np.nanmax(hours) / reference)
        energy = valid_pu[known].sum() / (forecast_pu[known].sum() + 1e-6)
        self.energy = np.append(self.energy[1:], energy)
        level_plane, *_, steep_plane = day.hour_planes_pu
        common = (level_plane + steep_plane).max() / 2
        self.clear_top = np.append(self.clear_top[1:], common / reference)
        self.sunshine = np.append(self.sunshine[1:], sunshine)
        self.variance, self.measured_s = self.doubt(day.sun.start_s) ** 2, day.sun.start_s
        if self._test_for_step(day.sun.start_s):
            return False
        if self.variance:
            self._refine(float(error_pu[known].sum() / (forecast_pu[known].sum() + 1e-6)))
        return True

    def _refine(self, energy_error: float) -> None:
        """A Kalman filter on the day's energy, and on its best hour if that was bright."""
        level = self._levels()
        before = level[:-1][~np.isnan(level[:-1])][-USUAL_DAYS:]
        observations = [
            (np.clip(self.energy[-1] - 1, -0.4, 0.4), (1.5 * energy_error) ** 2 + SETTLED_VARIANCE)
        ]
        # After a step the best hours have been used already.
        stepped = self.measured_s - self.changed_s < 2 * MAX_STEP_DAYS * DAY_S
        if len(before) >= MIN_DAYS and not stepped:
            above = level[-1] - np.sort(before)[len(before) * 3 // 4]
            if above > -BRIGHT_SPREAD:
                observations.append((min(above, 0.4), (2 * BRIGHT_SPREAD) ** 2))
        precision = 1 / self.variance + sum(1 / noise for _, noise in observations)
        factor = 1 + float(sum(value / noise for value, noise in observations) / precision)
        self.previous_scale *= factor if self.change == 1 else 1
        self.scale *= factor
        self.top[-1] /= factor
        self.variance = 1 / precision

    def _levels(self) -> Floats:
        """The logarithm of each day's best hour, without the season."""
        clear_top = np.where(np.isnan(self.clear_top), self.clear_top[-1], self.clear_top)
        levels: Floats = np.log(np.maximum(self.top, 1e-3) / clear_top)
        return levels

    def forget_last(self, days: int, today_s: int) -> None:
        """With any step that they showed."""
        if today_s - self.changed_s <= days * DAY_S:
            self.scale = self.previous_scale
        older = np.arange(DAYS) < DAYS - days
        self.top, self.clipped_pu = (
            np.where(older, v, np.nan) for v in (self.top, self.clipped_pu)
        )

    def _test_for_step(self, today_s: int) -> bool:
        """A likelihood-ratio test over each day on which a step may have begun, and each size."""
        recent = today_s - self.changed_s < CHANGE_KEPT_DAYS * DAY_S
        back = -np.log(self.change) if recent else 0.0
        energy = np.log(self.energy + 1e-3)
        step = likeliest_step(self._levels(), self.sunshine, energy, back)
        returns = bool(back) and abs(step.of_top - back) < 0.4 * abs(back)
        way = int(step.of_top > 0)
        if step.evidence < (TO_RETURN if returns else TO_STEP[way]):
            return step.evidence >= (TO_SUSPECT_RETURN if returns else TO_SUSPECT[way])
        if step.of_top < np.log(DEEP_SHARE) and step.days < DEEP_DAYS and not returns:
            return True
        # A few days' energy is mostly weather, but over weeks the forecast follows in part.
        share = step.days / (step.days + 8)
        size = (1 - share) * step.of_top + share * step.of_energy
        if returns and abs(size - back) < max(BRIGHT_SPREAD, 0.15 * abs(back)):
            self.scale, self.variance = self.previous_scale, 0.0
        else:
            before, self.variance = self.scale, STEP_VARIANCE
            self.scale *= float(np.exp(size))
            if returns or not back:
                self.previous_scale = self.scale if returns else before
        days = step.days
        self.changed_s = today_s - (days - 1) * DAY_S
        since = np.arange(DAYS) >= DAYS - days
        self.top, self.energy = (v / np.exp(step.of_top * since) for v in (self.top, self.energy))
        self.peak_pu = np.where(since, self.peak_pu, np.nan)
        self.clipped_pu = np.where(since, self.clipped_pu, np.nan)
        return True
