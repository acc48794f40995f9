import csv
import gzip
import json
from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.times import DAY_S, parse_time
from edgepv_training.cli import fleet_faults, main
from edgepv_training.fleet.data.folder import read_fleet, write_fleet
from edgepv_training.fleet.gaps.holes import punch

pytestmark = pytest.mark.slow

NEAR = ("--every", "1h", "--horizon", "2h", "--step", "30min", "--workers", "1")


@pytest.fixture
def run(capsys):
    def call(*words, status=0):
        assert main(["fleet", *map(str, words)]) == status
        out, err = capsys.readouterr()
        return err if status else out

    return call


@pytest.fixture(scope="module")
def folder(tmp_path_factory, town):
    """With gaps, a site with no position, and one that is dead for the last two days."""
    path = tmp_path_factory.mktemp("fleet") / "<town>"
    fleet = punch(town.select(town.names[::4]).until(town.start_s + 45 * DAY_S), 3, share=0.2)
    fleet.power_w[1, -192:] = 0
    lost = replace(fleet.members[0], latitude=None, longitude=None)
    write_fleet(path, replace(fleet, members=(lost, *fleet.members[1:])))
    return path


def rows_of(path):
    with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
        return list(csv.DictReader(file))


def test_backtest_writes_forecasts_with_bands_and_a_report(run, folder, tmp_path):
    out = tmp_path / "f.csv"
    printed = run(
        "backtest", folder, "--out", out, *NEAR, "--from", "2025-04-01", "--to", "2025-04-12"
    )
    assert "by validation" in printed and "simulated" in printed
    fleet, rows = read_fleet(folder), rows_of(out)
    assert list(rows[0]) == ["site", "issue_time", "time", "power_w", "p10_w", "p50_w", "p90_w"]
    assert {row["site"] for row in rows} == {*fleet.names, "total"}
    assert len(rows) == 7 * 12 * 24 * 4
    assert (rows[0]["time"], rows[3]["time"]) == ("2025-04-01T00:00:00Z", "2025-04-01T01:30:00Z")
    halves, inside, misses = fleet.coarsen(1800), [], []
    for row in rows:
        power_w, low_w, middle_w, high_w = map(float, list(row.values())[3:])
        assert 0 <= low_w <= middle_w <= high_w and power_w >= 0
        if (at := fleet.row_of.get(row["site"])) is not None and high_w:
            truth_w = halves.power_w[at, halves.slot_at(parse_time(row["time"]))]
            if np.isfinite(truth_w):
                inside.append(low_w <= truth_w <= high_w)
                misses.append((power_w - truth_w) / fleet.capacity_w[at])
    assert 0.7 < np.mean(inside) < 0.9 and np.std(misses) < 0.15
    page = (tmp_path / "f.html").read_text()
    assert "Who informs whom" in page and "arrow from the strongest" in page
    assert "&lt;town&gt; (simulated)" in page and "<town>" not in page
    assert {path.name for path in tmp_path.iterdir()} == {"f.csv", "f.html"}


def test_backtest_compares_named_methods_from_the_first_row(run, folder, tmp_path):
    out = tmp_path / "f.csv.gz"
    words = ("--method", "star", "--method", "own", "--quantiles", "95", "--to", "2025-03-06")
    printed = run("backtest", folder, "--out", out, *NEAR, *words)
    assert printed.startswith("method: star\n") and "\nown " in printed
    first = rows_of(out)[0]
    assert first["issue_time"] == "2025-03-01T00:00:00Z" and "p95_w" in first


def test_backtest_of_the_day_ahead(run, folder, tmp_path):
    out = tmp_path / "f.csv"
    words = ("--method", "sites", "--from", "2025-04-05", "--workers", "1")
    assert "less error than yesterday" in run("backtest", folder, "--out", out, *words)
    assert len(rows_of(out)) == 7 * 10 * 24


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("--method", "stra"), "star"),
        (("--method", "auto"), "--horizon 6h"),
        (("--from", "2031-01-01"), "check --from and --to"),
        (("--retrain", "1h"), "at least 1d"),
        (("--report", "no/such/r.html"), "does not exist"),
    ],
)
def test_backtest_names_a_wrong_call(run, folder, tmp_path, words, cause):
    assert cause in run("backtest", folder, "--out", tmp_path / "f.csv", *words, status=2)
    assert not list(tmp_path.iterdir())


def test_fill_marks_what_it_filled_and_never_overwrites_readings(run, folder, tmp_path):
    out = tmp_path / "filled"
    assert "simulated" in run("fill", folder, "--out", out)
    before, after = rows_of(folder / "power.csv"), rows_of(out / "power.csv")
    marks = {row["time"]: row for row in rows_of(out / "filled.csv")}
    assert len(marks) > 100
    for old, new in zip(before, after, strict=True):
        for site in list(old)[1:]:
            marked = marks.get(old["time"], {}).get(site, "")
            assert new[site] == old[site] + marked and not (old[site] and marked)
    assert np.array_equal(read_fleet(out).power_w, read_fleet(folder).power_w, equal_nan=True)
    assert "readings of its own" in run("fill", folder, "--out", folder, status=2)
    assert "takes a folder" in run("fill", folder, "--out", tmp_path / "f.csv", status=2)


def test_faults_in_each_format(run, folder, monkeypatch):
    assert "faults: 0" in run("faults", folder, "--until", "2025-04-13")

    # The search takes seconds, so all three formats show the result of one search.
    search, found = fleet_faults.find_faults, []

    def search_once(*arguments):
        if not found:
            found.extend(search(*arguments))
        return found

    monkeypatch.setattr(fleet_faults, "find_faults", search_once)
    report = json.loads(run("faults", folder, "--format", "json"))
    (fault,) = report["faults"]
    assert (fault["site"], fault["kind"], fault["ongoing"]) == ("sim04", "dead", True)
    assert fault["start"].startswith("2025-04-13") and fault["lost_kwh"] > 5 and report["simulated"]
    (row,) = csv.DictReader(run("faults", folder, "--format", "csv").splitlines())
    assert row["lost_kwh"] == str(fault["lost_kwh"]) and row["ongoing"] == "true"
    assert "ongoing" in run("faults", folder)


def test_a_bad_weather_file_does_not_stop_the_search_for_faults(run, tmp_path, caplog):
    run("simulate", tmp_path, "--sites", 2, "--days", 2)
    (tmp_path / "weather.csv").write_text("rain,sun\n1,2\n")
    assert "faults: 0" in run("faults", tmp_path) and "the weather is left out" in caplog.text


def test_simulate_replaces_only_its_own_files(run, tmp_path):
    run("simulate", tmp_path, "--sites", 3, "--days", 2, "--weather", "--wind-from", "NE")
    assert read_fleet(tmp_path, weather=True).runs.keys() == {"sim0", "sim1", "sim2"}
    run("simulate", tmp_path, "--sites", 2, "--days", 1, "--step", "5min")
    fleet = read_fleet(tmp_path, weather=True)
    assert fleet.power_w.shape == (2, 288) and fleet.simulated and not fleet.runs
    write_fleet(tmp_path, replace(fleet, simulated=False))
    assert "not simulated" in run("simulate", tmp_path, status=2)


def test_a_command_gives_the_same_on_a_cluster(run, folder):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    ) as cluster:
        there = run("faults", folder, "--scheduler", cluster.scheduler_address)
    assert there == run("faults", folder)
