"""The blueprints, started by their own triggers as Home Assistant's clock is moved on."""

from dataclasses import replace
from datetime import date

import pytest
import yaml

from edgepv.core.notice import Notice
from edgepv.core.times import format_time, parse_time
from tests.support.broker import wait_until
from tests.support.integration import action, add, is_unavailable, readings, set_clock
from tests.support.kept_days import kept_day
from tests.support.snapshots import snapshot_at

RUNNING = {"entity_id": "input_boolean.running"}
START = [{"action": "input_boolean.turn_on", "target": RUNNING}]
STOP = [{"action": "input_boolean.turn_off", "target": RUNNING}]
EVENING = "2036-06-01T22:50+02:00"


@pytest.fixture
def entry_id(hass, stand_in):
    stand_in.snapshot = snapshot_at(EVENING, weather_until="2036-06-10")
    set_clock(hass, EVENING)
    return add(hass, stand_in.url)


@pytest.fixture
def use(hass, entry_id):
    def load(*automations):
        (hass.folder / "automations/all.yaml").write_text(yaml.safe_dump(list(automations)))
        hass.rest("services/automation/reload", {})

    def use(name, **inputs):
        load()
        hass.rest("services/input_boolean/turn_off", {"entity_id": "all"})
        blueprint = {"path": f"edgepv/{name}.yaml", "input": inputs}
        load({"id": "tried", "alias": "Tried", "use_blueprint": blueprint})
        assert hass.rest("states/automation.tried")["state"] == "on"

    yield use
    load()


def is_on(hass, name):
    return hass.rest(f"states/input_boolean.{name}")["state"] == "on"


def runs(hass):
    return hass.call("trace/list", domain="automation", item_id="tried")


def outcome_of(hass, cause):
    """Waits for the run that `cause` starts to end, and tells whether the appliance is on."""
    before = {run["run_id"] for run in runs(hass)}
    cause()
    wait_until(
        lambda: [r for r in runs(hass) if r["run_id"] not in before and r["state"] == "stopped"]
    )
    return is_on(hass, "running")


def at(hass, time):
    return outcome_of(hass, lambda: set_clock(hass, time))


def load_the_appliance(hass, time, use, entry_id):
    set_clock(hass, time)
    use("appliance_in_best_window", site=entry_id, waiting="input_boolean.loaded", start=START)
    toggle = {"entity_id": "input_boolean.loaded"}
    return outcome_of(hass, lambda: hass.rest("services/input_boolean/turn_on", toggle))


def test_an_appliance_waits_for_the_best_window(hass, use, entry_id):
    start_s = parse_time(action(hass, "get_best_window", duration="02:00")["start"])
    assert not load_the_appliance(hass, format_time(start_s - 1900), use, entry_id)
    assert not at(hass, format_time(start_s - 1800))
    set_clock(hass, format_time(start_s - 900))
    (waiting,) = wait_until(lambda: [r for r in runs(hass) if r["last_step"] == "action/3"])
    trace = hass.call("trace/get", domain="automation", item_id="tried", run_id=waiting["run_id"])
    assert trace["trace"]["action/3"][0]["result"]["delay"] == 900 and not is_on(hass, "running")

    assert load_the_appliance(hass, format_time(start_s - 1), use, entry_id)
    assert not is_on(hass, "loaded")
    assert not load_the_appliance(hass, "2036-06-02T16:30+02:00", use, entry_id), "it is too late"


def test_with_no_forecast_an_appliance_starts_just_in_time(hass, use, entry_id, home):
    home.expected_in_log = "more than a day old|edgepv is unavailable"
    assert not load_the_appliance(hass, "2036-06-03T15:20+02:00", use, entry_id)
    assert is_unavailable(hass) and not at(hass, "2036-06-03T15:30+02:00")
    assert load_the_appliance(hass, "2036-06-03T15:59:59+02:00", use, entry_id)


def test_the_battery_is_charged_before_a_poor_day_even_while_edgepv_restarts(
    hass, use, stand_in, home
):
    def charges(day="06-01", **inputs):
        set_clock(hass, f"2036-{day}T22:55+02:00")
        forecast = "sensor.edgepv_roof_tomorrow"
        use("charge_before_poor_day", forecast=forecast, start=START, stop=STOP, **inputs)
        return at(hass, f"2036-{day}T23:00+02:00")

    home.expected_in_log = "edgepv has no forecast"
    kwh, attributes = readings(hass)["sensor.edgepv_roof_tomorrow"]
    between_kwh = (kwh + attributes["p10_kwh"]) / 2
    stand_in.snapshot = None
    assert not charges(below_kwh=between_kwh)
    assert charges(below_kwh=between_kwh, cautious=True)
    assert charges(below_kwh=kwh + 1)
    assert not at(hass, "2036-06-02T06:00+02:00")
    assert not charges("06-03", below_kwh=999), "an unavailable sensor is no dark day"


def test_the_owner_is_told_once_of_a_fault_and_of_a_day_s_loss(hass, use, stand_in):
    def publish(**changes):
        stand_in.snapshot = replace(stand_in.snapshot, **changes)
        set_clock(hass, EVENING)

    def messages():
        found = hass.call("persistent_notification/get")
        return [" ".join(each["message"].split()) for each in found if "roof" in each["title"]]

    sensors = "binary_sensor.edgepv_roof_problem", "sensor.edgepv_roof_lost_yesterday"
    use("roof_loses_energy", problem=sensors[0], lost=sensors[1])
    for lost_kwh in (1, 7.5, 8):
        day = kept_day(0, first=date(2036, 5, 31), lost={"snow": lost_kwh})
        publish(recent_days=(day,), warnings=(Notice("snow", "Snow."),))
    for text in ("A sixth less.", "A fifth less."):
        publish(warnings=(Notice("underperforming", text),))
    wait_until(lambda: "A sixth less." in messages())
    assert [text[:37] for text in messages()] == [
        "The roof lost 7.5 kWh on 2036-05-31. ",
        "A sixth less.",
    ]
