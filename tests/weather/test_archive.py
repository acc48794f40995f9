"""`edgepv-train fetch-weather`."""

import json
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest

from edgepv.config.weather import WeatherConfig
from edgepv.core.series import Readings
from edgepv.core.times import DAY_S, HOUR_S, parse_time
from edgepv.history.folder import read_folder, write_folder
from edgepv.weather import archive_pages, transport
from edgepv.weather.archive import add_archive
from tests.support.skies import DEFAULT_SOURCES, SITE, fair_run, previous_runs, without
from tests.support.weather_server import Canned, Seen

pytest.importorskip("rich")
from edgepv_training.cli import main

START_S = parse_time("2025-03-01")
EARLY_SOURCES = [name.replace("ecmwf_ifs", "ecmwf_ifs025") for name in DEFAULT_SOURCES]


@pytest.fixture
def folder(server, tmp_path, monkeypatch):
    monkeypatch.setattr(archive_pages, "RETRIES_S", (0,))
    server.script(previous_runs)

    def make(days, runs=(), extra=""):
        time_s = START_S + HOUR_S * np.arange(24 * days)
        toml = (
            '[site]\nname = "roof"\nlatitude = 52\nlongitude = 5\ntimezone = "UTC"\n'
            f'[[array]]\nkwp = 5\n[[weather]]\nurl = "{server.url}"\n{extra}'
        )
        write_folder(tmp_path, toml, Readings(time_s, HOUR_S, np.ones(len(time_s))), runs)
        return str(tmp_path)

    return make


def test_every_hour_is_there_seven_times_and_none_is_known_too_early(server, folder, tmp_path):
    assert main(["fetch-weather", folder(60, extra='models = ["a", "b"]')]) == 0
    assert len(server.requests) == 3
    runs = read_folder(tmp_path).runs
    assert {run.source for run in runs} == {"open-meteo/a", "open-meteo/b"}
    hours_s, counts = np.unique(np.concatenate([r.time_s for r in runs]), return_counts=True)
    assert (hours_s[0], len(hours_s), set(counts)) == (START_S, 60 * 24, {14})
    for run in runs:
        days_before = run.fields["temp_c"]  # as the server has marked them
        begun_by_s = run.time_s + HOUR_S - days_before * DAY_S
        assert np.all(run.issue_s >= begun_by_s + 6 * HOUR_S)
        assert np.all(run.issue_s < begun_by_s + 12 * HOUR_S)


def test_it_goes_on_where_it_stopped_and_then_has_nothing_to_do(server, folder, tmp_path, capsys):
    over = Canned(429, {"error": True, "reason": "Daily API request limit exceeded"})
    server.script(Canned(503), previous_runs, over, previous_runs)
    assert main(["fetch-weather", folder(60, extra='models = ["a"]')]) == 1
    assert "Run this again" in capsys.readouterr().err
    assert main(["fetch-weather", str(tmp_path)]) == 0
    assert len(server.requests) == 5
    written = (tmp_path / "weather.csv").read_bytes()
    assert main(["fetch-weather", str(tmp_path)]) == 0
    assert (len(server.requests), (tmp_path / "weather.csv").read_bytes()) == (5, written)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_longer_period_fetched_later_gives_the_same_as_at_once(folder, tmp_path):
    main(["fetch-weather", folder(5)])
    main(["fetch-weather", folder(9, read_folder(tmp_path).runs)])
    in_two = (tmp_path / "weather.csv").read_bytes()
    main(["fetch-weather", folder(9)])
    assert (tmp_path / "weather.csv").read_bytes() == in_two


def test_other_runs_are_kept(folder, tmp_path):
    main(["fetch-weather", folder(3, [fair_run("mine", START_S)])])
    assert {run.source for run in read_folder(tmp_path).runs} == {"mine", *EARLY_SOURCES}


@pytest.mark.parametrize(("first", "status"), [("2025-03-04", 0), ("2025-06-01", 1)])
def test_days_before_the_archive_are_skipped(server, folder, tmp_path, first, status):
    reason = f"Parameter 'start_date' is out of allowed range from {first} to 2026-01-01"
    server.script(Canned(400, {"error": True, "reason": reason}), previous_runs)
    assert main(["fetch-weather", folder(6)]) == status
    starts = [seen.params["start_date"] for seen in server.requests[1:]]
    assert starts[-1:] == [first] * (1 - status)


def added(config, first, days, known=(), announce=lambda line: None):
    time_s = parse_time(first) + DAY_S * np.arange(days)
    return add_archive(SITE, config, Readings(time_s, HOUR_S, np.ones(days)), known, announce)


def test_days_before_2024_are_never_asked_for(server):
    server.script(previous_runs)
    config = WeatherConfig(url=server.url)
    runs = added(config, "2014-01-01", 3660)
    assert [seen.params["start_date"] for seen in server.requests][-1] == "2024-01-01"
    server.requests.clear()
    assert added(config, "2014-01-01", 3660, runs) == server.requests == []


def test_a_site_that_has_the_one_source_of_old_gains_the_others(server):
    server.script(previous_runs)
    old = added(WeatherConfig(url=server.url, models=("best_match",)), "2025-03-01", 5)
    runs = added(WeatherConfig(url=server.url), "2025-03-01", 5, old)
    assert {run.source for run in runs} == set(EARLY_SOURCES[1:])


def test_ecmwfs_coarser_model_stands_in_before_the_finer_one_was_open(server):
    server.script(previous_runs)
    runs = added(config := WeatherConfig(url=server.url), "2025-08-15", 90)
    coarse_s, fine_s = (
        np.concatenate([run.time_s for run in runs if run.source == f"open-meteo/{model}"])
        for model in ("ecmwf_ifs025", "ecmwf_ifs")
    )
    assert len(np.union1d(coarse_s, fine_s)) == 90 * 24
    assert len(np.intersect1d(coarse_s, fine_s)) <= 14 * 24  # one request may span the change
    server.requests.clear()
    assert added(config, "2025-08-15", 90, runs) == server.requests == []


def test_a_model_that_does_not_cover_the_site_is_soon_given_up(server):
    server.script(without(["far"], previous_runs))
    config = WeatherConfig(url=server.url, models=("far", "near"))
    runs = added(config, "2025-01-01", 150)
    assert {run.source for run in runs} == {"open-meteo/near"}
    assert len(np.unique(np.concatenate([run.time_s for run in runs]))) == 150 * 24
    server.requests.clear()
    assert added(config, "2025-01-01", 150, runs) == []
    assert sum(seen.params["models"] == "far,near" for seen in server.requests) <= 2


def test_the_free_service_is_asked_within_its_quotas_and_newest_first(monkeypatch):
    """The hour's quota is scaled down, and the sleeps are simulated."""
    slept, requests, lines = [], [], []

    def get(url, headers, secret):
        params = dict(parse_qsl(urlsplit(url).query))
        days = 1 + (parse_time(params["end_date"]) - parse_time(params["start_date"])) // DAY_S
        columns = len(params["hourly"].split(",")) * len(params["models"].split(","))
        requests.append((sum(slept), columns / 10 * max(days / 14, 1)))
        body = json.dumps(previous_runs(Seen("", params, {})).body, separators=(",", ":"))
        return transport.Reply(200, {}, body.encode())

    monkeypatch.setattr(transport, "get", get)
    clock = SimpleNamespace(monotonic=lambda: sum(slept), sleep=slept.append)
    monkeypatch.setattr(archive_pages, "time", clock)
    monkeypatch.setattr(archive_pages, "CALLS_PER_HOUR", 700)
    # An earlier part of the same import has just made 200 calls.
    monkeypatch.setattr(archive_pages, "_recent", [(0, 200)])
    config = WeatherConfig(models=tuple("abcdefgh"))
    runs = added(config, "2025-01-01", 365, announce=lines.append)
    at_s, calls = np.array(requests).T
    assert 600 < calls.sum() <= 700 and calls[at_s < 60].sum() <= 300
    assert max(run.time_s[-1] for run in runs) == parse_time("2025-12-31T23:00Z")
    assert "quota is spent" in lines[-1]
