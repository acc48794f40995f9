from contextlib import ExitStack

import pytest

from edgepv.core.times import DAY_S
from edgepv.demo.open_meteo import encode
from edgepv.history.store import Store
from tests.support import weather_days
from tests.support.broker import Broker
from tests.support.daemon import START_S, Gateway, config_text
from tests.support.weather_server import Canned, WeatherServer


@pytest.fixture
def broker():
    with Broker() as running:
        yield running


@pytest.fixture
def make_gateway(tmp_path, broker):
    """Not yet started. Its `weather` answers with a fresh run, unless a test scripts otherwise."""
    with ExitStack() as stack:

        def make(more="", weather=True, history_days=0, text=None, **options):
            server = stack.enter_context(WeatherServer())
            text = config_text(broker, server.url if weather else None, more, **(text or {}))
            gateway = stack.enter_context(Gateway(tmp_path, broker, text, **options))
            gateway.weather = server
            gateway.fair = lambda _: Canned(200, encode([weather_days.run(gateway.now_s)]))
            server.script(gateway.fair)
            if history_days:
                span = (START_S - history_days * DAY_S, START_S)
                with Store(gateway.state, write=True) as store:
                    history = [weather_days.readings(*span)], weather_days.runs(*span)
                    store.record(*history, clock_s=START_S)
            return gateway

        yield make


@pytest.fixture
def gateway(make_gateway):
    """Running, with weather."""
    made = make_gateway()
    made.start()
    return made
