import re
from dataclasses import replace
from html import escape

import numpy as np
import pytest

from edgepv.core.notice import Notice
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S, parse_time
from edgepv.outputs import page, payloads
from tests.support.meters import SITE
from tests.support.pages import MARKUP, NOW, ROUTES, seasoned
from tests.support.snapshots import snapshot_at, with_power


def html_of(snapshot, path="/", **more):
    return page.render(page.View(snapshot, **more), path)[1].partition("<body")[2]


def test_it_shows_the_forecast_the_readings_and_what_was_learned(visit, find):
    visit()
    assert find("#tomorrow b")[0].text == f"{payloads.summary(seasoned())['tomorrow_kwh']:.1f}"
    assert len(find("#chart polyline.measured")) == 2, "the gap in the readings stays a gap"
    for shape in ("polygon.band", "polyline.forecast", "polyline.clear"):
        assert find(f"#chart {shape}")[0].size["height"] > 50
    assert len(find(".day svg")) == 3
    assert "50 % less error" in find("#accuracy")[0].text
    assert "Shaded after 16:00." in find("#learned")[0].text


def test_it_shows_the_week_and_marks_what_has_no_weather(visit, find):
    visit()
    days = payloads.summary(seasoned())["days"]
    assert [each.text for each in find("#week td b")] == [f"{day['kwh']:.1f}" for day in days]
    assert [each.text.endswith("*") for each in find("#week tbody th")] == 3 * [False] + 4 * [True]
    assert ["Dashed" in each.text for each in find(".day")] == [False, True, True]


def test_it_shows_rivals_whoever_wins_and_what_was_throttled(visit, find):
    visit()
    lost, won = (each.text for each in find(".rival"))
    assert f"25 % more error than {MARKUP}" in lost and "25 % less error than forecast-s" in won
    assert find("#throttled tr")[2].text == "Throttled 0.0 12.0"
    assert find("#arrays tbody th")[1].text == MARKUP
    visit(snapshot=snapshot_at(NOW))
    assert not find("#throttled, #arrays, .rival")


def test_a_tap_on_the_chart_gives_its_figures(visit, browser):
    visit(width=360)
    strip = browser.find_element("xpath", "//*[@id='chart']//div[span/b='10:30']")
    assert strip.text == ""
    strip.click()
    assert "measured 2.00 kW" in strip.text


def test_left_of_now_is_last_evenings_forecast_and_nothing_that_was_made_since(visit, find):
    visit()
    now_x = find("#chart .now")[0].rect["x"]
    evening, live = (find(f"#chart polyline.{kind}")[0].rect for kind in ("evening", "forecast"))
    assert evening["x"] + evening["width"] <= now_x + 2 and live["x"] >= now_x - 2
    find("#chart summary")[0].click()
    assert find("#chart thead")[0].text.startswith("From Measured Last evening Forecast")
    assert "\n10:30 2.00 1.23 – " in find("#chart tbody")[0].text

    without = replace(seasoned(), report=replace(seasoned().report, evening_forecast=None))
    visit(snapshot=without)
    assert not find("polyline.evening")
    assert "No forecast from last evening" in find("#chart")[0].text


def test_what_was_made_stands_beside_what_could_have_been():
    snapshot = snapshot_at("2026-06-01T20:00Z")
    time_s = np.arange(snapshot.midnight_s(), snapshot.now_s, SLOT_S)
    power_w = np.where((time_s - parse_time("2026-06-01T08:00Z")) // 3600 % 24 < 8, 2450.0, 0)
    snapshot = replace(
        snapshot,
        measured=Readings(time_s, SLOT_S, power_w),
        report=replace(snapshot.report, today_throttled_kwh=8.0),
    )
    html = html_of(snapshot)
    assert re.search("Made today.*?<b>19.6</b> kWh</p><small>could have made 27.6<", html)
    assert "Today †" in html and "8.0 kWh were throttled" in html


def test_todays_sum_says_how_long_the_readings_were_missing():
    assert re.search(r"Made today.*?<b>2.9</b> kWh</p><small>no readings for", html_of(seasoned()))


def test_a_forecast_above_the_clear_sky_is_explained():
    def html(share):
        def slots(*span):
            real = snapshot.forecast.slots(*span)
            return replace(real, power_w=share * real.clear_sky_w)

        snapshot = snapshot_at(NOW)
        given = type("Given", (type(snapshot.forecast),), {"slots": staticmethod(slots)})
        return html_of(replace(snapshot, forecast=given(**vars(snapshot.forecast))))

    assert "above “Clear sky”" in html(1.1) and "above “Clear sky”" not in html(1)


def test_the_best_hours_never_start_in_the_past():
    def best(now):
        peak_s = parse_time("2026-06-01T09:30Z")
        snapshot = with_power(snapshot_at(now), lambda s: np.maximum(4000 - abs(s - peak_s) / 6, 0))
        return re.findall(r"Best 3 hours left: <b>(.*?)<", html_of(snapshot))

    assert best("2026-06-01T07:55Z") == ["10:00 to 13:00"]
    assert best("2026-06-01T12:10Z") == ["14:15 to 17:15"]
    assert best("2026-06-01T20:00Z") == []


def test_missing_weather_is_not_called_well_and_comes_with_a_cure():
    snapshot = snapshot_at(NOW)
    assert ">No weather<" in html_of(snapshot) and "Remove <code>weather = []" in html_of(snapshot)
    asking = replace(snapshot, config=replace(snapshot.config, weather=("a service",)))
    assert "within a few minutes" in html_of(asking)
    failing = replace(asking, warnings=(Notice("weather_failing", "HTTP 500"),))
    assert "To mend this, check that the gateway reaches the internet" in html_of(failing)


def test_a_meter_without_a_value_is_not_called_well():
    snapshot = replace(seasoned(), warnings=())
    assert ">All is well<" in html_of(snapshot)
    html = html_of(snapshot, meter_remarks=("Meter pv gives no reading.",))
    assert ">No reading<" in html and "Meter pv gives no reading." in html


def test_it_says_when_the_uplink_is_on():
    uplink = snapshot_at(NOW, more='[uplink]\nhost = "office.example"\ntls = true')
    assert re.search("Uplink</dt><dd>on: .* to office.example<", html_of(uplink))
    assert "Uplink" not in html_of(snapshot_at(NOW))


def test_what_was_not_checked_is_not_said_to_be_fine():
    report = replace(seasoned().report, findings=())
    html = html_of(replace(seasoned(), report=report))
    assert "needs more sunny days" in html and "Nothing stands out" not in html
    assert "Nothing stands out" in html_of(replace(seasoned(), report=replace(report, unknown=())))


def test_it_fetches_nothing_and_text_stays_text(visit, find, browser):
    browser.get_log("browser")
    for route in ROUTES[:-1]:
        visit(route)
        assert find("#warnings li")[0].text == MARKUP and find("footer a")[0].text == "Weather <b>"
        assert not find("img:not([src^='data:']), body script")
        assert not browser.execute_script("return performance.getEntriesByType('resource').length")
    assert browser.get_log("browser") == []


def test_escaping_is_that_of_the_standard_library():
    text = "".join(map(chr, range(0x3000)))
    assert page.markup.escape(text) == escape(text)


def test_it_follows_the_devices_dark_mode(visit, find):
    def brightness(scheme):
        visit(scheme=scheme)
        return int(re.search(r"\d+", find("body")[0].value_of_css_property("background-color"))[0])

    assert brightness("dark") < 50 < 200 < brightness("light")


@pytest.mark.parametrize(
    ("now", "changes", "unit"),
    [
        ("2026-12-21T12:00Z", {"52.0": "78.2"}, "kW"),
        ("2026-06-21T12:00Z", {"52.0": "78.2", "kwp = 5": "kwp = 0.8"}, "W"),
        ("2026-03-26T12:00Z", {"52.0": "89.9", "kwp = 5": "kwp = 20000"}, "MW"),
        ("2026-10-25T22:55Z", {}, "kW"),
        ("2026-10-24T22:00Z", {"52.0": "0.0"}, "kW"),
        ("2026-10-04T02:00Z", {"52.0": "-31.5", "Europe/Amsterdam": "Australia/Lord_Howe"}, "kW"),
    ],
    ids=["polar night", "midnight sun", "pole", "a long day", "equator at midnight", "odd zone"],
)
def test_any_site_and_day_can_be_drawn(now, changes, unit, state):
    site = SITE
    for old, new in changes.items():
        site = site.replace(old, new)
    snapshot = replace(snapshot_at(now, site), survey=seasoned().survey)
    assert f"Today, {unit}<" in html_of(snapshot)
    for route in ROUTES:
        assert not re.search(r"\b(nan|inf)\b", html_of(snapshot, f"/{route}", state=state))
