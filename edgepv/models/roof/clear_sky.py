"""The roof's own clear-sky curve, read off the best of the last weeks."""

from dataclasses import dataclass, field

import numpy as np

from edgepv.core.series import Floats
from edgepv.core.times import SLOTS_PER_DAY
from edgepv.models.daylight import Daylight

DAYS = 30  # long enough for a few clear days, short enough to follow a moving shadow
QUANTILE = 0.88  # below the maximum, which is the edge of a cloud
_FLOOR_PU = 0.01
_SMOOTH = np.array([1, 2, 3, 4, 3, 2, 1]) / 16


@dataclass(eq=False)
class EmpiricalClearSky:
    """Each day's power over the reference, by slot. A chimney's shadow shows here."""

    ratios: Floats = field(default_factory=lambda: np.full((DAYS, SLOTS_PER_DAY), np.nan))
    ratio: Floats = field(default_factory=lambda: np.zeros(SLOTS_PER_DAY))
    confidence: Floats = field(default_factory=lambda: np.zeros(SLOTS_PER_DAY))

    def update(self, day: Daylight, target_pu: Floats) -> None:
        ratio = np.where(day.reference_pu > 0, target_pu / (day.reference_pu + _FLOOR_PU), np.nan)
        self.ratios = np.vstack([self.ratios[1:], ratio])
        self._refit()

    def keep_brightest(self, days: int) -> None:
        brightest = np.sort(np.nan_to_num(self.ratios, nan=-1), axis=0)
        self.ratios = np.where(brightest < 0, np.nan, brightest)
        self.ratios[:-days] = np.nan
        self._refit()

    def forget_last(self, days: int) -> None:
        self.ratios = np.roll(self.ratios, days, axis=0)
        self.ratios[:days] = np.nan
        self._refit()

    def predict(self, day: Daylight) -> Floats:
        """The physics at first, and the roof's own curve as days go by."""
        observed = self.ratio * (day.reference_pu + _FLOOR_PU)
        # Weeks without sun are not shade: the curve never falls far below the physics.
        observed = np.maximum(observed, 0.3 * day.clear_pu)
        mixed = day.clear_pu + self.confidence * (observed - day.clear_pu)
        return np.where(day.reference_pu > 0, mixed, 0)

    def best_pu(self, day: Daylight) -> Floats:
        """The most that each slot gave in the last two weeks; 0 if nothing is known of it."""
        best: Floats = np.fmax.reduce(self.ratios[-14:], initial=0) * (day.reference_pu + _FLOOR_PU)
        return best

    def _refit(self) -> None:
        count = (~np.isnan(self.ratios)).sum(axis=0)
        rank = QUANTILE * np.maximum(count - 1, 0)
        ordered = np.nan_to_num(np.sort(self.ratios, axis=0))
        slots = np.arange(SLOTS_PER_DAY)
        low, high = (
            ordered[np.floor(rank).astype(int), slots],
            ordered[np.ceil(rank).astype(int), slots],
        )
        top = low + (high - low) * (rank % 1)
        weight = np.convolve(count, _SMOOTH, "same")
        self.ratio = np.convolve(top * count, _SMOOTH, "same") / np.maximum(weight, 1e-9)
        self.confidence = weight**2 / (weight**2 + 36)
