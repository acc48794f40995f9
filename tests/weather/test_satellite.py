"""Fetching the sky as a satellite saw it: each evening, and for imported readings."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.config import parse_config
from edgepv.config.weather import WeatherConfig
from edgepv.core.errors import InputError
from edgepv.core.series import OBSERVED
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time, parse_time
from edgepv.daemon.past import past_sky
from edgepv.history.observed import read_folder_to_replay
from edgepv.history.store import Store
from edgepv.models.daylight import solar_day_start
from edgepv.weather.polling import Poller
from edgepv.weather.satellite import lacks_daylight
from tests.support import daemon
from tests.support.satellite import NEEDS_PLAN, calls, ghi_w_m2, satellite
from tests.support.skies import NOW_S, SITE
from tests.support.weather_server import Canned

PLACES = {
    "Utrecht": (52, 5), "Trondheim": (63.4, 10.4), "Recife": (-8, -35), "Delhi": (28.6, 77.2),
    "Bangkok": (13.7, 100.5), "Auckland": (-36.8, 174.8),
}  # fmt: skip


class Days:
    """A poller that is restarted before every poll, as the clock goes on."""

    def __init__(self, server, state, site=SITE):
        self.now_s, self.runs = NOW_S, []
        self.poller = lambda: Poller(site, [], state, WeatherConfig(url=server.url))
        self.answer = satellite(lambda: self.now_s)
        server.script(self.answer)

    def live(self, days):
        end_s = self.now_s + days * DAY_S
        while (due_s := max(self.poller().due_s, self.now_s)) < end_s:
            self.now_s = due_s
            self.runs += [(due_s, run) for run in self.poller().poll(due_s)]
        self.now_s = end_s
        assert not self.poller().warnings(end_s)
        return self.poller().satellite_status


@pytest.mark.parametrize("place", PLACES)
def test_each_days_sky_comes_before_that_day_ends_and_in_few_requests(server, tmp_path, place):
    site = replace(SITE, latitude=PLACES[place][0], longitude=PLACES[place][1])
    days = Days(server, tmp_path, site)
    assert days.live(5).state == "working"
    assert sum(map(calls, server.requests)) <= 1 + 5 * 2
    for asked_s, run in days.runs:
        assert run.source == OBSERVED and run.time_s[-1] + 2 * HOUR_S <= run.issue_s <= asked_s
        assert run.fields["ghi_w_m2"] == pytest.approx(ghi_w_m2(site, run.time_s))
    first_s = solar_day_start(NOW_S, site.longitude)
    for day_s in range(first_s, first_s + 5 * DAY_S, DAY_S):
        in_time = [run for asked_s, run in days.runs if asked_s < day_s + DAY_S]
        assert not lacks_daylight(site, in_time, day_s, day_s + DAY_S)


@pytest.mark.parametrize(
    ("answer", "said", "daily"),
    [
        (NEEDS_PLAN, "Professional", 1),
        (Canned(503), "HTTP 503", 4),
        (Canned(429, {"error": True, "reason": "Daily API request limit exceeded"}), "quota", 4),
        (Canned(429, b"", {"Retry-After": "7200"}), "quota", 2),
        (Canned(body=b"<html>"), "not JSON", 4),
        (Canned(body=[]), "not in the form", 4),
        (Canned(body={"hourly": {"time": [0], "shortwave_radiation": [None]}}), "no picture", 4),
    ],
)
def test_a_failure_is_no_warning_and_its_days_come_later(server, tmp_path, answer, said, daily):
    days = Days(server, tmp_path)
    days.live(1)
    server.requests.clear()
    server.script(answer)
    status = days.live(3)
    assert status.state == "failing" and said in status.message and "forecasts" in status.message
    assert 3 <= len(server.requests) <= 3 * daily
    server.script(days.answer)
    assert days.live(1).state == "working"
    first_s = solar_day_start(NOW_S, SITE.longitude)
    assert not lacks_daylight(SITE, [run for _, run in days.runs], first_s, first_s + 5 * DAY_S)


def test_a_day_of_zeros_is_not_believed(server, tmp_path):
    days = Days(server, tmp_path)
    server.script(satellite(lambda: days.now_s, lambda site, hours_s: np.zeros(len(hours_s))))
    assert days.live(1).state == "failing" and not days.runs


def test_north_america_has_none(server, tmp_path):
    denver = replace(SITE, latitude=39.7, longitude=-105)
    public = Poller(denver, [], tmp_path, WeatherConfig())
    assert (public.satellite_status.state, public.due_s) == ("uncovered", float("inf"))
    # A server of the owner's own may have more satellites, so it is asked.
    assert Days(server, tmp_path, denver).live(3).state == "uncovered"
    assert len(server.requests) == 4


OWN = '[[weather]]\nurl = "http://127.0.0.1:1"\nkey_env = "OWN"\n'


@pytest.mark.parametrize(
    ("tables", "source"),
    [
        ("", WeatherConfig()),
        ('[[weather]]\nkey_env = "KEY"\nmodels = ["a"]', WeatherConfig(key_env="KEY")),
        ("[satellite]\nenabled = false", None),
        ('[satellite]\nenabled = false\nurl = "http://a"', None),
        (OWN, None),
        (f"{OWN}[satellite]", None),
        (f"{OWN}[[weather]]\nfallback = true", None),
        ('[[weather]]\nprovider = "met-norway"', None),
        (f"{OWN}[satellite]\nenabled = true", WeatherConfig()),
        ('[[weather]]\nkey_env = "KEY"\n[satellite]\nurl = "http://a"', WeatherConfig(url="http://a")),
    ],
)  # fmt: skip
def test_no_server_learns_the_position_or_a_key_unasked(tables, source):
    config = parse_config(daemon.SITE + tables, Path())
    assert config.satellite.source(config.weather) == source


def test_a_url_that_is_no_address_is_refused():
    with pytest.raises(InputError, match=r"\[satellite\]: url must be a scheme and a host"):
        parse_config(daemon.SITE + '[satellite]\nurl = "satellite"', Path())


@pytest.fixture
def importing(server, tmp_path, monkeypatch):
    """Imports the 500 days before `NOW_S`, which two satellites share."""
    monkeypatch.setattr(past_sky, "time", type("Clock", (), {"time": lambda: NOW_S}))
    server.script(satellite(lambda: NOW_S))
    config, export = tmp_path / "site.toml", tmp_path / "portal.csv"
    config.write_text(f'weather = []\n{daemon.SITE}\n[satellite]\nurl = "{server.url}"')
    hours_s = np.arange(parse_time("2026-06-01") - 500 * DAY_S, NOW_S - HOUR_S, HOUR_S)
    rows = zip(map(format_time, hours_s), 4 * ghi_w_m2(SITE, hours_s), strict=True)
    export.write_text("\n".join(["time,power_w", *(f"{t},{w}" for t, w in rows)]))
    return lambda *flags: main(["import", str(config), str(export), *flags])


def test_an_import_gets_the_past_once_and_an_export_replays_it(server, importing, tmp_path):
    assert importing("--no-weather") == 0 and not server.requests
    assert importing() == 0
    assert [seen.params["models"][:9] for seen in server.requests] == ["satellite"] + [
        "eumetsat_"
    ] * 2
    assert sum(map(calls, server.requests)) < 12
    assert importing() == 0 and len(server.requests) == 3

    assert main(["export", str(tmp_path / "site.toml"), "--out", str(tmp_path / "roof")]) == 0
    assert not list((tmp_path / "roof").glob("weather*"))
    with Store(tmp_path / "site.state") as store:
        stored = list(store.runs())
    assert len(stored) == 500 and stored[-1].issue_s == parse_time("2026-06-01") - SLOT_S
    for ours, theirs in zip(stored, read_folder_to_replay(tmp_path / "roof").runs, strict=True):
        np.testing.assert_equal(vars(ours), vars(theirs))


def test_an_import_that_is_refused_keeps_the_readings_and_goes_on_later(server, importing, caplog):
    answer = satellite(lambda: NOW_S)
    server.script(answer, NEEDS_PLAN, answer)
    assert importing() == 0 and "Professional" in caplog.text
    assert importing() == 0
    assert [seen.params["models"][:9] for seen in server.requests].count("satellite") == 1
