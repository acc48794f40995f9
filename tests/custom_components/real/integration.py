"""The integration and MQTT discovery in one real Home Assistant, with a real daemon and broker."""

import json
import re
import signal
import time
from contextlib import contextmanager
from datetime import date, datetime
from types import SimpleNamespace

import pytest
import requests
import yaml

from edgepv.core.times import HOUR_S, SLOT_S, floor_to, format_time
from edgepv.demo.open_meteo import QuietHandler, listening
from edgepv.outputs import http
from edgepv.outputs.ems.home_assistant import DAYS
from tests.support import consumers
from tests.support.broker import Broker, free_port, wait_until
from tests.support.daemon import SITE, Gateway, config_text
from tests.support.home_assistant import ROOT, HomeAssistant
from tests.support.manual import blocks, page
from tests.support.snapshots import snapshot_at

ACTION, AUTOMATION = blocks(page("owner/ems/home-assistant.md"), "yaml")
DISCOVERY = '[[output]]\nformat = "home-assistant"\n'
EMHASS = '[[output]]\nformat = "emhass"\n'
TODAY = "sensor.edgepv_roof_today"
OURS = "edgepv|mqtt|template|sensor|automation"  # the rest of its log is of ffmpeg and the like
FLOWS = "config/config_entries/flow"
# Home Assistant calls a forecast of the past stale, but not one of the future.
NEXT_YEAR = time.gmtime().tm_year + 1


@pytest.fixture(scope="module")
def broker():
    with Broker() as broker:
        yield broker


@pytest.fixture(scope="module")
def hass(tmp_path_factory, broker):
    switch = {"name": "Battery grid charge", "optimistic": True, "turn_on": [], "turn_off": []}
    more = {"automation": [yaml.safe_load(AUTOMATION)], "template": [{"switch": [switch]}]}
    folder, integration = tmp_path_factory.mktemp("hass"), ROOT / "custom_components/edgepv"
    with HomeAssistant(folder, [integration], yaml.safe_dump(more)) as hass:
        other = {"set_client_cert": False, "set_ca_cert": "off", "transport": "tcp"}
        answer = {"broker": "127.0.0.1", "port": broker.port, "other_settings": other}
        assert hass.add_integration("mqtt", answer)["type"] == "create_entry"
        yield hass


@pytest.fixture(scope="module")
def daemon(tmp_path_factory, broker):
    port = free_port()
    text = config_text(broker, more=f"[http]\nport = {port}\n")
    with Gateway(
        tmp_path_factory.mktemp("roof"), broker, text, floor_to(time.time(), SLOT_S)
    ) as it:
        it.text, it.url = text, f"http://127.0.0.1:{port}"
        yield it


@pytest.fixture(autouse=True)
def home(hass, daemon):
    """Each test starts with a plain daemon and no entry, and must leave the log quiet."""
    if daemon.pid is None:
        daemon.config.write_text(daemon.text)
        daemon.start()
    home = SimpleNamespace(expected_in_log="$^")
    start = len(hass.log)
    yield home
    for entry in hass.call("config_entries/get", domain="edgepv"):
        url = f"http://127.0.0.1:8123/api/config/config_entries/entry/{entry['entry_id']}"
        requests.delete(url, headers={"Authorization": f"Bearer {hass.token}"}, timeout=90)
    if daemon.pid and daemon.config.read_text() != daemon.text:
        reload(daemon, daemon.text)
    wait_until(lambda: not sensors(hass), "the sensors to go")
    complaints = re.findall(f"^.* (?:WARNING|ERROR) .*(?:{OURS}).*", hass.log[start:], re.MULTILINE)
    expected = f"not been tested by Home Assistant|{home.expected_in_log}"
    assert [line for line in complaints if not re.search(expected, line)] == []


@pytest.fixture
def stand_in():
    """A gateway that serves `stand_in.snapshot`, after `stand_in.edit` has changed each reply."""
    gateway = SimpleNamespace(snapshot=None, edit=lambda body: body)

    class Handler(QuietHandler):
        def do_GET(self):
            self.send(200, gateway.edit(http.answer(gateway.snapshot, self.path)[2]))

    with listening(Handler) as gateway.url:
        yield gateway


def reload(daemon, text):
    daemon.config.write_text(text)
    daemon.drain()
    daemon.signal(signal.SIGHUP)
    daemon.advance(0)


def add(hass, url):
    step = hass.add_integration("edgepv", {"url": url})
    assert step["type"] == "create_entry", step
    return step["result"]["entry_id"]


def sensors(hass):
    states = hass.call("get_states")
    return {each["entity_id"]: each for each in states if "sensor.edgepv" in each["entity_id"]}


def platforms(hass):
    entries = hass.call("config/entity_registry/list")
    return {
        each["entity_id"]: each["platform"] for each in entries if "edgepv" in each["entity_id"]
    }


def readings(hass):
    """Once every day has a state."""

    def known():
        found = sensors(hass)
        days = [found.get(f"sensor.edgepv_roof_{day}") for day in DAYS]
        if not all(days) or "unavailable" in {each["state"] for each in found.values()}:
            return None
        return all("detailedForecast" in day["attributes"] for day in days[:4]) and found

    return {
        name: (None if each["state"] == "unknown" else float(each["state"]), each["attributes"])
        for name, each in wait_until(known, "the sensors").items()
    }


def poll(hass, until):
    """Without waiting for the next minute."""

    def holds():
        hass.rest("services/homeassistant/update_entity", {"entity_id": TODAY})
        return until()

    wait_until(holds)


def is_unavailable(hass):
    return {each["state"] for each in sensors(hass).values()} == {"unavailable"}


def dashboard(hass, entry_id):
    source = {"type": "solar", "stat_energy_from": "portal:pv"}
    sources = [source | {"config_entry_solar_forecast": [entry_id]}]
    hass.call("energy/save_prefs", energy_sources=sources)
    hours = hass.call("energy/solar_forecast").get(entry_id, {"wh_hours": {}})["wh_hours"]
    return [(datetime.fromisoformat(start).timestamp(), HOUR_S, wh) for start, wh in hours.items()]


def repairs(hass):
    issues = hass.call("repairs/list_issues")["issues"]
    found = (issue["translation_placeholders"] for issue in issues if issue["domain"] == "edgepv")
    return {each["code"]: each["message"] for each in found}


def accept_discovery(hass):
    def offers():
        flows = hass.call("config_entries/flow/progress")
        return [flow for flow in flows if flow["context"].get("unique_id") == "roof"]

    (flow,) = wait_until(offers, "discovery")
    return hass.rest(f"{FLOWS}/{flow['flow_id']}", {})["result"]["entry_id"]


def charges(hass):
    switch = {"entity_id": "switch.battery_grid_charge"}
    hass.rest("services/switch/turn_off", switch)
    automation = "automation.charge_from_the_grid_before_a_dull_day"
    hass.rest("services/automation/trigger", {"entity_id": automation, "skip_condition": False})
    return hass.rest("states/switch.battery_grid_charge")["state"] == "on"


@contextmanager
def stopped(hass, daemon):
    daemon.stop()
    wait_until(lambda: is_unavailable(hass), "unavailable sensors")
    yield
    daemon.start()
    wait_until(lambda: "unavailable" not in {each["state"] for each in sensors(hass).values()})


def test_a_gateway_on_the_broker_is_discovered_and_followed(hass, daemon):
    entry_id = accept_discovery(hass)
    assert readings(hass)[TODAY][0] == pytest.approx(
        daemon.latest("summary")["today_kwh"], abs=0.01
    )
    assert hass.add_integration("edgepv", {"url": daemon.url})["reason"] == "already_configured"

    assert "config_azimuth" not in repairs(hass)
    reload(daemon, daemon.text.replace("azimuth = 180", "azimuth = 0"))
    assert "south" in wait_until(lambda: repairs(hass).get("config_azimuth")).lower()
    reload(daemon, daemon.text)
    wait_until(lambda: "config_azimuth" not in repairs(hass))

    with stopped(hass, daemon):
        assert dashboard(hass, entry_id) == []
    hass.stop()
    hass.start()
    assert readings(hass) and dashboard(hass, entry_id)


def test_the_dashboard_the_sensors_and_the_action_give_the_daemons_forecast(hass, daemon):
    entry_id = add(hass, daemon.url.removeprefix("http://"))
    summary, slots = daemon.latest("summary"), daemon.latest("forecast")["slots"]
    snapshot = snapshot_at(summary["issued"], SITE)
    tomorrow_s = snapshot.midnight_s(1), snapshot.midnight_s(2)
    expected = pytest.approx(summary["tomorrow_kwh"], abs=0.01)
    assert summary["tomorrow_kwh"] > 1

    assert "edgepv" in hass.call("energy/info")["solar_forecast_domains"]
    hours = dashboard(hass, entry_id)
    assert consumers.kwh(hours, *tomorrow_s) == expected
    assert hours[36][0] == datetime.fromisoformat(slots[144]["start"]).timestamp()
    assert hours[36][2] == pytest.approx(sum(slot["power_w"] for slot in slots[144:148]) / 4)

    entities = readings(hass)
    assert consumers.kwh(consumers.predbat(entities), *tomorrow_s) == expected
    for name, day in zip(DAYS, summary["days"], strict=True):
        kwh, attributes = entities[f"sensor.edgepv_roof_{name}"]
        assert kwh == pytest.approx(day["kwh"], abs=0.01)
        assert (attributes["p90_kwh"], attributes["basis"]) == (day["p90_kwh"], "season")
    assert entities[TODAY][1]["detailedForecast"][10]["past_weather"] is True

    steps = [yaml.safe_load(ACTION), {"stop": "done", "response_variable": "forecast"}]
    answer = hass.call("execute_script", sequence=steps)["response"]
    assert datetime.fromisoformat(answer["slots"][0]["start"]).timestamp() == tomorrow_s[0]
    span = {"start": slots[4]["start"].replace(":00Z", ":30Z"), "end": slots[6]["start"]}
    answer = hass.rest("services/edgepv/get_forecast?return_response", span)["service_response"]
    assert answer["slots"] == [s | {"start": s["start"][:-1] + "+00:00"} for s in slots[4:6]]

    report = hass.rest(f"diagnostics/config_entry/{entry_id}")["data"]
    assert report["summary"]["today_kwh"] == summary["today_kwh"]
    assert "127.0.0.1" not in json.dumps(report)


def test_mqtt_discovery_takes_the_sensors_over_and_gives_them_back(hass, daemon, home):
    # Of one second under the id with a suffix; the second comes once statistics were compiled.
    home.expected_in_log = "Cannot migrate history|Cannot rename statistic_id"
    entry_id = add(hass, daemon.url)
    ours = readings(hass)
    assert platforms(hass) == dict.fromkeys(ours, "edgepv")

    reload(daemon, daemon.text + DISCOVERY)
    wait_until(lambda: platforms(hass) == dict.fromkeys(ours, "mqtt"), "one sensor of each")
    wait_until(lambda: sensors(hass).keys() == ours.keys())
    for name, (state, attributes) in readings(hass).items():
        assert state == pytest.approx(ours[name][0], abs=0.01), name
        for key in ("friendly_name", "unit_of_measurement", "p10_w", "p90_kwh", "basis"):
            assert attributes.get(key) == ours[name][1].get(key), name
    wait_until(lambda: dashboard(hass, entry_id))

    reload(daemon, daemon.text)
    wait_until(lambda: platforms(hass) == dict.fromkeys(ours, "edgepv"), "our own again")


def test_removing_an_output_or_renaming_the_site_leaves_no_sensor_and_no_complaint(hass, daemon):
    reload(daemon, daemon.text + DISCOVERY + EMHASS)
    wait_until(lambda: "sensor.edgepv_roof_emhass_p10" in sensors(hass))
    readings(hass)
    reload(daemon, daemon.text + DISCOVERY)
    wait_until(lambda: not any("emhass" in name for name in sensors(hass)), "EMHASS's to go")
    assert TODAY in sensors(hass)
    reload(daemon, daemon.text.replace('"roof"', '"barn"') + DISCOVERY)
    wait_until(lambda: {name.split("_")[1] for name in sensors(hass)} == {"barn"}, "the new name")


def test_the_manuals_automation_charges_before_a_dull_day_and_not_when_edgepv_is_down(hass, daemon):
    reload(daemon, daemon.text.replace("kwp = 5", "kwp = 0.5") + DISCOVERY)
    readings(hass)
    assert charges(hass)
    with stopped(hass, daemon):
        assert not charges(hass)


def test_the_manuals_automation_does_not_charge_before_a_bright_day(hass, stand_in):
    stand_in.snapshot = snapshot_at(f"{NEXT_YEAR}-06-01T08:00Z")
    stand_in.edit = lambda body: re.sub(rb'(?<=p10_kwh":)[\d.]+', b"20", body)
    add(hass, stand_in.url)
    assert readings(hass)["sensor.edgepv_roof_tomorrow"][1]["p10_kwh"] == 20
    assert not charges(hass)


def test_a_wrong_address_is_named_and_a_new_one_is_taken(hass, daemon, stand_in):
    stand_in.snapshot = snapshot_at(f"{NEXT_YEAR}-06-01T08:00Z", SITE.replace("roof", "barn"))
    for url, edit, error in (
        ("ftp://127.0.0.1", None, "invalid_url"),
        ("127.0.0.1:port", None, "invalid_url"),
        (f"127.0.0.1:{free_port()}", None, "cannot_connect"),
        (stand_in.url, lambda body: b"<html>", "not_edgepv"),
        (stand_in.url, lambda body: b"[]", "not_edgepv"),
        (stand_in.url, lambda body: body + b" " * 2**20, "not_edgepv"),
        (stand_in.url, lambda body: body.replace(b'"schema":1', b'"schema":2'), "not_edgepv"),
        (stand_in.url, lambda body: body.replace(b'"power_w":0', b'"power_w":null'), "not_edgepv"),
    ):
        stand_in.edit = edit
        assert hass.add_integration("edgepv", {"url": url})["errors"] == {"base": error}
    stand_in.edit = lambda body: body
    entry_id = add(hass, daemon.url)
    for url, reason in (
        (stand_in.url, "other_site"),
        (f" {daemon.url}/ ", "reconfigure_successful"),
    ):
        flow = hass.rest(FLOWS, {"handler": "edgepv", "entry_id": entry_id})
        assert hass.rest(f"{FLOWS}/{flow['flow_id']}", {"url": url})["reason"] == reason


def test_a_stale_forecast_is_unavailable(hass, stand_in, home):
    home.expected_in_log = "The latest forecast is from|edgepv is unavailable"
    stand_in.snapshot = snapshot_at(format_time(time.time() - 20 * 60))
    entry_id = add(hass, stand_in.url)
    assert readings(hass) and dashboard(hass, entry_id)
    stand_in.snapshot = snapshot_at(format_time(time.time() - 31 * 60))
    poll(hass, lambda: is_unavailable(hass))
    assert dashboard(hass, entry_id) == []
    with pytest.raises(AssertionError, match="no current forecast"):
        hass.call("call_service", domain="edgepv", service="get_forecast", return_response=True)


def last_saturday_of_october():
    return next(day for n in range(24, 31) if (day := date(NEXT_YEAR, 10, n)).weekday() == 5)


@pytest.mark.parametrize(
    ("now", "place", "half_hours"),
    [
        (f"{last_saturday_of_october()}T10:00Z", (52.0, 5.0, "Europe/Amsterdam"), 50),
        (f"{NEXT_YEAR}-06-01T18:10Z", (27.7, 85.3, "Asia/Kathmandu"), 48),
        (f"{NEXT_YEAR}-01-10T01:00Z", (-36.8, 174.7, "Pacific/Auckland"), 48),
    ],
    ids=["clock change", "a quarter-hour zone", "past the date line"],
)
def test_days_are_the_sites_own_even_without_the_week(hass, stand_in, now, place, half_hours):
    """edgepv 0.1.0 publishes no `days`."""
    site = SITE
    for old, new in zip(("52.0", "5.0", "Europe/Amsterdam"), place, strict=True):
        site = site.replace(old, str(new))
    stand_in.snapshot = snapshot = snapshot_at(now, site)
    stand_in.edit = lambda body: body.replace(b'"days":[', b'"other":[')
    add(hass, stand_in.url)
    kwh, attributes = readings(hass)["sensor.edgepv_roof_tomorrow"]
    energy = snapshot.forecast.energy(snapshot.midnight_s(1), snapshot.midnight_s(2))
    assert (kwh, attributes["p10_kwh"]) == pytest.approx((energy.kwh, energy.p10_kwh), abs=0.01)
    rows = attributes["detailedForecast"]
    assert datetime.fromisoformat(rows[0]["period_start"]).timestamp() == snapshot.midnight_s(1)
    assert len(rows) == half_hours


def test_a_warnings_text_stays_text_and_one_that_needs_nothing_is_no_repair(hass, stand_in):
    warnings = [
        {"code": "meter_unreadable", "message": "a/#: <b>[x](y) *z*"},
        {"code": "snow", "message": "Snow."},
    ]
    stand_in.snapshot = snapshot_at(f"{NEXT_YEAR}-06-01T08:00Z")
    stand_in.edit = lambda body: json.dumps(json.loads(body) | {"warnings": warnings}).encode()
    add(hass, stand_in.url)
    assert repairs(hass) == {"meter_unreadable": r"a/\#: \<b\>\[x\](y) \*z\*"}
