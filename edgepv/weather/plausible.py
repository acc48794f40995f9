"""Checking a service's fields, so that a false reply never replaces a good weather run."""

import numpy as np

from edgepv.core.series import WEATHER_FIELDS, Bools, Floats, Ints, WeatherRun
from edgepv.core.site import Site
from edgepv.core.times import DAY_S, HOUR_S, ceil_to, floor_to, format_date, local_midnight
from edgepv.physics.almanac import sun_height
from edgepv.weather.provider import Fields, NoForecastError, ServiceError

PAST_S = DAY_S  # so that a first start knows the whole of today
DAYS_AHEAD = 7  # whole local days, today included
# In the evening a run reaches one day further, so that it still has seven days after midnight.
_EVENING_S = 6 * HOUR_S

_LIGHT = ("ghi_w_m2", "cloud_cover_pct", "power_w")
_HIGH_SUN, _DEEP_NIGHT = 0.2, -0.2  # sines of the sun's elevation, about 12°


def reach_s(site: Site, now_s: int) -> int:
    """Return where a run ends. The end moves once a day, so that equal replies give equal runs."""
    return ceil_to(local_midnight(now_s + _EVENING_S, site.timezone, DAYS_AHEAD), HOUR_S)


def checked_run(source: str, fields: Fields, site: Site, now_s: int) -> tuple[WeatherRun, str]:
    """Return the run, and a remark if an impossible part of the reply was left out."""
    hours_s = np.arange(floor_to(now_s, HOUR_S) - PAST_S, reach_s(site, now_s), HOUR_S)
    values, known, remark = checked_hours(fields, site, hours_s)
    if not known[hours_s + HOUR_S > now_s].any():
        if remark:
            raise ServiceError(remark)
        has_any = any(not np.isnan(fields[name].first).all() for name in _LIGHT if name in fields)
        where = "the coming hours; is the clock right?" if has_any else "this site"
        raise NoForecastError(f"the reply has no clouds or radiation for {where}")
    values = {name: each[known] for name, each in values.items()}
    return run_of(source, now_s, hours_s[known], values), remark


def run_of(source: str, issue_s: int, hours_s: Ints, values: dict[str, Floats]) -> WeatherRun:
    fields = {name: each for name, each in values.items() if not np.isnan(each).all()}
    return WeatherRun(source, issue_s, hours_s, HOUR_S, fields)


def checked_hours(
    fields: Fields, site: Site, hours_s: Ints
) -> tuple[dict[str, Floats], Bools, str]:
    """Return the hourly values, which hours have credible light or clouds, and any remark."""
    values = {name: _possible(name, curve.hourly(hours_s), site) for name, curve in fields.items()}
    known = np.zeros(len(hours_s), dtype=bool)
    for name in (name for name in _LIGHT if name in values):
        known |= ~np.isnan(values[name])
    remark = ""
    for name, full in (("ghi_w_m2", 1000), ("power_w", site.capacity_w)):
        if name in values:
            dark = _dark_days(values[name] / full, values.get("cloud_cover_pct"), site, hours_s)
            known &= ~dark
            if dark.any():
                day = format_date(float(np.median(hours_s[dark & ~np.isnan(values[name])][:24])))
                remark = f"the reply has no light by day on {day}, which cannot be true"
    return values, known, remark


def _possible(name: str, values: Floats, site: Site) -> Floats:
    low, high = WEATHER_FIELDS[name]
    if name == "power_w":
        high = 3 * site.capacity_w
    slack = 0.02 * (high - low)
    wrong = (values < low - slack) | (values > high + slack)
    if wrong.sum() > 0.1 * np.sum(~np.isnan(values)):  # a wrong unit, so all values are wrong
        if name in _LIGHT:
            worst = values[wrong][np.abs(values[wrong]).argmax()]
            raise ServiceError(f"the reply has {name} of {worst:g}, which cannot be true")
        wrong[:] = True
    return np.where(wrong, np.nan, np.clip(values, low, high).round(3))


def _dark_days(light_pu: Floats, cloud_pct: Floats | None, site: Site, hours_s: Ints) -> Bools:
    height = sun_height(site, hours_s + HOUR_S // 2)
    day = (hours_s + HOUR_S // 2 + round(240 * site.longitude)) // DAY_S
    known = ~np.isnan(light_pu)
    dark = np.zeros(len(hours_s), dtype=bool)
    believed = False
    for each in np.unique(day[known]):
        today = known & (day == each)
        sunny, night = today & (height > _HIGH_SUN), today & (height < _DEEP_NIGHT)
        if sunny.sum() >= 3:
            # The thickest overcast lets a few W/m² through, and a fair sky far more.
            fair = cloud_pct is not None and np.all(cloud_pct[sunny] < 30)
            least_pu = 0.1 * height[sunny].max() if fair else 0.001
            swapped = night.any() and light_pu[night].mean() > 0.05 + 2 * light_pu[sunny].mean()
            if light_pu[today].max() < least_pu or swapped:
                dark |= day == each
            else:
                believed = True
    # The partial days at either end cannot be judged. They are rejected if all other days were.
    return dark if believed or not dark.any() else np.ones_like(dark)
