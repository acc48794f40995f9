"""The weather services and their terms. A new one is an entry here and a module that asks it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Service:
    module: str  # in `edgepv/weather/services/`; it is loaded only when a config names the service
    credit: str  # a line of text, a space and a link
    calls_per_day: int  # what the free or the smallest plan allows, or what is polite
    key: Literal["none", "optional", "required"] = "none"
    options: tuple[str, ...] = ()  # the keys of `[[weather]]` that only some services have


_OPENWEATHER = "Weather data provided by OpenWeather https://openweathermap.org/"

SERVICES: Mapping[str, Service] = {
    "open-meteo": Service(
        "open_meteo",
        "Based on weather data by Open-Meteo.com, CC BY 4.0, and in the UK and Ireland by the "
        "Met Office, CC BY-SA 4.0 https://open-meteo.com/",
        1000, "optional", ("models",),  # 10,000 are allowed, but a request can count as ten
    ),
    "met-norway": Service(
        "met_norway", "Based on data from MET Norway, CC BY 4.0 https://api.met.no/", 100
    ),
    "bright-sky": Service(
        "bright_sky",
        "Based on data from Deutscher Wetterdienst, through Bright Sky https://brightsky.dev/", 200,
    ),
    "nws": Service(
        "nws", "Based on data from the US National Weather Service https://www.weather.gov/", 200
    ),
    "tomorrow-io": Service(
        "tomorrow_io", "Powered by Tomorrow.io https://www.tomorrow.io/", 500, "required"
    ),
    "openweather": Service("openweather", _OPENWEATHER, 1000, "required"),
    "openweather-onecall": Service("openweather_onecall", _OPENWEATHER, 1000, "required"),
    "weatherbit": Service(
        "weatherbit", "Weather data by Weatherbit.io https://www.weatherbit.io/",
        50, "required", ("hours",),
    ),
    "accuweather": Service(
        "accuweather", "Weather data by AccuWeather https://www.accuweather.com/",
        500, "required", ("hours",),
    ),
    "forecast-solar": Service(
        "forecast_solar", "PV forecast by Forecast.Solar https://forecast.solar/",
        144, "optional",  # half of its 12 an hour, which the whole household shares
    ),
    "solcast": Service(
        "solcast", "PV forecast by Solcast https://solcast.com/", 10, "required", ("resource_ids",)
    ),
    "home-assistant": Service(
        "home_assistant", "PV forecasts from Home Assistant https://www.home-assistant.io/",
        200, "optional", ("models",),
    ),
}  # fmt: skip
