"""A simulated roof and its weather for the year before the fixed clock's time."""

import numpy as np
import pandas as pd
import pvlib

from edgepv.core.times import DAY_S, HOUR_S, floor_to, parse_time
from tests.support.clock import NOW_S
from tests.support.weather_server import Canned

KWP = 6.4


class Year:
    """The power is pvlib's, of panels that face 35° east of south."""

    latitude, longitude, timezone = 40, 15, "Europe/Rome"

    def __init__(self):
        self.now_s = now_s = NOW_S
        self.time_s = floor_to(now_s, HOUR_S) + np.arange(-366 * 24, 10 * 24) * HOUR_S
        self.past = self.time_s + HOUR_S <= now_s

        times = pd.to_datetime(self.time_s + HOUR_S // 2, unit="s", utc=True)
        place = pvlib.location.Location(self.latitude, self.longitude, altitude=10)
        sun = place.get_solarposition(times, method="ephemeris")
        zenith, azimuth = sun["apparent_zenith"], sun["azimuth"]
        random = np.random.default_rng(0)
        knots_s = self.time_s[::8]
        share = np.clip(random.normal(0.8, 0.3, len(knots_s)), 0.15, 1)
        share[np.abs(knots_s - now_s) < DAY_S / 2] = 0.95
        clear = place.get_clearsky(times, solar_position=sun, linke_turbidity=3)["ghi"]
        ghi = clear * np.interp(self.time_s, knots_s, share)
        told = np.clip(share + random.normal(0, 0.07, len(share)), 0.1, 1)
        self.told_ghi = (clear * np.interp(self.time_s, knots_s, told)).to_numpy().round()
        split = pvlib.irradiance.erbs(ghi, zenith, times)
        poa = pvlib.irradiance.get_total_irradiance(
            30, 145, zenith, azimuth, split["dni"], ghi, split["dhi"]
        )["poa_global"].fillna(0)
        cell_c = pvlib.temperature.faiman(poa, 18)
        self.power_w = 0.9 * pvlib.pvsystem.pvwatts_dc(poa, cell_c, 1000 * KWP, -0.004).to_numpy()

    def open_meteo(self, seen):
        """Answers as its forecast and its archive, with radiation and temperature alone."""
        first_s, last_s = self.now_s - 2 * DAY_S, self.now_s + 8 * DAY_S
        if "end_date" in seen.params:
            first_s, last_s = (parse_time(seen.params[key]) for key in ("start_date", "end_date"))
        end_s = self.time_s + HOUR_S  # its radiation is that of the hour before
        rows = (end_s >= first_s) & (end_s < last_s + DAY_S)
        hourly = {"time": end_s[rows].tolist()}
        models = seen.params.get("models", "").split(",")
        for name in seen.params["hourly"].split(","):
            known = {"shortwave": self.told_ghi[rows], "temperature": np.full(rows.sum(), 18)}
            if (values := known.get(name.partition("_")[0])) is not None:
                for model in models:
                    hourly[f"{name}_{model}" if len(models) > 1 else name] = values.tolist()
        return Canned(body={"hourly": hourly})
