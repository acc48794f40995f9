"""A page that stays open for months."""

import json
from dataclasses import replace

import pytest

from edgepv.config.outputs import HttpConfig
from edgepv.core.notice import Notice
from edgepv.outputs import http, page
from tests.support.broker import free_port, wait_until
from tests.support.consumers import fetch
from tests.support.pages import seasoned
from tests.support.snapshots import snapshot_at

REFRESH = "refresh().then(arguments[0])"  # what the page's timer calls


@pytest.fixture
def fresh_server(monkeypatch, state):
    monkeypatch.setattr(http, "PAGE_WAIT_S", 0)
    server = http.HttpServer(replace(seasoned().config, http=HttpConfig(port=free_port())), state)
    server.start()
    yield server
    server.stop()


@pytest.mark.parametrize("without_script", [False, True])
def test_a_page_opened_too_early_comes_up_by_itself(
    fresh_server, browser, monkeypatch, request, without_script
):
    def disable_script(value):
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": value})

    request.addfinalizer(lambda: disable_script(False))
    disable_script(without_script)
    monkeypatch.setattr(page, "_WAITING_REFRESH_S", 1)
    browser.get(fresh_server.url)
    assert browser.title == "No forecast yet · roof"
    assert fetch(fresh_server.url)[0] == 503
    fresh_server.show(seasoned())
    wait_until(lambda: browser.title == "Solar forecast · roof")


def test_a_stopped_daemon_is_shown_as_such_until_it_is_back(fresh_server, browser, find):
    fresh_server.show(replace(seasoned(), warnings=()))
    browser.get(fresh_server.url)
    assert find("#verdict")[0].text == "All is well"
    fresh_server.stop()
    # A connection that the browser opened beforehand may still get one answer.
    wait_until(lambda: browser.execute_async_script(REFRESH) or find("#unreachable")[0].text)
    assert find("#verdict")[0].text == "Not updated" and find("#tomorrow")
    assert "Not updated since Mon 1 Jun, 11:00 CEST" in find("#unreachable")[0].text
    fresh_server.start()
    browser.execute_async_script(REFRESH)
    assert find("#verdict")[0].text == "All is well" and find("#unreachable")[0].text == ""


def test_a_stalled_daemon_is_shown_as_such_on_every_route(fresh_server, monkeypatch):
    fresh_server.show(replace(seasoned(), warnings=()))
    assert b"Not updated</p>" not in fetch(fresh_server.url)[2]
    monkeypatch.setattr(http, "STALLED_AFTER_S", 0)
    html = fetch(fresh_server.url)[2].decode()
    assert "Not updated</p>" in html and "<li>Not updated since Mon 1 Jun, 11:00 CEST. " in html
    (warning,) = json.loads(fetch(fresh_server.url + "health")[2])["warnings"]
    assert warning["code"] == "stalled"
    assert b'code="stalled"' in fetch(fresh_server.url + "metrics")[2]


def test_a_refresh_keeps_what_is_open_and_focused(visit, server, browser, find):
    visit(snapshot=replace(seasoned(), warnings=()))
    summary = find("#history summary")[0]
    summary.click()
    warnings, recent_days = (Notice("new", "Something new."),), seasoned().recent_days
    later = replace(snapshot_at("2026-06-01T12:00Z"), warnings=warnings, recent_days=recent_days)
    for snapshot in (later, seasoned()):
        server.show(snapshot)
        browser.execute_async_script(REFRESH)
        assert browser.switch_to.active_element == summary
        assert [each.get_attribute("id") for each in find("details[open]")] == ["history-figures"]
        assert browser.execute_script("return scrollY") > 0
        patched = browser.execute_script("return document.body.innerHTML").replace(' open=""', "")
        loaded = "fetchPage().then((page) => arguments[0](page.body.innerHTML))"
        assert patched == browser.execute_async_script(loaded)
