"""Each consumer's rules, applied to what the real daemon sent through a real broker."""

import json
from types import SimpleNamespace

import pytest

from edgepv.core.times import HOUR_S, local_midnight, parse_time
from edgepv.demo.open_meteo import QuietHandler, listening
from tests.support import consumers
from tests.support.broker import Broker, free_port, wait_until
from tests.support.daemon import START_S, Gateway, codes, config_text
from tests.support.snapshots import ALL_OUTPUTS

NOW_S = START_S + HOUR_S
ZONE = "Europe/Amsterdam"
TOMORROW_S = local_midnight(NOW_S, ZONE, 1), local_midnight(NOW_S, ZONE, 2)


@pytest.fixture(scope="module")
def wire(tmp_path_factory):
    """After an hour of 2000 W, with every output switched on."""
    eos = SimpleNamespace(puts=[], status=200)

    class Eos(QuietHandler):
        def do_PUT(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            eos.puts.append((self.path, self.headers["Content-Type"], body))
            self.send(eos.status, b"")

    port = free_port()
    with Broker() as broker, listening(Eos) as eos_url:
        more = ALL_OUTPUTS.replace('"eos"', f'"eos"\nurl = "{eos_url}"') + f"[http]\nport = {port}"
        text = config_text(broker, more=more)
        with Gateway(tmp_path_factory.mktemp("ems"), broker, text) as gateway:
            gateway.start()
            gateway.produce(2000, slots=12)
            gateway.next("health")
            late = broker.client("#")  # an EMS that starts after the publication
            late.publish("mark", b"")
            late.next("mark")
            retained = {m.topic: m.payload for m in late.messages if m.retain and m.qos == 1}
            yield SimpleNamespace(
                gateway=gateway,
                retained=retained,
                summary=json.loads(retained["edgepv/roof/summary"]),
                url=f"http://127.0.0.1:{port}",
                eos=eos,
            )


def get(wire, path):
    status, headers, body = consumers.fetch(wire.url + path)
    assert (status, headers["Content-Type"]) == (200, "application/json")
    return body


def assert_right(wire, periods, past=True):
    assert wire.summary["tomorrow_kwh"] > 5
    tomorrow = consumers.kwh(periods, *TOMORROW_S)
    assert tomorrow == pytest.approx(wire.summary["tomorrow_kwh"], abs=0.01)
    if past:
        assert consumers.kwh(periods, START_S, NOW_S) == pytest.approx(2.0, abs=0.001)


def test_our_own_forecast(wire):
    slots = json.loads(wire.retained["edgepv/roof/forecast"])["slots"]
    assert_right(wire, [(parse_time(slot["start"]), 900, slot["power_w"]) for slot in slots])


def test_evcc(wire):
    assert_right(wire, consumers.evcc(wire.retained["edgepv/roof/evcc"]))
    assert_right(wire, consumers.evcc(get(wire, "/evcc")))


def test_home_assistant_and_predbat(wire):
    entities = consumers.home_assistant(wire.retained)
    power_w, band = entities["sensor.edgepv_roof_power_now"]
    assert (power_w, band["p90_w"]) == (wire.summary["now_w"], wire.summary["now_p90_w"])
    assert entities["sensor.edgepv_roof_today"][0] == pytest.approx(wire.summary["today_kwh"], 1e-3)
    assert entities["sensor.edgepv_roof_skill"][0] is None
    assert_right(wire, consumers.predbat(entities))


@pytest.mark.parametrize("step_s", [900, 1800, 3600])
def test_emhass_directly_and_through_home_assistant(wire, step_s):
    entities = consumers.home_assistant(wire.retained)
    attributes = {}
    for name in ("emhass", "emhass_p10"):
        attributes |= entities[f"sensor.edgepv_roof_{name}"][1]
    for payload in (wire.retained["edgepv/roof/emhass"], json.dumps(attributes)):
        assert_right(wire, consumers.emhass(payload, NOW_S, ZONE, step_s), past=False)


def test_predbat_over_solcasts_routes(wire):
    (site,) = json.loads(get(wire, "/rooftop_sites?format=json&api_key=hush"))["sites"]
    rows = []
    for kind in ("estimated_actuals", "forecasts"):
        path = f"/rooftop_sites/{site['resource_id']}/{kind}?format=json&api_key=hush&hours=168"
        rows += json.loads(get(wire, path))[kind]
    assert_right(wire, consumers.solcast(rows))
    assert len(json.loads(get(wire, "/rooftop_sites/roof/forecasts?hours=6"))["forecasts"]) == 12
    assert consumers.fetch(f"{wire.url}/rooftop_sites/other/forecasts")[0] == 404
    assert "hush" not in wire.gateway.log


def test_prometheus(wire):
    samples = consumers.prometheus(consumers.fetch(f"{wire.url}/metrics")[2].decode())
    tomorrow = samples['edgepv_forecast_joules{site="roof",period="tomorrow",estimate="mean"}']
    assert tomorrow == pytest.approx(3.6e6 * wire.summary["tomorrow_kwh"])
    assert samples['edgepv_measured_watts{site="roof"}'] == 2000


def test_eos_is_sent_the_forecast_and_its_refusal_is_a_warning(wire):
    path = "/v1/prediction/import/PVForecastImport"
    body = wire.retained["edgepv/roof/eos"]
    wait_until(lambda: (path, "application/json", body) in wire.eos.puts)
    assert_right(wire, consumers.eos(body))

    def warns():
        wire.gateway.produce(2000)
        return "output_failed" in codes(wire.gateway.next("health"))

    wire.eos.status = 404
    wait_until(warns)
    wire.eos.status = 200
    wait_until(lambda: not warns())
