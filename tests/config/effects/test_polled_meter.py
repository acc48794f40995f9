import threading

import pytest

from edgepv.core.times import HOUR_S, SLOT_S
from tests.support import devices
from tests.support.broker import DEADLINE_S, free_port, wait_until
from tests.support.devices import ModbusDevice, WebDevice, model, self_signed, sunspec_unit
from tests.support.home import covers

PAGES = {
    "fronius": devices.fronius(),
    "envoy": devices.envoy(),
    "shelly": devices.shelly({"pm1:0": {"apower": 3200}}),
    "opendtu": devices.opendtu(),
}


def at(home, device):
    return {"host": "127.0.0.1", "port": home.stack.enter_context(device).port}


def recorded(home, *tables):
    home.use({"meter": list(tables)})
    wait_until(lambda: None not in home.gateway.ask("meter_values")[: len(tables)])
    assert home.warnings() == {}
    return home.recorded()


def polled_until(home, code):
    return wait_until(lambda: home.wait(0) or home.warnings().get(code))


@covers("meter.host", "meter.port", *(f"meter.preset={name}" for name in PAGES))
@pytest.mark.parametrize("preset", PAGES)
def test_each_preset_is_read_by_its_host(home, preset):
    table = {"preset": preset, **at(home, WebDevice(PAGES[preset]))}
    assert recorded(home, table).power_w.tolist() == [3200]


@covers("meter.preset=sunspec", "meter.unit_id")
def test_a_throttled_sunspec_inverter_is_read(home):
    units = {n: sunspec_unit(model(103, W=n, W_SF=2, St=5)) for n in (1, 32)}
    readings = recorded(home, {"preset": "sunspec", "unit_id": 32, **at(home, ModbusDevice(units))})
    assert (readings.power_w.tolist(), readings.curtailed.tolist()) == ([3200], [True])


@covers("meter.batteries")
def test_a_solaredge_that_lacks_a_battery_which_it_should_have_gives_no_reading(home):
    unit = sunspec_unit(model(103, W=32, W_SF=2, St=4), maker="SolarEdge")
    home.use(
        {"meter": [{"preset": "sunspec", "batteries": 1, **at(home, ModbusDevice({1: unit}))}]}
    )
    assert "0 of its 1 batteries" in polled_until(home, "meter_silent")


@covers("meter.register", "meter.register_type", "meter.input_register", "meter.low_word_first")
def test_a_register_is_read(home):
    device = ModbusDevice({1: {5016: [1, 1]}}, inputs={5016: [0x86A0, 1]})
    keys = {"register_type": "int32", "input_register": True, "low_word_first": True, "scale": 0.01}
    assert recorded(home, {"register": 5016, **keys, **at(home, device)}).power_w.tolist() == [1000]


@covers("meter.url", "meter.token_file", "meter.verify_tls")
def test_a_url_is_read_with_its_token(home):
    device = WebDevice({"/s.json": {"site": {"pv_kw": 3.2}}}, self_signed(home.folder))
    home.stack.enter_context(device)
    home.write("credentials/token", "hunter2\n")
    table = {"url": f"{device.url}/s.json", "json_path": "site.pv_kw", "unit": "kW"}
    table |= {"token_file": "credentials/token", "verify_tls": False}
    assert recorded(home, table).power_w.tolist() == [3200]
    assert device.requests[0][1] == "Bearer hunter2" and "hunter2" not in home.gateway.log


@covers("meter.username", "meter.password_file", "meter.channel")
def test_a_shellys_channel_is_read_after_a_login(home):
    def status(request):
        known = request.headers["Authorization"] == "Basic bWU6cHc="  # me:pw
        return {"emeters": [{"power": 1}, {"power": 3200}]} if known else 401

    home.write("secret", "pw")
    table = {"preset": "shelly", "username": "me", "password_file": "secret", "channel": 1}
    assert recorded(home, table | at(home, WebDevice(devices.shelly(status, 1)))).power_w == [3200]


@covers("meter.poll_s")
def test_it_is_asked_again_so_soon(home):
    device = home.stack.enter_context(WebDevice({"/": 700.0}))
    home.use({"meter": [{"url": device.url, "poll_s": 1}]})
    wait_until(lambda: home.gateway.ask("meter_values") == [700])
    device.pages["/"] = 900.0
    wait_until(
        lambda: home.gateway.ask("meter_values") == [900], deadline_s=14
    )  # the default is 15


def test_a_slow_device_delays_no_publication(home):
    answer = threading.Event()
    device = home.stack.enter_context(WebDevice({"/": lambda _: answer.wait(DEADLINE_S) and 1.0}))
    home.stack.callback(answer.set)
    home.use({"meter": [{"url": device.url}]})
    wait_until(lambda: device.requests)
    home.wait(SLOT_S)
    assert home.gateway.next("health")["warnings"] == []  # before the request has timed out
    assert home.gateway.stop() == 0


def test_a_device_that_refuses_the_connection_is_a_fault_by_night_too(home):
    home.use({"meter": [{"preset": "sunspec", "host": "127.0.0.1", "port": free_port()}]})
    assert "refuses the connection" in polled_until(home, "meter_silent")
    home.wait(15 * HOUR_S)
    assert "meter_silent" in home.warnings()


def test_no_client_is_loaded_unless_a_table_names_it(home):
    home.use('[[meter]]\ntopic = "pv"')
    clients = {"edgepv.meter.modbus.client", "edgepv.meter.web.client", "pymodbus"}
    assert not clients & set(home.gateway.ask("modules"))


@pytest.mark.parametrize(("soc_pct", "curtailed"), [(50, False), (100, True)])
def test_a_preset_tells_curtailment_from_its_grid_meter_and_battery(home, soc_pct, curtailed):
    device = WebDevice(devices.fronius(900, 0, -400, soc_pct))
    table = {"preset": "fronius", "export_limit_kw": 0, **at(home, device)}
    assert bool(recorded(home, table).curtailed) == curtailed


@covers("meter.measures=curtailed")
def test_any_kind_gives_the_curtailed_state(home):
    where = at(home, ModbusDevice({1: {10: [700, 60]}}))
    state = {"register": 11, "measures": "curtailed", "curtailed_when": "<100"}
    assert recorded(home, where | {"register": 10}, where | state).curtailed.tolist() == [True]
