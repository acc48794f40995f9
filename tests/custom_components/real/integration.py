"""Setting the integration up, and its sensors beside those of MQTT discovery."""

import json
from datetime import datetime

import pytest
import yaml

from edgepv.outputs.ems.discovery import DAYS
from tests.support import consumers
from tests.support.broker import free_port, wait_until
from tests.support.daemon import SITE
from tests.support.integration import (
    FLOWS,
    TODAY,
    accept_discovery,
    add,
    dashboard,
    platforms,
    readings,
    reload,
    repairs,
    sensors,
    set_clock,
)
from tests.support.manual import blocks, page, sections
from tests.support.snapshots import snapshot_at

ACTION, WINDOW = blocks(sections(page("owner/ems/home-assistant.md"))["Actions"], "yaml")
DISCOVERY = '[[output]]\nformat = "home-assistant"\n'
EMHASS = '[[output]]\nformat = "emhass"\n'


def test_a_gateway_on_the_broker_is_discovered_and_followed(hass, daemon):
    entry_id = accept_discovery(hass)
    assert readings(hass)[TODAY][0] == pytest.approx(
        daemon.latest("summary")["today_kwh"], abs=0.01
    )
    assert hass.add_integration("edgepv", {"url": daemon.url})["reason"] == "already_configured"

    assert "config_azimuth" not in repairs(hass)
    reload(daemon, daemon.text.replace("azimuth = 180", "azimuth = 0"))
    assert "south" in wait_until(lambda: repairs(hass).get("config_azimuth"))["message"].lower()
    reload(daemon, daemon.text)
    wait_until(lambda: "config_azimuth" not in repairs(hass))

    before = readings(hass)
    daemon.stop()
    set_clock(hass, None)
    assert readings(hass)[TODAY] == before[TODAY] and dashboard(hass, entry_id)


def test_the_forecast_outlasts_a_restart_of_home_assistant_without_the_daemon(hass, daemon):
    entry_id = add(hass, daemon.url)
    before, hours = readings(hass), dashboard(hass, entry_id)
    daemon.stop()
    hass.stop()
    hass.start()
    for name in ("sensor.edgepv_roof_day_6", "sensor.edgepv_roof_issued"):
        assert readings(hass)[name][0] in [state for state, _ in before.values()]
    assert dashboard(hass, entry_id) == hours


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
    noon_s = datetime.fromisoformat(slots[144]["start"]).timestamp()
    (noon_wh,) = (wh for start_s, _, wh in hours if start_s == noon_s)
    assert noon_wh == pytest.approx(sum(slot["power_w"] for slot in slots[144:148]) / 4)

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
    steps[0] = yaml.safe_load(WINDOW) | {"response_variable": "forecast"}
    window = hass.call("execute_script", sequence=steps)["response"]
    assert window["p10_kwh"] < window["kwh"] < window["p90_kwh"]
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
            assert attributes.get(key) == pytest.approx(ours[name][1].get(key), abs=0.01), name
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
    wait_until(
        lambda: {name.partition(".")[2].split("_")[1] for name in sensors(hass)} == {"barn"},
        "the new name",
    )


def test_the_sensors_of_mqtt_discovery_outlast_a_stop_of_the_daemon(hass, daemon):
    reload(daemon, daemon.text + DISCOVERY)
    before = readings(hass)
    daemon.stop()
    hass.rest(
        "services/mqtt/publish",
        {
            "topic": "edgepv/roof/home-assistant/day_7",
            "payload": json.dumps(
                {"kwh": 77, "p10_kwh": 1, "p90_kwh": 99, "basis": "season", "detailedForecast": []}
            ),
        },
    )
    wait_until(lambda: sensors(hass)["sensor.edgepv_roof_day_7"]["state"] == "77", "all before it")
    assert readings(hass)[TODAY] == before[TODAY]
    daemon.start()


def test_a_wrong_address_is_named_and_a_new_one_is_taken(hass, daemon, stand_in):
    stand_in.snapshot = snapshot_at("2027-06-01T08:00Z", SITE.replace("roof", "barn"))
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


# These times are after the fixed clock's: Home Assistant calls a forecast of the past stale.
@pytest.mark.parametrize(
    ("now", "place", "half_hours"),
    [
        ("2027-10-30T10:00Z", (52.0, 5.0, "Europe/Amsterdam"), 50),
        ("2027-06-01T18:10Z", (27.7, 85.3, "Asia/Kathmandu"), 48),
        ("2027-01-10T01:00Z", (-36.8, 174.7, "Pacific/Auckland"), 48),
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
    stand_in.snapshot = snapshot_at("2027-06-01T08:00Z")
    stand_in.edit = lambda body: json.dumps(json.loads(body) | {"warnings": warnings}).encode()
    add(hass, stand_in.url)
    (shown,) = repairs(hass).values()
    assert (shown["text"], shown["message"]) == ("meter", r"a/\#: \<b\>\[x\](y) \*z\*")
