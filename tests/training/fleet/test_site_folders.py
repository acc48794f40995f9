"""The fleet commands on a folder of site folders. The sites are simulated."""

import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import load_bundle
from edgepv.core.times import DAY_S, HOUR_S, format_time
from edgepv.history.folder import write_folder
from edgepv_training.cli import main
from edgepv_training.fleet.data.folder import read_fleet
from tests.support.simulated_sites import SimulatedSite

pytestmark = pytest.mark.slow

NAMES = ("sim0", "sim1", "sim2")
SECOND_ARRAY = "\n[[array]]\nkwp = 0.01\ntilt = 90\nazimuth = 0\n"


def put(sites, fleet, name, more=""):
    roof = SimulatedSite(fleet.site(name), fleet.readings(name), fleet.runs[name], fleet.end_s)
    write_folder(sites / name, roof.toml + more, roof.readings, roof.runs)


@pytest.fixture
def sites(valley, tmp_path):
    """Three sound folders, one with a bad cell, and one whose gateway has sent no reading."""
    path = tmp_path / "sites"
    for name in (*NAMES, "sim3"):
        put(path, valley.until(valley.end_s - 2 * DAY_S), name, SECOND_ARRAY * (name == "sim0"))
    with (path / "sim3/power.csv").open("a") as file:
        file.write("2025-06-01T10:00:00Z,much\n")
    (path / "new").mkdir()
    (path / "new/site.toml").write_text(
        (path / "sim1/site.toml").read_text().replace("sim1", "new")
    )
    (path / "notes").mkdir()
    return path


def run(capsys, *words, status=0):
    assert main([str(word) for word in words]) == status
    return "".join(capsys.readouterr()[: 1 + bool(status)])


def test_the_folders_are_one_fleet_without_those_that_cannot_be_used(sites, valley, caplog):
    shutil.copytree(sites / "sim1", sites / "sim1 copy")
    fleet = read_fleet(sites, weather=True)
    assert fleet.names == tuple(fleet.runs) == NAMES and fleet.step_s == valley.step_s
    np.testing.assert_allclose(fleet.power_w, valley.power_w[:3, : fleet.slots], atol=1e-3)
    assert len(fleet.select(["sim0"]).site("sim0").arrays) == 2
    for reason in ("sim3/power.csv, line", "new: no power.csv", "holds the site 'sim1' too"):
        assert reason in caplog.text


def test_an_hourly_site_is_not_spread_over_shorter_slots(sites, valley, caplog):
    put(sites, valley.coarsen(HOUR_S), "sim2")
    fleet = read_fleet(sites)
    assert fleet.step_s == HOUR_S and "because of sim2" in caplog.text
    np.testing.assert_allclose(fleet.power_w[0, :99], valley.coarsen(HOUR_S).power_w[0, :99], 1e-3)


def test_throttled_output_is_a_gap(sites, valley):
    readings = valley.readings("sim1")
    readings = replace(readings, curtailed=readings.power_w > 1000)
    write_folder(sites / "sim1", (sites / "sim1/site.toml").read_text(), readings, ())
    assert np.nanmax(read_fleet(sites).power_w[1]) <= 1000 < readings.power_w.max()


def test_every_fleet_command_takes_them(sites, valley, tmp_path, capsys):
    here, models, filled = ("--workers", 1), tmp_path / "models", tmp_path / "filled"
    assert json.loads(run(capsys, "fleet", "faults", sites, "--format", "json"))["faults"] == []
    run(capsys, "fleet", "fill", sites, "--out", filled)
    assert tuple(read_fleet(filled, weather=True).runs) == NAMES
    assert "site folders" in run(capsys, "fleet", "fill", sites, "--out", sites, status=2)
    since = format_time(valley.end_s - 4 * DAY_S)
    schedule = "--from", since, "--every", "6h", "--horizon", "1h", "--step", "30min"
    out = tmp_path / "past.csv"
    run(capsys, "fleet", "backtest", sites, "--out", out, "--method", "own", *schedule, *here)
    methods = "--method", "own", "--method", "sites", "--gap", "none"
    assert "3 of 3 sites" in run(capsys, "fleet", "fit", sites, "--out", models, *methods, *here)
    coming = run(capsys, "fleet", "forecast", sites, "--model", models, *here)
    for text in (out.read_text(), coming):
        assert {row["site"] for row in csv.DictReader(text.splitlines())} >= {*NAMES, "total"}


def test_refit_fits_what_is_new_and_a_bad_site_stops_nothing(
    sites, valley, tmp_path, capsys, caplog
):
    out = tmp_path / "bundles"
    words = "fleet", "refit", sites, "--out", out, "--workers", 1, "--gap", "none"
    assert "3 fitted, 0 with no new history, 1 with too little history, 1 failed" in run(
        capsys, *words
    )
    assert f"sim3: failed: {sites}/sim3/power.csv, line" in caplog.text
    before = {path.stem: path.read_bytes() for path in out.glob("*.bundle")}
    assert {load_bundle(data).manifest.site for data in before.values()} == set(NAMES)

    put(sites, valley, "sim1")
    assert "1 fitted, 2 with no new history" in run(capsys, *words)
    assert [n for n in NAMES if (out / f"{n}.bundle").read_bytes() != before[n]] == ["sim1"]
    run(capsys, "fit", sites / "sim1", "--out", tmp_path / "alone", "--gap", "none")
    assert (tmp_path / "alone").read_bytes() == (out / "sim1.bundle").read_bytes()
    assert "no site could be fitted" in run(
        capsys, *words[:2], sites / "sim3", *words[3:], status=2
    )
