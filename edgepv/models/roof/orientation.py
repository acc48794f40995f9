"""Which way each array faces, from the brightest hours of a year."""

from dataclasses import dataclass, field, replace

import numpy as np

from edgepv.core.series import Bools, Floats, Ints
from edgepv.core.site import MAX_ARRAYS, Array, Site
from edgepv.models.roof.bright_hours import BrightHours
from edgepv.physics.power import equator_azimuth, normals, orientation, plane_pu
from edgepv.physics.sky import clear_sky
from edgepv.physics.sun import SunTable

# An hour below this share of the fit was shaded or cloudy. However dark it was, it counts as an
# error of no more than the rest.
SUNLIT_SHARE = 0.75
# Haze and heat alone can turn a fit by some degrees, so two fits this close are the same one.
SAME_DEG = 14
# The fit replaces the description once the latter has this many times its error, and goes on
# doing so down to the second number.
TO_ADOPT, TO_KEEP = 1.5, 1.2
# On top of that comes the error of the clear-sky model, and this over the number of weeks, since
# a few weeks of one season can make any tilt look better.
MODEL_ERROR, FEW_WEEKS_ERROR = 0.015, 0.1
# A roof that is throttled every afternoon shows only its mornings, which look alike for many
# planes. It takes this many afternoon hours for each morning hour, and an early afternoon in most
# weeks, or else half a year.
MIN_AFTERNOON_SHARE, MORNINGS_ONLY_WEEKS = 0.6, 24
_EARLY_AFTERNOON = slice(12, 15)
POLEWARD_DEG = 45
MAX_FITTED_ARRAYS = 4  # one meter cannot tell more apart
# Under a high sun, north and south look much alike. Of planes that fit about as well, the one
# nearer to a common roof is taken.
_ODDNESS_COST = 1.0
# A roof that faces east and west is shaped like one that faces north and is far too good.
_MOST_GAIN = 1.3
# More would make the daemon's memory grow as a year of hours becomes known.
_CANDIDATES_AT_ONCE = 24
_SUNNY_PLANES = normals(np.array([[35.0, 0], [35, 180]]))


@dataclass(eq=False)
class Orientation:
    # The tilt and azimuth of each array, which are NaN before the first search.
    fitted: Floats = field(default_factory=lambda: np.full((MAX_ARRAYS, 2), np.nan))
    misfit: float = 1.0  # the fit's mean absolute error over the mean power
    agreed: int = 0  # how many searches in a row have confirmed the fit
    is_adopted: bool = False  # the physics uses the fit in place of the description

    def predict(self, site: Site) -> Site:
        """Return the site with the orientations that the readings have shown."""
        if not self.is_adopted:
            return site
        arrays = tuple(
            replace(array, tilt=tilt, azimuth=azimuth)
            for array, (tilt, azimuth) in zip(site.arrays, self.fitted.tolist(), strict=False)
        )
        return replace(site, arrays=arrays)

    def update(self, site: Site, hours: BrightHours) -> None:
        if waits_for_afternoons(hours):
            return
        sun, measured, weeks = hours.known()
        if _lacks_afternoons(hours):
            # The few afternoons that were not throttled were the cloudy ones.
            morning = sun.direction[0] > 0
            sun, measured, weeks = (
                SunTable(0, sun.rows[:, morning]),
                measured[morning],
                weeks[morning],
            )
        if len(site.arrays) > MAX_FITTED_ARRAYS:
            return
        found, self.misfit, described_misfit = _search(site, sun, measured, weeks)
        earlier = self.fitted[: len(found)]
        apart_deg = angles_between_deg(found, earlier).max()
        self.agreed = self.agreed + 1 if apart_deg <= SAME_DEG else 0
        if not apart_deg <= SAME_DEG / 2:  # or the owner would read of another angle each month
            earlier[:] = found
        is_turned = angles_between_deg(earlier, described(site)).max() > SAME_DEG
        least = TO_KEEP if self.is_adopted else TO_ADOPT
        margin = MODEL_ERROR + FEW_WEEKS_ERROR / hours.weeks
        is_better = described_misfit > least * self.misfit + margin
        # An east and a west face look like one toward the pole in summer, but not in winter.
        is_plain = not faces_pole(earlier[:, 1], site.latitude).any()
        self.is_adopted = bool(is_turned and is_better and is_plain)


def described(site: Site) -> Floats:
    return np.array([orientation(array, site.latitude) for array in site.arrays])


def angles_between_deg(one: Floats, other: Floats) -> Floats:
    cosines = (normals(one) * normals(other)).sum(axis=-1)
    angles: Floats = np.degrees(np.arccos(cosines.clip(-1, 1)))
    return angles


def faces_pole(azimuth: Floats, latitude: float) -> Bools:
    return np.abs((azimuth - equator_azimuth(latitude)) % 360 - 180) < POLEWARD_DEG


def waits_for_afternoons(hours: BrightHours) -> bool:
    """Tell whether too few afternoons are known to search for the orientation yet."""
    if not 0 < hours.weeks < MORNINGS_ONLY_WEEKS:
        return False
    return _lacks_afternoons(hours) or bool(hours.unseen[_EARLY_AFTERNOON].min() > 0.5)


def _lacks_afternoons(hours: BrightHours) -> bool:
    # By the sun's height, since the hours of dusk are free in any house, and tell little.
    seen = ~np.isnan(hours.power_pu) * SunTable(0, hours.sun).cos_zenith ** 2
    return bool(seen[:, 12:].sum() < MIN_AFTERNOON_SHARE * seen[:, :12].sum())


def _turns(site: Site) -> list[dict[int, float]]:
    """List the ways in which the described orientations may be wrong.

    Each way names the arrays that turn together, with the angle of each against the first.

    One meter cannot tell where each of several arrays faces, but it can tell which of these holds:
    one array is wrong, the whole house is turned, or the arrays with no azimuth share a face or
    lie on the two faces of a gable roof.
    """
    azimuths = [array.azimuth for array in site.arrays]
    unstated = [number for number, azimuth in enumerate(azimuths) if azimuth is None]
    if len(unstated) > 1:
        return [{number: n * apart for n, number in enumerate(unstated)} for apart in (0, 180)]
    turns = [{number: 0.0} for number in unstated or range(len(azimuths))]
    if len(turns) > 1:
        turns.append(dict(enumerate(described(site)[:, 1] - described(site)[0, 1])))
    return turns


def _search(
    site: Site, sun: SunTable, measured: Floats, weeks: Ints
) -> tuple[Floats, float, float]:
    """Return the orientations that fit best, their misfit, and that of the described ones."""
    sky, shares = clear_sky(sun), np.array([1000 * a.kwp for a in site.arrays]) / site.capacity_w
    sunniest = plane_pu(_SUNNY_PLANES, sun, sky).sum(axis=1).max()
    most_gain = _MOST_GAIN * max(measured.sum() / sunniest, 1)  # the kWp may be understated
    common = normals(np.array([orientation(Array(1), site.latitude)]))[0]

    def scores(orientations: Floats) -> tuple[Floats, Floats]:
        """Return each candidate's misfit, and its misfit with the cost of an uncommon roof."""
        planes = [normals(each) for each in orientations.swapaxes(0, 1)]
        power = sum(
            share * plane_pu(each, sun, sky) for share, each in zip(shares, planes, strict=True)
        )
        mean = np.tensordot(shares, np.array(planes), 1)
        oddness = 1 - mean @ common / np.linalg.norm(mean, axis=1)
        misfits = _misfits(np.asarray(power), measured, weeks, most_gain)
        return misfits, misfits * (1 + _ODDNESS_COST * oddness)

    def best_of(turn: dict[int, float], grid: Floats) -> tuple[float, float, Floats]:
        candidates = np.tile(described(site), (len(grid), 1, 1))
        for number, apart in turn.items():
            candidates[:, number] = (grid + np.array([0, apart])) % 360
        parts = np.split(candidates, range(_CANDIDATES_AT_ONCE, len(grid), _CANDIDATES_AT_ONCE))
        misfits, costs = np.concatenate([scores(part) for part in parts], axis=1)
        return costs.min(), misfits[costs.argmin()], candidates[costs.argmin()]

    fits = []
    for turn in _turns(site):
        coarse = best_of(turn, _grid(np.arange(10, 91, 20), np.arange(0, 360, 30)))[2]
        tilt, azimuth = coarse[min(turn)]
        tilts = np.clip(tilt + np.arange(-10, 11, 5), 0, 90)
        fits.append(best_of(turn, _grid(tilts, azimuth + np.arange(-20, 21, 5))))
    _, misfit, found = min(fits, key=lambda fit: fit[0])
    return found, float(misfit), float(scores(described(site)[None])[0][0])


def _misfits(models: Floats, measured: Floats, weeks: Ints, most_gain: float) -> Floats:
    """Return the error of each row of `models`, at the gain that suits it best."""
    sunlit = models
    for _ in range(3):
        gain = (sunlit @ measured) / (np.einsum("ph,ph->p", sunlit, sunlit) + 1e-9)
        gain = np.minimum(gain, most_gain)[:, None]
        sunlit = models * (measured > SUNLIT_SHARE * gain * models)
    # Haze and heat differ from week to week, so each week has a gain of its own, within limits.
    member = (weeks == np.unique(weeks)[:, None]).astype(np.float64)
    weekly = ((sunlit * measured) @ member.T) / (sunlit**2 @ member.T + 1e-9)
    fitted = models * (np.clip(weekly, 0.9 * gain, 1.1 * gain) @ member)
    misses = np.abs(np.minimum(fitted - measured, (1 - SUNLIT_SHARE) * fitted))
    misfits: Floats = misses.sum(axis=1) / measured.sum()
    return misfits


def _grid(tilts: Floats | Ints, azimuths: Floats | Ints) -> Floats:
    return np.array([(tilt, azimuth) for tilt in tilts for azimuth in azimuths], dtype=np.float64)
