import re
from dataclasses import replace
from datetime import date
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread

import pytest

from edgepv.core.account import LOSS_CAUSES
from edgepv.history.store import FILE_NAME
from edgepv.outputs import page
from tests.support.consumers import fetch
from tests.support.kept_days import kept_day
from tests.support.pages import ABSENT, GAP, MARKUP, ROUTES, THROTTLED, keep, seasoned


def tiles(find):
    return [each.text for each in find(".tile b")]


def test_a_day_shows_the_forecast_against_the_outcome_and_what_was_lost(visit, find):
    visit(f"history/{THROTTLED}")
    assert find("#period h2")[0].text == "Saturday 30 May 2026"
    assert tiles(find) == ["12.0", "20.0", "8.0", "21.0"]
    assert [each.text for each in find("#losses td")] == ["8.0", "1.0"]
    assert [each.text.split()[0] for each in find("#losses tbody th")] == ["Throttled", "Shade"]
    find("#chart summary")[0].click()
    assert "\n13:00 1.80 3.00 3.15\n" in find("#chart tbody")[0].text
    assert find("#chart polygon.throttled") and find("#chart polyline.evening")


def test_a_day_with_a_gap_is_marked_wherever_it_appears(visit, find):
    visit(f"history/{GAP}")
    assert "readings cover only 10 %" in find("#made")[0].text and find("#chart .stripe.gap")
    assert "About 18.0 kWh were expected during the gap" in find("#about")[0].text
    assert tiles(find)[2] == "0.0", "a gap is no loss"
    visit("history/2026-05")
    rows = find("#list tbody")[0].text
    assert "Wed 27 May gap 2.0 20.0" in rows and "Sat 23 May no readings" in rows
    visit("history/2026")
    assert "May gaps on 2 days" in find("#list tbody")[0].text
    visit()
    (gap,) = find("#history i.gap")
    assert gap.size["height"] > 5 * gap.find_element("xpath", "../i[1]").size["height"]


def test_a_month_and_a_year_add_up_their_days_and_list_their_faults(visit, find):
    visit("history/2026-05")
    assert tiles(find) == ["524", "600", "58.0", "630"]
    trouble = find("#trouble")[0].text
    assert "Underperformance\n4 May to 13 May 2026\n50.0" in trouble and MARKUP in trouble
    visit("history/2026")
    assert tiles(find) == ["2924", "3000", "58.0", "3150"]
    assert [each.text for each in find("#list tbody th a")][::4] == ["January", "May"]
    assert find("#carpet img")[0].get_property("naturalWidth") == 365


@pytest.fixture
def ingress(server):
    """A proxy that serves the page below a prefix, as Home Assistant does."""
    prefix = "/api/hassio_ingress/token/"

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            inside = self.path.startswith(prefix)
            body = fetch(server.url + self.path.removeprefix(prefix))[2] if inside else b"outside"
            self.send_response(200)
            self.end_headers()
            self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy:
        Thread(target=proxy.serve_forever, args=[0.05], daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}{prefix}"
        proxy.shutdown()


def test_the_links_lead_everywhere_also_behind_a_proxy(visit, find, browser, ingress):
    def follow(link):
        link = browser.find_element("link text", link) if isinstance(link, str) else link
        link.click()
        assert browser.current_url.startswith(ingress)
        return browser.title.partition(" · ")[0]

    visit()
    browser.get(ingress)
    assert follow(find("#history .columns a")[-1]) == "Sunday 31 May 2026"
    assert follow("Previous day") == "Saturday 30 May 2026"
    assert follow("May") == "May 2026"
    assert follow("2026") == "2026"
    assert not find("[rel=next]")
    assert follow("Previous year") == "2025"
    assert follow("March") == "March 2025"
    assert follow("Mon 10 Mar") == "Monday 10 March 2025"
    assert not find("[rel=prev]")
    assert follow("Roof") == "The roof"
    browser.get(f"{ingress}history/2026-05-31/")
    assert follow("Next day") == "Solar forecast"
    assert follow("History") == "May 2026"


@pytest.mark.parametrize(
    ("when", "cause"),
    [
        ("2026-02-30", "The calendar has no 2026-02-30"),
        ("2026-13", "The calendar has no 2026-13"),
        ("0000", "The calendar has no 0000"),
        ("2026-6-1", "is not a date"),
        ("20260501", "is not a date"),
        ("2026-05-01/more", "is not a date"),
        ("%D9%A2%D9%A0%D9%A2%D9%A6", "is not a date"),
        ("%3Cscript%3E%ff", "“&lt;script&gt;�” is not a date"),
        ("2026-06-02", "Tuesday 2 June 2026 has not begun yet"),
        ("9999-12-31", "has not begun yet"),
        ("0001-01-01", "The history begins on Monday 10 March 2025"),
        ("2025-02", "The history begins on Monday 10 March 2025"),
    ],
)
def test_a_wrong_date_gets_a_clear_404(server, when, cause):
    server.show(seasoned())
    status, _, body = fetch(f"{server.url}history/{when}")
    assert status == 404 and cause in body.decode()


def test_a_time_without_readings_says_so_and_still_has_its_links(state):
    for view, path in (
        (page.View(seasoned(), state), f"/history/{ABSENT}"),
        (page.View(seasoned(), state), "/history/2026-06"),
        (page.View(seasoned()), "/history"),
    ):
        status, html = page.render(view, path)
        assert status == 200 and "No readings are kept" in html and "history/2026" in html


def test_figures_that_are_not_known_are_not_shown_as_zero(tmp_path):
    unknown = dict.fromkeys(("measured_kwh", "forecast_kwh", "expected_kwh"))
    day = kept_day(0, lost_kwh=dict.fromkeys(LOSS_CAUSES), coverage=0.0, replayed=True)
    nothing_w = (float("nan"),) * 24
    hours = replace(day.hours, forecast_w=nothing_w, measured_w=nothing_w, expected_w=nothing_w)
    keep(tmp_path, [replace(day, hours=hours, **unknown)])
    for path in (f"/history/{date(2026, 5, 1)}", "/history/2026-05", "/history/2026"):
        html = page.render(page.View(seasoned(), tmp_path), path)[1].partition("<body")[2]
        assert html.count("<b>–</b>") == 4 and "No loss was found" not in html
        assert "no readings" in html and 'id="carpet"' not in html
        assert not re.search(r"\bnan\b", html)


def test_a_damaged_history_does_not_hide_the_forecast(tmp_path):
    (tmp_path / FILE_NAME).write_bytes(b"no database" * 200)
    replies = [page.render(page.View(seasoned(), tmp_path), f"/{route}") for route in ROUTES[:-1]]
    assert [status for status, _ in replies] == [200, 503, 503, 503, 503]
    assert all("is damaged" in html for _, html in replies[1:])
