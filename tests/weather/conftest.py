import pytest

from tests.support.skies import fair_run
from tests.support.weather_server import WeatherServer


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("WEATHER_KEY", "s3cret/key")
    with WeatherServer([fair_run()]) as server:
        yield server
