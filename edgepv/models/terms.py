"""The terms that the site learner weighs, hour by hour."""

import numpy as np

from edgepv.grid import fill_between
from edgepv.models.daylight import Daylight, Outlook
from edgepv.series import Floats

_HOURS = np.arange(24)
_APART = np.abs(_HOURS[:, None] - _HOURS)
_NEAR = np.exp(-0.5 * (_APART / 1.2) ** 2)
_WIDE = np.exp(-0.5 * (_APART / 3.0) ** 2)
_FROM_NOON = (_HOURS - 11.5) / 6


def weather_terms(day: Daylight, outlook: Outlook) -> dict[str, Floats]:
    """Each is near 0 in ordinary weather and where the source does not give its field."""
    sun = day.hour_ghi_clear + 1

    def around(values: Floats, kernel: Floats) -> Floats:
        # Forecasts get the timing of clouds wrong, so the hours on each side matter too.
        mean: Floats = (kernel @ (values * sun)) / (kernel @ sun)
        return mean

    def scaled(name: str, usual: float, spread: float) -> Floats:
        return (fill_between(outlook.fields[name], usual) - usual) / spread

    clearness = outlook.clearness - 0.7
    cloud = scaled("cloud_cover_pct", 50, 100)
    humidity = scaled("humidity_pct", 60, 100)
    temp = scaled("temp_c", 15, 30)
    rain = np.tanh(2 * np.sqrt(scaled("precip_mm", 0, 1)))
    whole = np.ones((1, 24))
    mean_temp = around(temp, whole)
    return {
        "clearness": clearness,
        "clearness_near": around(clearness, _NEAR),
        "clearness_wide": around(clearness, _WIDE),
        "clearness_day": np.repeat(around(clearness, whole), 24),
        "clearness_change": np.sqrt(around((clearness - around(clearness, _NEAR)) ** 2, _WIDE)),
        "cloud": cloud,
        "cloud_near": around(cloud, _NEAR),
        "cloud_wide": around(cloud, _WIDE),
        "cloud_low": scaled("cloud_low_pct", 30, 100),
        "cloud_mid": scaled("cloud_mid_pct", 30, 100),
        "cloud_high": scaled("cloud_high_pct", 30, 100),
        "humidity": humidity,
        "humidity_wide": around(humidity, _WIDE),
        "humidity_day": np.repeat(around(humidity, whole), 24),
        "temp": temp,
        # Sunshine makes the air swing, so this tells of the sky even where clouds are not given.
        "temp_swing": np.repeat(10 * np.sqrt(around((temp - mean_temp) ** 2, whole)), 24),
        "wind": np.sqrt(scaled("wind_m_s", 3, 1) + 3) / 3 - 3**-0.5,
        "rain": rain,
        "rain_near": around(rain, _NEAR),
        "rain_wide": around(rain, _WIDE),
        "from_noon": _FROM_NOON,
        "sun_height": day.hour_ghi_clear / 1000 - 0.5,
    }


def design(
    day: Daylight, outlook: Outlook, terms: dict[str, Floats], clear_pu: Floats, recent: Floats
) -> Floats:
    """(24, SIZE). `clear_pu` is the learned clear sky; `recent` is how the last days went."""
    t = terms
    shares = [
        np.ones(24),
        *t.values(),
        t["clearness"] ** 2,
        t["cloud"] ** 2,
        (t["humidity"] + 0.6) ** 4,
        *np.repeat(recent[:, None], 24, axis=1),
    ]
    plain = [outlook.physics_pu, day.hour_clear_pu, *outlook.planes_pu]
    return np.vstack([plain, np.array(shares) * clear_pu]).T


RECENT = 2
SIZE = 6 + 26 + RECENT
