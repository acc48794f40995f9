"""The services. A new one is a module here and a line in this table."""

from collections.abc import Mapping

from edgepv.weather.provider import Provider
from edgepv.weather.services import (
    accuweather,
    bright_sky,
    forecast_solar,
    met_norway,
    nws,
    open_meteo,
    openweather,
    solcast,
    tomorrow_io,
    weatherbit,
)

PROVIDERS: Mapping[str, Provider] = {
    provider.name: provider
    for provider in (
        open_meteo.PROVIDER,
        met_norway.PROVIDER,
        bright_sky.PROVIDER,
        nws.PROVIDER,
        tomorrow_io.PROVIDER,
        openweather.FIVE_DAYS,
        openweather.ONE_CALL,
        weatherbit.PROVIDER,
        accuweather.PROVIDER,
        forecast_solar.PROVIDER,
        solcast.PROVIDER,
    )
}
