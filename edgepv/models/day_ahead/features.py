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
_TREND = np.gradient(np.eye(24), axis=0)
_ACROSS = np.eye(24)[np.minimum(_HOURS + 1, 23)] - np.eye(24)[np.maximum(_HOURS - 1, 0)]
_FROM_NOON = (_HOURS - 11.5) / 6


def weather_features(
    day: Daylight, fields: Mapping[str, Floats], clearsky_index: Floats
) -> dict[str, Floats]:
    """Each is near 0 in ordinary weather and where the source does not give its field.

    Bundles store these names. "clearness" in them is the clear-sky index.
    """
    sun = day.hour_ghi_clear + 1

    def around(values: Floats, kernel: Floats) -> Floats:
        # Forecasts get the timing of clouds wrong, so the hours on each side matter too.
        mean: Floats = (kernel @ (values * sun)) / (kernel @ sun)
        return mean

    def scaled(name: str, usual: float, spread: float) -> Floats:
        return (fill_between(fields[name], usual) - usual) / spread

    index = clearsky_index - 0.7
    cloud = scaled("cloud_cover_pct", 50, 100)
    humidity = scaled("humidity_pct", 60, 100)
    temp = scaled("temp_c", 15, 30)
    rain = np.tanh(2 * np.sqrt(scaled("precip_mm", 0, 1)))
    near_index, near_cloud = around(index, _NEAR), around(cloud, _NEAR)
    high_sun = day.hour_ghi_clear >= 0.3 * day.hour_ghi_clear.max()
    return {
        "clearness": index,
        "clearness_near": near_index,
        "clearness_wide": around(index, _WIDE),
        "clearness_day": around(index, _WHOLE),
        "clearness_change": np.sqrt(around((index - near_index) ** 2, _WIDE)),
        "clearness_trend": 2 * _TREND @ near_index,
        "cloud": cloud,
        "cloud_near": near_cloud,
        "cloud_wide": around(cloud, _WIDE),
        "cloud_day": _ALL_DAY @ cloud,
        "cloud_trend": 2 * _TREND @ near_cloud,
        "cloud_change": np.abs(_ACROSS @ cloud),
        "cloud_spread": np.full(24, cloud[high_sun].std()),
        "cloud_least": np.full(24, cloud[high_sun].min()),
        "overcast": _CLOSE @ np.exp((cloud - 0.5) / 0.04),
        "cloudless": _CLOSE @ np.exp(-(cloud + 0.5) / 0.08),
        "cloud_low": scaled("cloud_low_pct", 30, 100),
        "cloud_mid": scaled("cloud_mid_pct", 30, 100),
        "cloud_high": scaled("cloud_high_pct", 30, 100),
        "humidity": humidity,
        "humidity_wide": around(humidity, _WIDE),
        "humidity_day": around(humidity, _WHOLE),
        "humidity_all_day": _ALL_DAY @ humidity,
        "humidity_least": np.full(24, humidity[high_sun].min()),
        "temp": temp,
        # Sunshine makes the air swing, so this tells of the sky even where clouds are not given.
        "temp_swing": 10 * np.sqrt(around((temp - around(temp, _WHOLE)) ** 2, _WHOLE)),
        "wind": np.sqrt(scaled("wind_m_s", 3, 1) + 3) / 3 - 3**-0.5,
        "rain": rain,
        "rain_near": around(rain, _NEAR),
        "rain_wide": around(rain, _WIDE),
        "rain_day": _ALL_DAY @ rain,
        "rain_before": np.sqrt(_BEFORE @ rain),
        "rain_after": np.sqrt(_AFTER @ rain),
        "from_noon": _FROM_NOON,
        "sun_height": day.hour_ghi_clear / 1000 - 0.5,
    }
