"""The kept forecast, the windows, the past and the card, with Home Assistant's clock held."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgepv.core.times import DAY_S, HOUR_S, format_time, parse_time
from edgepv.outputs import payloads
from tests.support import consumers
from tests.support.broker import wait_until
from tests.support.home_assistant import browser_at
from tests.support.integration import (
    APEXCHARTS_SERIES,
    TODAY,
    action,
    add,
    dashboard,
    is_unavailable,
    paste_cards,
    readings,
    repairs,
    sensors,
    set_clock,
)
from tests.support.kept_days import kept_day
from tests.support.snapshots import snapshot_at

MORNING = "2036-06-02T07:20Z"
MIDNIGHT_S = parse_time("2036-06-02T00:00+02:00")
ARRAYS = '[[array]]\nname = "Süd-West"\nkwp = 2\ntilt = 30\nazimuth = 225\n'
CARD = """
const find = node => node.localName === 'edgepv-card' ? node
  : [...node.children, ...(node.shadowRoot?.children ?? [])].map(find).find(Boolean);
const root = find(document.body)?.shadowRoot, line = root?.querySelector('.power');
const lines = [...root?.querySelectorAll('.grid') ?? []].map(each => each.getBBox().y);
return line && root.querySelector('.before') && {
  text: root.querySelector('.content').textContent,
  height: line.getBBox().height / (lines[0] - lines.at(-1)),
  top: [...root.querySelectorAll('text')].find(each => /kW/.test(each.textContent)).textContent,
};
"""


def serve(hass, stand_in, now, days=(), more=""):
    snapshot = snapshot_at(now, more=more, weather_until="2036-06-10")
    stand_in.snapshot = replace(snapshot, recent_days=tuple(days))
    set_clock(hass, now)
    return stand_in.snapshot


def state(hass, name):
    return readings(hass)[f"sensor.edgepv_roof_{name}"][0]


def day_before(number, **more):
    return kept_day(-number, first=date(2036, 6, 2), **more)


def test_the_last_forecast_moves_on_with_the_clock_until_it_is_a_day_old(hass, stand_in, home):
    home.expected_in_log = "edgepv has no forecast|edgepv is unavailable"
    snapshot = serve(hass, stand_in, "2036-06-02T20:55Z", [day_before(1)])
    entry_id = add(hass, stand_in.url)
    tomorrow, third = state(hass, "tomorrow"), state(hass, "day_3")
    window = state(hass, "best_window_tomorrow")
    stand_in.snapshot = None
    set_clock(hass, "2036-06-02T21:50Z")
    assert (state(hass, "tomorrow"), state(hass, "power_now"), repairs(hass)) == (tomorrow, 0, {})

    set_clock(hass, "2036-06-03T08:00Z")
    now_s = parse_time("2036-06-03T08:00Z")
    assert repairs(hass)["not_renewed"]["issued"] == "2036-06-02 22:55"
    assert parse_time(state(hass, "issued")) == snapshot.now_s
    days = "today", "tomorrow", "day_7", "best_window_today", "lost_yesterday"
    assert [state(hass, name) for name in days] == [tomorrow, third, None, window, None]
    assert state(hass, "power_now") == round(snapshot.forecast.slots(900, now_s).power_w[0])
    left = snapshot.forecast.energy(now_s, snapshot.midnight_s(2))
    assert state(hass, "remaining_today") == pytest.approx(left.kwh, abs=0.01)
    assert parse_time(action(hass, "get_forecast")["slots"][0]["start"]) == snapshot.midnight_s(1)

    set_clock(hass, "2036-06-03T21:00Z")
    assert is_unavailable(hass) and "not_renewed" in repairs(hass)
    assert all(start_s <= snapshot.now_s for start_s, *_ in dashboard(hass, entry_id))
    with pytest.raises(AssertionError, match="no current forecast"):
        action(hass, "get_forecast")
    serve(hass, stand_in, "2036-06-03T21:05Z")
    assert readings(hass) and repairs(hass) == {}


def test_each_day_that_has_a_sensor_has_its_slots(hass, stand_in):
    snapshot = serve(hass, stand_in, MORNING)
    add(hass, stand_in.url)
    start, end = (format_time(snapshot.midnight_s(days)) for days in (5, 6))
    slots = action(hass, "get_forecast", start=start, end=end)["slots"]
    assert sum(s["power_w"] for s in slots) / 4000 == pytest.approx(state(hass, "day_6"), abs=0.01)
    assert len(slots) == 96 and state(hass, "day_6") > 1


def test_the_best_window_of_any_length_is_the_daemons_with_nearly_its_band(hass, stand_in, home):
    home.expected_in_log = "No window of|The duration must"
    snapshot = serve(hass, stand_in, MORNING)
    add(hass, stand_in.url)
    day = {"earliest_start": format_time(snapshot.midnight_s(1))}
    for name, theirs in payloads.summary(snapshot)["best_windows"]["tomorrow"].items():
        ours = action(hass, "get_best_window", duration={"hours": name[0]}, **day)
        assert parse_time(ours.pop("start")) == parse_time(theirs.pop("start"))
        assert parse_time(ours.pop("end")) == parse_time(theirs.pop("end"))
        assert ours == pytest.approx(theirs, abs=0.005)
    for minutes in (20, 100, 150, 300, 480):
        ours = action(hass, "get_best_window", duration={"minutes": minutes}, **day)
        start_s, end_s = parse_time(ours.pop("start")), parse_time(ours.pop("end"))
        assert end_s - start_s == 60 * minutes
        exact = vars(snapshot.forecast.energy(start_s, end_s))
        assert ours == pytest.approx(exact, abs=0.03 * exact["kwh"])

    early = {"earliest_start": "2036-06-01 06:00", "latest_end": "2036-06-02 10:40"}
    assert action(hass, "get_best_window", duration="01:00", **early)["start"][11:16] == "07:30"
    for data, error in (
        ({"duration": "01:30", **early}, "no_window"),
        ({"duration": 3}, "bad_dur"),
    ):
        with pytest.raises(AssertionError, match=error):
            action(hass, "get_best_window", **data)


def test_the_dashboard_and_the_statistics_keep_what_was_forecast(hass, stand_in):
    def sums_kwh():
        span = {"start_time": "2036-05-01T00:00Z", "period": "day", "types": ["change"]}
        found = hass.call("recorder/statistics_during_period", statistic_ids=[name], **span)
        return [round(row["change"], 2) for row in found.get(name, ())]

    name = "edgepv:roof_forecast"
    hass.call("recorder/clear_statistics", statistic_ids=[name])
    serve(hass, stand_in, MORNING, [day_before(1, expected_kwh=5, forecast_kwh=21)])
    entry_id = add(hass, stand_in.url)
    wait_until(lambda: sums_kwh()[:1] == [21], "yesterday")
    # An import brings an earlier day, and later the daemon no longer publishes either.
    serve(hass, stand_in, "2036-06-02T07:25Z", [day_before(2, forecast_kwh=9), day_before(1)])
    wait_until(lambda: sums_kwh()[:2] == [9, 21], "the earlier day")
    serve(hass, stand_in, "2036-06-03T07:20Z", [day_before(0, forecast_kwh=14)])
    wait_until(lambda: sums_kwh()[:3] == [9, 21, 14], "the next day")
    hours = dashboard(hass, entry_id)
    starts_s = MIDNIGHT_S + DAY_S * np.array([-2, -1, 0])
    assert [consumers.kwh(hours, each, each + DAY_S) for each in starts_s] == [9, 21, 14]


def test_arrays_and_losses_have_sensors_and_the_device_links_to_the_status_page(hass, stand_in):
    lost = [day_before(2, lost={"snow": 3}), day_before(1, lost={"outage": 8, "shade": 1})]
    summary = payloads.summary(serve(hass, stand_in, MORNING, lost, ARRAYS))
    add(hass, stand_in.url)
    kwh, attributes = readings(hass)["sensor.edgepv_roof_array_sud_west_tomorrow"]
    assert kwh == summary["arrays"][1]["tomorrow_kwh"]
    assert attributes["friendly_name"] == "edgepv roof Array Süd-West tomorrow"
    names = "expected_yesterday", "lost_yesterday", "lost_last_30_days", "peak_power_today"
    peak = summary["peaks"]["today"]
    assert [state(hass, name) for name in names] == [20, 8, 11, peak["power_w"]]
    assert parse_time(state(hass, "peak_time_today")) == parse_time(peak["start"])
    devices = hass.call("config/device_registry/list")
    assert [d["configuration_url"] for d in devices if d["name"] == "edgepv roof"] == [stand_in.url]
    serve(hass, stand_in, "2036-06-02T07:25Z")
    wait_until(lambda: not any("array" in name for name in sensors(hass)), "the arrays' to go")
    assert readings(hass)


def test_two_forecasts_of_the_same_panels_on_the_dashboard_raise_a_repair(hass, stand_in):
    def tick(*entries):
        sources = [
            {
                "type": "solar",
                "stat_energy_from": f"sensor.pv_{n}",
                "config_entry_solar_forecast": e,
            }
            for n, e in enumerate(entries)
        ]
        hass.call("energy/save_prefs", energy_sources=sources)
        return set(repairs(hass))

    serve(hass, stand_in, MORNING)
    stand_in.edit = lambda body: body.replace(
        b'entities":[', b'entities":["sensor.pv_0","sensor.pv_1"'
    )
    ours, other = add(hass, stand_in.url), hass.add_integration("other")["result"]["entry_id"]
    assert tick([ours], [ours]) == {"ticked_twice"}
    assert tick([ours, other]) == tick([ours], [other]) == {"rival_ticked"}
    assert repairs(hass)["rival_ticked"]["rivals"] == "Other"
    assert tick([other], []) == tick([ours], []) == set()
    assert tick([ours], [], [other]) == set(), "edgepv does not meter the third inverter"


def test_the_manuals_cards_draw_the_forecast_at_its_full_height(hass, stand_in):
    serve(hass, stand_in, "2036-06-02T11:20Z", [day_before(n, forecast_kwh=24) for n in (2, 1, 0)])
    add(hass, stand_in.url)
    slots = stand_in.snapshot.forecast.slots(HOUR_S // 2, MIDNIGHT_S, MIDNIGHT_S + 2 * DAY_S)
    with browser_at(hass, paste_cards(hass), "Europe/Amsterdam") as browser:
        shown = wait_until(lambda: browser.execute_script(CARD), "the card")
        script = f"const entity = arguments[0]; {APEXCHARTS_SERIES['data_generator']}"
        points = browser.execute_script(script, sensors(hass)[TODAY])
    drawn_w = 1000 * shown["height"] * float(shown["top"].removesuffix(" kW"))
    assert drawn_w == pytest.approx(slots.power_w.max(), abs=5)
    assert "Tomorrow" in shown["text"] and "Likely range" in shown["text"]
    assert [1000 * kw for _, kw in points] == pytest.approx(slots.power_w[:48], abs=1)
