"""The most that the roof gave in each hour of the day, for each week of a year."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Floats, Ints
from edgepv.core.times import DAY_S
from edgepv.physics.sun import SunTable

WEEKS = 52
NEARLY_A_YEAR_S = 300 * DAY_S
# With less clear-sky irradiance, an hour's mean depends mostly on the exact horizon.
MIN_GHI_W_M2 = 50


@dataclass(eq=False)
class BrightHours:
    """The best reading of each hour in each week, which is kept until that week comes again."""

    start_s: Ints = field(default_factory=lambda: np.zeros(WEEKS, dtype=np.int64))
    power_pu: Floats = field(default_factory=lambda: np.full((WEEKS, 24), np.nan))
    sun: Floats = field(default_factory=lambda: np.zeros((7, WEEKS, 24)))  # hourly sun tables

    @property
    def weeks(self) -> int:
        return int((~np.isnan(self.power_pu)).any(axis=1).sum())

    @property
    def unseen(self) -> Floats:
        """For each hour of the day, the share of the known weeks that lack it."""
        share: Floats = 1 - (~np.isnan(self.power_pu)).sum(axis=0) / self.weeks
        return share

    def spans(self, noon_height: float) -> bool:
        """Return whether one known week had a higher noon sun than this, and another a lower."""
        heights = self.sun[2].max(axis=1)[self.start_s > 0]
        return bool((heights > noon_height).any() and (heights < noon_height).any())

    def reaches_last_year(self, today_s: int) -> bool:
        """Return whether a week is known that lies nearly a year back."""
        return bool(((self.start_s > 0) & (self.start_s < today_s - NEARLY_A_YEAR_S)).any())

    def known(self) -> tuple[SunTable, Floats, Ints]:
        """Return the sun, the power and the week's number of each hour that is known."""
        weeks, hours = np.nonzero(~np.isnan(self.power_pu))
        return SunTable(0, self.sun[:, weeks, hours]), self.power_pu[weeks, hours], weeks

    def update(self, sun: SunTable, hours_pu: Floats) -> bool:
        """Keep the day's hours that beat their week's best. Return whether the day began a week."""
        number = sun.start_s // DAY_S // 7
        week, is_new = number % WEEKS, bool(self.start_s[number % WEEKS] // DAY_S // 7 != number)
        if is_new:
            self.start_s[week], self.power_pu[week] = sun.start_s, np.nan
        rows = coarsen(sun.rows)
        better = hours_pu > np.fmax(self.power_pu[week], 0)
        better &= SunTable(0, rows).ghi_clear > MIN_GHI_W_M2
        self.power_pu[week, better], self.sun[:, week, better] = hours_pu[better], rows[:, better]
        return is_new
