"""The status page, served by the real server and drawn by Chromium."""

import re
import shutil
from dataclasses import replace

import numpy as np
import pytest

from edgepv.config.outputs import HttpConfig
from edgepv.core.notice import Notice
from edgepv.core.times import DAY_S, parse_time
from edgepv.forecaster.report import Accuracy, DayRecord, Rival
from edgepv.outputs import page, payloads
from edgepv.outputs.http import HttpServer
from tests.support.meters import SITE
from tests.support.snapshots import snapshot_at, with_power

MARKUP = '<img src="x"><script>document.title = "run"</script> $name'
MORNING = (("2026-06-01T06:00Z", 12, 900), ("2026-06-01T08:00Z", 12, 2000))
OVERLAPS = """
const boxes = [...document.querySelectorAll('.hour span, .level span')]
  .map(label => label.getBoundingClientRect()).filter(box => box.width);
return boxes.filter((a, n) => boxes.slice(n + 1).some(
  b => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom)).length;
"""


def seasoned():
    array = f"[[array]]\nkwp = 0.1\nname = '{MARKUP}'"
    snapshot = snapshot_at("2026-06-01T09:00Z", SITE, array, MORNING, "2026-06-03T12:00Z")
    days = [
        DayRecord(snapshot.now_s - n * DAY_S, 10 + n / 2, 18, 3 * (n < 5))
        for n in range(30, 0, -1)
        if n != 9
    ]
    report = replace(
        snapshot.report,
        days_learned=40,
        days=tuple(days),
        accuracy=Accuracy(29, 9.0, 18.0),
        rivals={MARKUP: Rival(12, 8.0, 10.0, 17.0), "forecast-solar": Rival(1, 12.0, 9.0, 18.0)},
        findings=(Notice("shade", "Shaded after 16:00."),),
    )
    warnings = (Notice("a", MARKUP), Notice("b", "topic/" * 40))
    credit = ('Weather <b> https://127.0.0.1/"x',)
    return replace(snapshot, report=report, warnings=warnings, attribution=credit)


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.add_argument("--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1")
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def visit(browser):
    server = HttpServer(replace(seasoned().config, http=HttpConfig(port=0)))
    server.start()

    def visit(snapshot, width=1200):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        server.show(snapshot)
        browser.get(server.url)
        return lambda selector: browser.find_elements("css selector", selector)

    yield visit
    server.stop()


def test_it_shows_the_forecast_the_readings_and_what_was_learned(visit):
    snapshot = seasoned()
    find = visit(snapshot)
    assert find("#tomorrow b")[0].text == f"{payloads.summary(snapshot)['tomorrow_kwh']:.1f}"
    assert len(find("#chart polyline.measured")) == 2, "the gap in the readings stays a gap"
    for shape in ("polygon.band", "polyline.forecast", "polyline.clear"):
        assert find(f"#chart {shape}")[0].size["height"] > 50
    assert len(find(".day svg")) == 3 and len(find("#history i:not(.throttled)")) == 29
    assert "50 % less error" in find("#accuracy")[0].text
    assert "Shaded after 16:00." in find("#learned")[0].text


def test_it_shows_the_week_and_marks_what_has_no_weather(visit):
    snapshot = seasoned()
    find = visit(snapshot)
    days = payloads.summary(snapshot)["days"]
    assert [each.text for each in find("#week b")] == [f"{day['kwh']:.1f}" for day in days]
    assert [each.text.endswith("*") for each in find("#week th")] == 3 * [False] + 4 * [True]
    assert ["Dashed" in each.text for each in find(".day")] == [False, True, True]


def test_it_shows_rivals_whoever_wins_and_what_was_throttled(visit):
    find = visit(seasoned())
    lost, won = (each.text for each in find(".rival"))
    assert f"25 % more error than {MARKUP}" in lost and "25 % less error than forecast-s" in won
    assert find("#throttled tr")[2].text == "Throttled 0.0 12.0"
    assert len(find("#history i.throttled")) == 4 and find("#arrays th")[2].text == MARKUP
    assert not visit(snapshot_at("2026-06-01T09:00Z"))("#throttled, #arrays, .rival")


def test_a_tap_on_the_chart_gives_its_figures(visit, browser):
    visit(seasoned(), 360)
    strip = browser.find_element("xpath", "//*[@id='chart']//div[span/b='10:30']")
    assert strip.text == ""
    strip.click()
    assert "measured 2.00 kW" in strip.text


def test_it_fetches_nothing_and_text_stays_text(visit, browser):
    find = visit(seasoned())
    assert find("#warnings li")[0].text == MARKUP and find("footer a")[0].text == "Weather <b>"
    assert not find("img, script")
    assert browser.execute_script("return performance.getEntriesByType('resource').length") == 0
    assert browser.get_log("browser") == []


@pytest.mark.parametrize("width", [320, 390, 760, 1400])
def test_it_fits_the_screen(visit, browser, width):
    for snapshot in (seasoned(), snapshot_at("2026-12-21T08:00Z")):
        visit(snapshot, width)
        root = "document.documentElement"
        assert browser.execute_script(f"return {root}.scrollWidth - {root}.clientWidth") == 0
        assert browser.execute_script(OVERLAPS) == 0


def test_it_follows_the_devices_dark_mode(visit, browser):
    def brightness(scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        colour = visit(seasoned())("body")[0].value_of_css_property("background-color")
        return int(re.search(r"\d+", colour)[0])

    assert brightness("dark") < 50 < 200 < brightness("light")


def test_the_best_hours_are_those_still_to_come():
    def best(now):
        peak_s = parse_time("2026-06-01T09:30Z")
        snapshot = with_power(snapshot_at(now), lambda s: np.maximum(4000 - abs(s - peak_s) / 6, 0))
        return re.findall(r"Best 3 hours left: <b>(.*?)<", page.render(snapshot))

    assert best("2026-06-01T08:00Z") == ["10:00 to 13:00"]
    assert best("2026-06-01T12:10Z") == ["14:00 to 17:00"]
    assert best("2026-06-01T18:00Z") == []


def test_it_does_not_call_a_forecast_without_weather_well():
    assert ">No weather<" in page.render(snapshot_at("2026-06-01T08:00Z"))


@pytest.mark.parametrize(
    ("now", "changes", "unit"),
    [
        ("2026-12-21T12:00Z", {"52.0": "78.2"}, "kW"),
        ("2026-06-21T12:00Z", {"52.0": "78.2", "kwp = 5": "kwp = 0.8"}, "W"),
        ("2026-03-26T12:00Z", {"52.0": "89.9", "kwp = 5": "kwp = 20000"}, "MW"),
        ("2026-10-25T22:55Z", {}, "kW"),
    ],
    ids=["polar night", "midnight sun", "a short day", "the end of a long day"],
)
def test_any_site_and_day_can_be_drawn(now, changes, unit):
    site = SITE
    for old, new in changes.items():
        site = site.replace(old, new)
    html = page.render(snapshot_at(now, site))
    assert f"Today, {unit}<" in html and "nan" not in html and "inf" not in html
