"""Which way the roof faces and when it is shaded, from the clearest day of each week of a year."""

from dataclasses import dataclass, field, replace

import numpy as np

from edgepv.core.grid import coarsen
from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S
from edgepv.models.daylight import Daylight
from edgepv.physics.power import normals, orientation, plane_pu
from edgepv.physics.sky import Sky, clear_sky
from edgepv.physics.sun import SunTable

WEEKS = 52
LEAST_DAYS = 2
# How rough a day may be and still count as clear; see `_roughness`.
MOST_ROUGHNESS = 0.05
SHADED_SHARE = 0.7
_SHADE_COST = 0.35
# Under a high sun, north and south look much alike. Of planes that fit about as well, the one
# nearer to a common roof is taken.
_ODDNESS_COST = 2.0
# A roof that faces east and west is shaped like one that faces north and is far too good.
_MOST_GAIN = 1.3
_SUNNY_PLANES = normals(np.array([[35.0, 0], [35, 180]]))


@dataclass(frozen=True)
class Fit:
    tilt: float
    azimuth: float
    gain: float  # measured over modelled
    misfit: float  # mean absolute error over mean power


@dataclass(eq=False)
class ClearDays:
    start_s: Ints = field(default_factory=lambda: np.zeros(WEEKS, dtype=np.int64))
    score: Floats = field(default_factory=lambda: np.zeros(WEEKS))
    power_pu: Floats = field(default_factory=lambda: np.full((WEEKS, 24), np.nan))
    sun: Floats = field(default_factory=lambda: np.zeros((7, WEEKS, 24)))  # hourly sun tables
    # The orientation that the physics uses in place of the owner's; NaN for none.
    adopted: Floats = field(default_factory=lambda: np.full(2, np.nan))
    _fitted: dict[float, Fit | None] = field(default_factory=dict)  # by latitude; not stored

    def apply(self, site: Site) -> Site:
        if np.isnan(self.adopted).any() or len(site.arrays) > 1:
            return site
        tilt, azimuth = map(float, self.adopted)
        return replace(site, arrays=(replace(site.arrays[0], tilt=tilt, azimuth=azimuth),))

    def update(self, day: Daylight, target_pu: Floats, ceiling_pu: float) -> bool:
        """Keep the day if it is its week's clearest. True if it was kept."""
        bright = day.hour_ghi_clear > 50
        if bright.sum() < 5 or np.isnan(target_pu[bright]).any():
            return False
        roughness = _roughness(target_pu[bright])
        share = target_pu[bright].sum() / coarsen(day.reference_pu)[bright].sum()
        score = share * (1 - 4 * min(roughness, 1))
        week = day.sun.start_s // DAY_S // 7 % WEEKS
        this_year = abs(day.sun.start_s - self.start_s[week]) < 7 * DAY_S
        if roughness > MOST_ROUGHNESS or (this_year and score <= self.score[week]):
            return False
        self.start_s[week], self.score[week] = day.sun.start_s, score
        self.power_pu[week] = np.where(bright & (target_pu < 0.98 * ceiling_pu), target_pu, np.nan)
        self.sun[:, week] = coarsen(day.sun.rows)
        self._fitted.clear()
        return True

    def forget_since(self, start_s: int) -> None:
        """And the adopted orientation, unless enough older days are left to support it."""
        self.score = np.where(self.start_s < start_s, self.score, 0)
        self._fitted.clear()
        if self._clear_weeks().sum() < LEAST_DAYS:
            self.adopted = np.full(2, np.nan)

    def reconsider(self, site: Site) -> bool:
        """Adopt the fitted orientation if the one in use fits clearly worse. True on a change."""
        if len(site.arrays) > 1 or (best := self.fit(site.latitude)) is None:
            return False
        stated = orientation(site.arrays[0], site.latitude)
        was = self.adopted
        current = stated if np.isnan(was).any() else was
        if self.contradicts(best, *current):
            self.adopted = np.array([best.tilt, best.azimuth])
        return self.adopted is not was

    def contradicts(self, best: Fit, tilt: float, azimuth: float) -> bool:
        planes = normals(np.array([[tilt, azimuth], [best.tilt, best.azimuth]]))
        apart = planes[0] @ planes[1] < np.cos(np.radians(14))
        return bool(apart and self._fits(np.array([[tilt, azimuth]]))[1][0] > 1.6 * best.misfit)

    def fit(self, latitude: float) -> Fit | None:
        if latitude not in self._fitted:
            enough = self._clear_weeks().sum() >= LEAST_DAYS
            self._fitted[latitude] = self._search(latitude) if enough else None
        return self._fitted[latitude]

    def _search(self, latitude: float) -> Fit:
        common = normals(np.array([orientation(Array(1), latitude)]))[0]

        def best_of(orientations: Floats) -> Fit:
            gain, misfit = self._fits(orientations)
            best = (misfit * (1 + _ODDNESS_COST * (1 - normals(orientations) @ common))).argmin()
            return Fit(*map(float, (*orientations[best], gain[best], misfit[best])))

        coarse = best_of(_grid(np.arange(10, 91, 20), np.arange(0, 360, 30)))
        tilts = np.clip(coarse.tilt + np.arange(-10, 11, 5), 0, 90)
        return best_of(_grid(tilts, (round(coarse.azimuth) + np.arange(-20, 21, 5)) % 360))

    def shaded(self, fit: Fit) -> tuple[Ints, Floats]:
        """Each clear day's start, and by hour 1 if it was shaded, 0 if not, NaN if in doubt."""
        weeks = self._clear_weeks()
        sun = SunTable(0, self.sun[:, weeks].reshape(7, -1))
        plane = normals(np.array([[fit.tilt, fit.azimuth]]))
        model = plane_pu(plane, sun, clear_sky(sun)).reshape(-1, 24)
        sky = clear_sky(sun)
        diffuse = plane_pu(plane, sun, Sky(sky.dhi, 0 * sky.dni, sky.dhi)).reshape(-1, 24)
        informative = (model > 0.12) & (model > 2 * diffuse)
        share = np.where(informative, self.power_pu[weeks] / (model + 1e-9), np.nan)
        level = np.fmin(np.fmax.reduce(share, axis=1, keepdims=True), fit.gain)
        return self.start_s[weeks], np.where(np.isnan(share), np.nan, share < SHADED_SHARE * level)

    def _clear_weeks(self) -> Bools:
        """An evenly grey day is smooth too, but far below the others."""
        clear: Bools = self.score > max(0.65 * self.score.max(), 0.25)
        return clear

    def _fits(self, orientations: Floats) -> tuple[Floats, Floats]:
        """The gain and the misfit of each."""
        power = self.power_pu[self._clear_weeks()]
        known = ~np.isnan(power)
        sun = SunTable(0, self.sun[:, self._clear_weeks()][:, known])
        models = plane_pu(normals(orientations), sun, clear_sky(sun))
        # Haze and heat differ from day to day, so each day has a gain of its own, within limits.
        member = (np.nonzero(known)[0] == np.arange(len(power))[:, None]).astype(np.float64)
        measured = power[known]
        sunniest = plane_pu(_SUNNY_PLANES, sun, clear_sky(sun)).sum(axis=1).max()
        most_gain = _MOST_GAIN * max(measured.sum() / sunniest, 1)  # the kWp may be understated
        sunlit = models
        for _ in range(2):
            gain = np.minimum((sunlit @ measured) / ((sunlit**2).sum(axis=1) + 1e-9), most_gain)
            sunlit = models * (measured > SHADED_SHARE * gain[:, None] * models)
        daily = ((sunlit * measured) @ member.T) / (sunlit**2 @ member.T + 1e-9)
        fitted = models * (np.clip(daily, 0.9 * gain[:, None], 1.1 * gain[:, None]) @ member)
        # However deep a shadow is, it counts little against a plane that fits the sunlit hours.
        misses = np.abs(np.minimum(fitted - measured, _SHADE_COST * fitted))
        misfit = misses.sum(axis=1) / measured.sum()
        return gain, misfit


def _grid(tilts: Floats | Ints, azimuths: Floats | Ints) -> Floats:
    return np.array([(tilt, azimuth) for tilt in tilts for azimuth in azimuths], dtype=np.float64)


def _roughness(power_pu: Floats) -> float:
    """Clouds make a day go up and down; sun and shade alone make one rise and one fall."""
    peak = power_pu.max()
    if peak < 0.05:
        return np.inf
    travel = np.abs(np.diff(power_pu, prepend=0, append=0)).sum()
    return float(travel / (2 * peak) - 1 + 0.2 * np.median(np.abs(np.diff(power_pu, 3))) / peak)
