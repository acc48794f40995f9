"""`edgepv import`, from a simulated export to the history and to what is learned from it."""

import pytest

from edgepv.cli import main
from edgepv.core.series import Readings
from edgepv.history.folder import read_power
from edgepv.history.store import Store, read_history
from edgepv.weather import archive_pages
from tests.support.exports import SHAPES, SITE_TOML, lines, roof
from tests.support.skies import previous_runs
from tests.support.weather_server import Canned, WeatherServer


@pytest.fixture
def server(tmp_path, monkeypatch):
    monkeypatch.setattr(archive_pages, "RETRIES_S", ())
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.chdir(tmp_path)
    with WeatherServer() as server:
        server.script(previous_runs)
        (tmp_path / "site.toml").write_text(f'{SITE_TOML}[[weather]]\nurl = "{server.url}"\n')
        (tmp_path / "export.csv").write_text(SHAPES["enphase_report"](roof()), encoding="utf-8")
        yield server


def run(*flags, file="export.csv"):
    return main(["import", "site.toml", file, *flags])


def test_it_stores_readings_and_weather_and_a_second_time_nothing(server, tmp_path, capsys):
    assert run() == 0
    said = capsys.readouterr().out
    readings, runs = read_history(tmp_path / "site.state")
    assert roof().error(readings) < 0.005
    assert min(run.time_s[0] for run in runs) <= readings.time_s[0]
    assert f"2025-05-20 {readings.power_w[:288].sum() / 12e3:10.3f} kWh\n" in said
    assert "'Energy Produced (Wh)'" in said
    assert "Open-Meteo.com" in said

    files = {path: path.read_bytes() for path in (tmp_path / "site.state").iterdir()}
    asked = len(server.requests)
    assert run() == 0
    assert "has all of this already" in capsys.readouterr().out
    stored = tmp_path / "site.state" / "history.db"
    assert (stored.read_bytes(), len(server.requests)) == (files[stored], asked)


def test_without_the_archive_the_readings_stay_and_a_retry_adds_it(server, tmp_path, caplog):
    server.script(Canned(503), previous_runs)
    assert run() == 0
    assert "Import again to retry" in caplog.text
    readings, runs = read_history(tmp_path / "site.state")
    assert (len(readings.time_s), runs) == (4 * 288, ())
    assert run() == 0
    assert read_history(tmp_path / "site.state")[1]


@pytest.mark.parametrize("flags", [["--no-weather"], ["--dry-run"], ["--out", "power.csv"]])
def test_these_ask_no_service(server, tmp_path, flags):
    assert run(*flags) == 0
    assert not server.requests
    assert (tmp_path / "site.state").exists() == (flags == ["--no-weather"])


def test_a_site_without_open_meteo_is_not_made_to_use_it(server, tmp_path, capsys):
    with (tmp_path / "site.toml").open("a") as file:
        file.write('provider = "met-norway"\n')
    assert run() == 0
    assert not server.requests
    assert "only open-meteo has an archive" in capsys.readouterr().out


def test_what_the_daemon_measured_stays_and_a_wrong_import_can_be_mended(server, tmp_path):
    noon = roof().time_s[150:151]
    with Store(tmp_path / "site.state", write=True) as store:
        store.record([Readings(noon, 300, noon * 0.0 + 123)])
    assert run("--no-weather", "--unit", "W") == 0
    assert run("--no-weather") == 0
    readings, _ = read_history(tmp_path / "site.state")
    assert readings.power_w[150] == 123
    assert roof().error(readings) < 0.01


def test_out_adds_to_a_power_file_which_imports_as_it_is(server, tmp_path):
    later = roof("2025-05-24", 1)
    hourly = lines("Time,PV (W)", later.rows(60), lambda r: f"{r.start:%Y-%m-%d %H:%M},{r.w}")
    (tmp_path / "later.csv").write_text(hourly)
    assert run("--out", "roof/power.csv") == run("--out", "roof/power.csv", file="later.csv") == 0
    written = (tmp_path / "roof/power.csv").read_bytes()
    assert len(read_power(tmp_path / "roof/power.csv").time_s) == 5 * 96
    assert run("--out", "roof/power.csv") == run("--out", "copy.csv", file="roof/power.csv") == 0
    assert (tmp_path / "roof/power.csv").read_bytes() == written
    assert (tmp_path / "copy.csv").read_bytes() == written


def test_out_never_overwrites_another_kind_of_file(server, tmp_path, capsys):
    before = (tmp_path / "export.csv").read_bytes()
    assert run("--out", "export.csv") == run("--out", ".") == 2
    assert (tmp_path / "export.csv").read_bytes() == before


def test_one_bad_file_stores_nothing(server, tmp_path, capsys):
    (tmp_path / "daily.csv").write_text("Date,kWh\n2025-05-01,20\n2025-05-02,21\n2025-05-03,9\n")
    assert run("daily.csv") == 2
    assert "daily.csv: it has daily totals" in capsys.readouterr().err
    assert not (tmp_path / "site.state").exists()


def test_flags_are_taken_in_any_letter_case(server, tmp_path):
    flags = "--unit WH --kind Energy --timezone europe/amsterdam --stamp START --decimal point"
    assert (
        run("--out", "p.csv", "--column", "produced", "--time-column", "date/time", *flags.split())
        == 0
    )
    assert roof().error(read_power(tmp_path / "p.csv")) < 0.005
    assert run("--dry-run", "--unit", "kW", "--kind", "counter") == 2


def test_an_encoding_can_be_named_and_a_wrong_name_is_refused(server, tmp_path, capsys):
    text = SHAPES["enphase_report"](roof()).replace("Energy Produced", "Ενέργεια")
    (tmp_path / "export.csv").write_text(text, encoding="cp1253")
    assert run("--dry-run", "--encoding", "windows-1253") == 0
    assert "'Ενέργεια (Wh)'" in capsys.readouterr().out
    for wrong in ("greek-ish", "zlib"):
        with pytest.raises(SystemExit):
            run("--dry-run", "--encoding", wrong)
        assert "is no encoding" in capsys.readouterr().err
