"""A source's weather as named features: each hour, and the hours around it."""

from collections.abc import Mapping

import numpy as np

from edgepv.core.grid import fill_between
from edgepv.core.series import Floats
from edgepv.models.daylight import Daylight

_HOURS = np.arange(24)
_APART = np.abs(_HOURS[:, None] - _HOURS)
_NEAR = np.exp(-0.5 * (_APART / 1.2) ** 2)
_WIDE = np.exp(-0.5 * (_APART / 3.0) ** 2)
_WHOLE = np.ones((24, 24))


def _normalised(kernel: Floats) -> Floats:
    rows: Floats = kernel / kernel.sum(axis=1, keepdims=True)
    return rows


# These count the night too: rain before dawn or after dusk tells of a front close by.
_CLOSE = _normalised(np.exp(-0.5 * (_APART / 2) ** 2))
_ALL_DAY = _normalised(np.exp(-0.5 * (_APART / 7) ** 2))
_AFTER = _normalised(np.triu(np.exp(-_APART / 8)))
_BEFORE = _normalised(np.tril(np.exp(-_APART / 8)))
_TREND = 2 * np.array(np.gradient(np.eye(24), axis=0))
_ACROSS = np.eye(24)[np.minimum(_HOURS + 1, 23)] - np.eye(24)[np.maximum(_HOURS - 1, 0)]
_FROM_NOON = (_HOURS - 11.5) / 6
# The fields that features are made of, each with its usual value and its spread.
_SCALES = {
    "cloud_cover_pct": (50, 100), "cloud_low_pct": (30, 100), "cloud_mid_pct": (30, 100),
    "cloud_high_pct": (30, 100), "humidity_pct": (60, 100), "temp_c": (15, 30),
    "wind_m_s": (3, 1), "precip_mm": (0, 1),
}  # fmt: skip
_USUAL, _SPREAD = np.array([*_SCALES.values()], dtype=np.float64).T[..., None, None, None]
USUAL_CLEARSKY_INDEX = 0.7


def weather_features(
    day: Daylight, fields: Mapping[str, Floats], clearsky_index: Floats
) -> dict[str, Floats]:
    """Return the features by name, each as (days, members, 24).

    A feature is near 0 in ordinary weather, and where the source lacks its field. Bundles store
    these names. "clearness" in them means the clear-sky index.
    """
    sun = day.hour_ghi_clear + 1

    def around(values: Floats, kernel: Floats) -> Floats:
        # Forecasts get the timing of clouds wrong, so the hours on each side matter too.
        mean: Floats = ((values * sun) @ kernel) / (sun @ kernel)
        return mean

    given = fill_between((np.array([fields[name] for name in _SCALES]) - _USUAL) / _SPREAD, 0)
    cloud, low, middle, high, humidity, temp, wind, precipitation = given
    index = clearsky_index - USUAL_CLEARSKY_INDEX
    rain = np.tanh(2 * np.sqrt(np.maximum(precipitation, 0)))
    rows = np.array([index, cloud, rain, humidity, temp])
    near_index, near_cloud, near_rain = around(rows[:3], _NEAR)
    wide_index, wide_cloud, wide_rain, wide_humidity = around(rows[:4], _WIDE)
    day_index, _, _, day_humidity, day_temp = around(rows, _WHOLE)
    high_sun = day.hour_ghi_clear >= 0.3 * day.hour_ghi_clear.max(axis=-1, keepdims=True)
    at_high_sun = high_sun / high_sun.sum(axis=-1, keepdims=True)
    cloud_variance = ((cloud - (cloud * at_high_sun) @ _WHOLE) ** 2 * at_high_sun) @ _WHOLE
    least = np.where(high_sun, rows[1::2], np.inf).min(axis=-1, keepdims=True)
    least_cloud, least_humidity = least.repeat(24, axis=-1)
    everywhere = np.ones(index.shape)
    return {
        "clearness": index,
        "clearness_near": near_index,
        "clearness_wide": wide_index,
        "clearness_day": day_index,
        "clearness_change": np.sqrt(around((index - near_index) ** 2, _WIDE)),
        "clearness_trend": near_index @ _TREND.T,
        "cloud": cloud,
        "cloud_near": near_cloud,
        "cloud_wide": wide_cloud,
        "cloud_day": cloud @ _ALL_DAY.T,
        "cloud_trend": near_cloud @ _TREND.T,
        "cloud_change": np.abs(cloud @ _ACROSS.T),
        "cloud_spread": np.sqrt(cloud_variance),
        "cloud_least": least_cloud,
        "overcast": np.exp((cloud - 0.5) / 0.04) @ _CLOSE.T,
        "cloudless": np.exp((cloud + 0.5) / -0.08) @ _CLOSE.T,
        "cloud_low": low,
        "cloud_mid": middle,
        "cloud_high": high,
        "humidity": humidity,
        "humidity_wide": wide_humidity,
        "humidity_day": day_humidity,
        "humidity_all_day": humidity @ _ALL_DAY.T,
        "humidity_least": least_humidity,
        "temp": temp,
        # Sunshine widens the temperature's daily range, which hints at clouds if none are given.
        "temp_swing": 10 * np.sqrt(around((temp - day_temp) ** 2, _WHOLE)),
        "wind": np.sqrt(np.maximum(wind + 3, 0)) / 3 - 3**-0.5,
        "rain": rain,
        "rain_near": near_rain,
        "rain_wide": wide_rain,
        "rain_day": rain @ _ALL_DAY.T,
        "rain_before": np.sqrt(rain @ _BEFORE.T),
        "rain_after": np.sqrt(rain @ _AFTER.T),
        "from_noon": _FROM_NOON * everywhere,
        "sun_height": (day.hour_ghi_clear / 1000 - 0.5) * everywhere,
    }
