"""What the sun's height and the weather say of drift, dull spells and snow."""

import numpy as np

from edgepv.models.condition.level import DRIFT_DAYS, Season
from edgepv.models.day_ahead.day_forecast import DayForecast
from edgepv.models.daylight import Daylight
from edgepv.models.roof.bright_hours import BrightHours

DRIFT_PER_DAY = 0.005  # about 5 % in a season
# Once the planes have seen a whole year, a summer's drift is only haze and dirt, which pass in so
# many days. A loss that began unnoticed in winter then stands out against last summer.
SUMMER_DRIFT_DAYS = 40
# A wrong tilt looks like a drift while the noon sun moves to heights not yet seen. The drift is
# then this many times the relative change of the sine of that height.
NEW_SUN_DRIFT = 2.5
# These are sines of the sun's elevation at noon. Below the first (37°), shade, snow and a wrong
# tilt matter more and more. Between the others (27° and 53°), winter turns into summer.
HIGH_NOON, WINTER_NOON = 0.6, (0.45, 0.8)
_LOWEST_NOON = 0.05
# Between these clear-sky indices a day's forecast turns from overcast to fair. A rainy season has
# dull spells as long as a winter's.
OVERCAST_INDEX = (0.4, 0.7)

SNOW_DEPTH_M = 0.01  # less does not cover a panel
SNOW_AIR_C = 1.0  # in warmer air it falls as rain, and any cover melts
# The chance that a cover begins after a snowfall, on another day of frost, and on a winter day
# whose weather is not known.
AFTER_SNOWFALL, IN_FROST, IN_WINTER = 0.5, 0.08, 0.02
# The chance that a cover lasts another day in frost. So many K of warmth divide it by e.
SNOW_STAYS, THAW_K = 0.93, 6


def low_sun(day: Daylight) -> float:
    """Return how many times less this day says of the roof than a day with a high sun does."""
    return max(HIGH_NOON / max(day.noon_height, _LOWEST_NOON), 1.0)


def winter_share(day: Daylight) -> float:
    """Return 1 under a low noon sun, and 0 under a high one."""
    return _falling(day.noon_height, WINTER_NOON)


def knows_frost(day: DayForecast) -> bool:
    return not np.isnan([day.field("temp_c"), day.field("snow_depth_m")]).all()


def season(yesterday: DayForecast, today: DayForecast, seen: BrightHours, is_sound: bool) -> Season:
    """Return what may change overnight. `seen` holds the weeks that the planes were fitted on."""
    before, now = (max(each.day.noon_height, _LOWEST_NOON) for each in (yesterday, today))
    by_tilt = 0 if seen.spans(today.day.noon_height) else NEW_SUN_DRIFT * np.log(now / before)
    drift = float(np.hypot(DRIFT_PER_DAY * low_sun(today.day), by_tilt))
    winter = winter_share(today.day)
    # While a change is told, a lingering drift must not hide its repair.
    known_summer = is_sound * (1 - winter) * seen.reaches_last_year(today.day.sun.start_s)
    drift_days = DRIFT_DAYS * (SUMMER_DRIFT_DAYS / DRIFT_DAYS) ** known_summer
    dullness = max(winter, _overcast_share(today))
    if not knows_frost(today):
        return Season(drift, dullness, IN_WINTER * winter, SNOW_STAYS * winter**0.1, drift_days)
    return Season(drift, dullness, *_snow_chances(yesterday, today), drift_days)


def _overcast_share(day: DayForecast) -> float:
    """Return 1 if the weather forecast is overcast, and 0 if it is fair or missing."""
    if not (clear := day.day.hour_clear_pu @ day.has_weather) > 0:
        return 0.0
    return _falling(float(day.blended_physics_pu.sum() / clear), OVERCAST_INDEX)


def _falling(value: float, between: tuple[float, float]) -> float:
    """Return 1 up to the first bound, 0 from the second on, and a straight line between them."""
    low, high = between
    return min(max((high - value) / (high - low), 0.0), 1.0)


def _snow_chances(yesterday: DayForecast, today: DayForecast) -> tuple[float, float]:
    """Return the chances that a snow cover begins today, and that yesterday's cover stays."""
    depth_m, air_c, rain_mm = (
        np.concatenate([yesterday.field(name), today.field(name)])
        for name in ("snow_depth_m", "temp_c", "precip_mm")
    )
    frost = air_c < SNOW_AIR_C
    deeper = np.count_nonzero(depth_m - np.fmin.accumulate(depth_m) >= SNOW_DEPTH_M)
    # A millimetre of water is about a centimetre of snow.
    has_fallen = deeper or frost @ np.fmax(rain_mm, 0) >= 100 * SNOW_DEPTH_M
    wintry = bool(np.count_nonzero(((depth_m >= SNOW_DEPTH_M) | frost)[24:]))
    warmth_k = np.fmax.reduce(air_c[24:] - SNOW_AIR_C, initial=0)
    stays = SNOW_STAYS * np.exp(-warmth_k / THAW_K) * (1 if wintry else 0.5)
    return AFTER_SNOWFALL if has_fallen else IN_FROST * wintry, float(stays)
