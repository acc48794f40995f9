"""The weather services of `config/weather_services.py`. Each module defines a `PROVIDER`."""

import importlib

from edgepv.config.weather_services import Service
from edgepv.weather.provider import Provider


def load_provider(service: Service) -> Provider:
    provider: Provider = importlib.import_module(f"{__name__}.{service.module}").PROVIDER
    return provider
