import csv
import io
import json
from dataclasses import replace

import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, format_time
from edgepv.history.folder import write_folder, write_weather
from edgepv.history.store import Store
from tests.support.bundles import make_bundle
from tests.support.meters import SITE as SITE_TOML
from tests.support.simulated_sites import simulated_sites
from tests.support.skies import NOW_S, SITE, fair_run
from tests.support.weather_server import Canned, WeatherServer

NOW = ["--now", format_time(NOW_S)]  # 06:10 UTC
FLAGS = ["--lat", "52", "--lon", "5,0", "--kwp", "5", "--tilt", "30", "--azimuth", "south"]


@pytest.fixture
def forecast(capsys):
    def run(*words):
        assert main(["forecast", *map(str, words)]) == 0
        return capsys.readouterr().out

    return run


@pytest.fixture
def weather(tmp_path):
    write_weather(tmp_path / "weather.csv", [replace(fair_run(), issue_s=NOW_S - 600)])
    return ["--weather", tmp_path / "weather.csv", *NOW]


@pytest.fixture
def served(tmp_path):
    with WeatherServer([fair_run()]) as server:
        server.config = tmp_path / "site.toml"
        server.config.write_text(f'{SITE_TOML}[[weather]]\nurl = "{server.url}"\n')
        yield server


def test_json_has_the_shape_of_the_mqtt_payload(forecast, served):
    payload = json.loads(forecast(served.config, *NOW, "--format", "json"))
    assert (payload["schema"], payload["step_s"], len(payload["slots"])) == (1, 900, 288)
    assert payload["basis"]["weather_age_s"] == 0
    assert payload["slots"][0]["start"] == "2026-06-01T06:00:00Z"
    assert 2500 < max(slot["power_w"] for slot in payload["slots"]) < 5000
    assert list(served.config.parent.iterdir()) == [served.config]


def test_flags_give_what_a_config_gives(forecast, served, weather):
    assert forecast(*FLAGS, *weather, "--format", "csv") == forecast(
        served.config, *weather, "--format", "csv"
    )
    assert not served.requests


def test_csv_and_the_table_agree(forecast, weather):
    text = forecast(*FLAGS, *weather, "--format", "csv", "--step", "1h")
    rows = list(csv.DictReader(io.StringIO(text)))
    assert list(rows[0])[:6] == ["issue_time", "time", "power_w", "p10_w", "p50_w", "p90_w"]
    tomorrow = [r for r in rows if "2026-06-01T22" <= r["time"] < "2026-06-02T22"]
    table = forecast(*FLAGS, *weather)
    energy = table.partition("Energy, kWh")[2].partition("Tue 02 Jun")[2].split()[0]
    assert float(energy) == pytest.approx(
        sum(float(r["power_w"]) for r in tomorrow) / 1e3, abs=0.06
    )
    assert "Mon 01 Jun  08:00" in table and "02:00" not in table and "█" in table
    assert max(map(len, table.splitlines()[:-1])) <= 80


def test_hours_past_the_weather_are_marked_in_every_format(forecast, weather):
    def show(form, horizon="15d"):
        return forecast(*FLAGS, *weather, "--step", "1h", "--horizon", horizon, "--format", form)

    run = fair_run()
    reach = format_time(run.time_s[-1])
    rows = [row for row in csv.DictReader(io.StringIO(show("csv"))) if float(row["power_w"])]
    assert {(row["time"] > reach, row["past_weather"]) for row in rows} == {
        (False, "0"),
        (True, "1"),
    }
    slots = [slot for slot in json.loads(show("json"))["slots"] if slot["power_w"]]
    assert all(("past_weather" in slot) == (slot["start"] > reach) for slot in slots)
    hours, _, days = show("table").partition("Energy, kWh")
    assert not hours.splitlines()[1].endswith("*") and " *\n" in hours
    assert " *\n\n* No weather forecast" in days
    assert "past_weather" not in show("csv", "6h") + show("json", "6h")


def test_the_table_lists_the_week_and_each_array(forecast, weather):
    west = ["--kwp", "2", "--tilt", "30", "--azimuth", "west"]
    days = forecast(*FLAGS, *west, *weather, "--horizon", "2h").partition("Energy, kWh")[2]
    assert "Sun 07 Jun" in days and "Mon 08 Jun" not in days
    tomorrow = float(days.partition("Tue 02 Jun")[2].split()[0])
    arrays = [line.split() for line in days.partition("tomorrow\n")[2].splitlines()[:2]]
    assert [each[2] for each in arrays] == ["south", "west"]
    assert sum(float(each[1]) for each in arrays) == pytest.approx(tomorrow, abs=0.15)


@pytest.mark.parametrize(
    "words",
    [
        ["--horizon", "5min", "--step", "5min"],
        ["--horizon", "15d", "--step", "2d"],
        ["--horizon", "30min"],
        ["--lat", "-78", "--lon", "166"],
    ],
)
def test_odd_spans_and_the_polar_night_still_print(forecast, weather, words):
    assert "Rest of today" in forecast(*FLAGS, *weather, *words)


def test_a_failing_service_is_named_and_there_is_still_a_forecast(forecast, served, caplog):
    served.script(Canned(500))
    assert "Rest of today" in forecast(served.config, *NOW)
    assert "open-meteo" in caplog.text and "share of clear sky" in caplog.text


def test_an_azimuth_that_faces_the_pole_is_warned_of(forecast, weather, caplog):
    forecast(*FLAGS[:-1], "6", *weather)
    assert "azimuth 6 faces north" in caplog.text


def test_a_bundle_is_used(forecast, served, weather, tmp_path):
    (tmp_path / "roof.bundle").write_bytes(make_bundle(SITE))
    text = forecast(
        served.config, *weather, "--model", tmp_path / "roof.bundle", "--format", "json"
    )
    assert json.loads(text)["basis"]["model"].startswith("roof")


def test_with_a_history_it_equals_the_backtest_and_sees_no_future(forecast, tmp_path, capsys):
    (simulated,) = simulated_sites(1, 10)
    write_folder(tmp_path, simulated.toml, simulated.readings, simulated.runs)
    with Store(tmp_path / "site.state", write=True) as store:
        store.import_history([simulated.readings], simulated.runs)
    now = format_time(simulated.end_s - 2 * DAY_S)
    span = ["--horizon", "24h", "--step", "1h"]
    main(["backtest", str(tmp_path), "--out", str(tmp_path / "b.csv"), "--from", now, "--to", now])
    capsys.readouterr()
    ours = forecast(tmp_path / "site.toml", "--now", now, "--format", "csv", *span)

    def power_w(text):
        return [float(row["power_w"]) for row in csv.DictReader(io.StringIO(text))]

    assert power_w(ours) == pytest.approx(power_w((tmp_path / "b.csv").read_text()), abs=5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "give a site.toml, or --lat"),
        (["site.toml", "--kwp", "5"], "leave out --kwp"),
        ([*FLAGS, "--step", "7min"], "multiple of 5 minutes"),
        ([*FLAGS, "--horizon", "30d"], "at most 15d"),
        ([*FLAGS, "--kwp", "3"], "one --azimuth for each --kwp"),
        ([*FLAGS, "--lat", "153"], "swapped"),
        ([*FLAGS, "--lat", "nan"], "latitude"),
        ([*FLAGS[:-1], "-90"], "write 90"),
        ([*FLAGS, "--now", "0001-01-01"], "between 1971 and 2200"),
    ],
)
def test_a_wrong_call_is_explained(capsys, weather, words, message):
    assert main(["forecast", *map(str, weather), *words]) == 2
    assert message in capsys.readouterr().err
