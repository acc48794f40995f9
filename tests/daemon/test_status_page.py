"""What the running daemon serves over HTTP: its past days, its meter's state, and a lost clock."""

import json
import re

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.outputs import http
from tests.support.broker import wait_until
from tests.support.consumers import fetch
from tests.support.daemon import START_S, codes

HTTP = '[[output]]\nformat = "evcc"\n[http]\nport = 0\n'


def getter(gateway):
    url = gateway.log.partition("status page: ")[2].split()[0]

    def get(route=""):
        status, _, body = fetch(url + route)
        return status, body.decode()

    return get


def test_a_day_that_the_daemon_lived_through_gets_its_page(make_gateway):
    gateway = make_gateway(HTTP)
    gateway.start()
    get = getter(gateway)
    gateway.produce(2400, slots=12)
    assert ">All is well<" in get()[1]
    gateway.advance(600)
    assert ">No reading<" in get()[1] and "gives no reading at present" in get()[1]
    gateway.advance(600)
    assert ">1 warning<" in get()[1]

    gateway.advance(DAY_S - 4 * HOUR_S)
    wait_until(
        lambda: gateway.advance(1) or "The readings have a gap" in get("history/2026-06-01")[1]
    )
    assert re.search(r"Made</h2></header><p><b>2\.[4-6]</b> kWh", get("history/2026-06")[1])
    assert 'href="history/2026-06-01"' in get()[1]
    assert get("roof")[0] == 200
    assert not {"html.entities", "http.server"} & set(gateway.ask("modules"))


def test_no_old_forecast_is_served_while_the_clock_is_unset(make_gateway):
    gateway = make_gateway(HTTP)
    gateway.start(prelude=f"import {http.__name__} as http; http.FIRST_FORECAST_WAIT_S = 0")
    get = getter(gateway)
    gateway.set_clock(0)
    for route in ("", "evcc", "summary", "metrics"):
        status, text = get(route)
        assert status == 503 and "The clock says 1970" in text
    assert codes(json.loads(get("health")[1])) == {"clock_unset"}
    gateway.set_clock(START_S)
    assert {get(route)[0] for route in ("", "evcc", "summary", "metrics")} == {200}
    assert json.loads(get("health")[1])["days_learned"] is not None
