import csv
import json
import re
import subprocess
import sys

import pytest

from edgepv.cli import main
from edgepv.history.folder import write_folder
from tests.support.bundles import make_bundle
from tests.support.roofs import SITE, simulated_roof
from tests.support.shared import shared_path
from tests.support.updates import SITE_TOML


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(10)


@pytest.fixture(scope="module")
def folder(roof, tmp_path_factory):
    path = tmp_path_factory.mktemp("sites") / "roof"
    write_folder(path, SITE_TOML.format(name="roof"), roof.readings, roof.runs)
    return path


def rows_of(folder, out, *flags):
    assert main(["backtest", str(folder), "--out", str(out), *map(str, flags)]) == 0
    with out.open() as file:
        return list(csv.DictReader(file))


def test_the_dates_limit_what_is_issued_but_not_what_is_learned(folder, tmp_path):
    flags = ["--at", "06:00", "--horizon", "2h", "--step", "30min"]
    whole = rows_of(folder, tmp_path / "all.csv", *flags)
    part = rows_of(folder, tmp_path / "a.csv", *flags, "--from", "2026-05-07", "--to", "2026-05-08")
    assert list(part[0]) == ["issue_time", "time", "power_w", "p10_w", "p50_w", "p90_w"]
    assert part[0]["issue_time"] == part[0]["time"] == "2026-05-07T06:00:00Z"
    assert part[-1]["time"] == "2026-05-08T07:30:00Z"
    assert part == whole[24:32]


def test_further_quantiles_become_columns(folder, tmp_path):
    noon = rows_of(folder, tmp_path / "out.csv", "--quantiles", "2.5,75")[-13]
    values = [float(noon[f"p{level}_w"]) for level in (2.5, 10, 50, 75, 90)]
    assert values == sorted(set(values))


def test_a_bundle_that_has_seen_the_period_is_warned_of(roof, folder, tmp_path, caplog):
    bundle = tmp_path / "roof.bundle"
    bundle.write_bytes(make_bundle(SITE, until_s=roof.at(5)))
    rows_of(folder, tmp_path / "out.csv", "--model", bundle, "--from", "2026-05-06")
    assert not caplog.text
    rows_of(folder, tmp_path / "out.csv", "--model", bundle)
    assert "add --from 2026-05-06" in caplog.text


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--step", "7min"], "--step must be a multiple of 5 minutes"),
        (["--horizon", "30d"], "at most 16 days"),
        (["--from", "2027-01-01"], "the readings run from 2026-05-01"),
        (["--every", "5min", "--horizon", "16d", "--step", "5min"], "rows"),
    ],
)
def test_a_wrong_call_names_its_cause(folder, tmp_path, capsys, flags, cause, monkeypatch):
    monkeypatch.setattr("edgepv.evaluation.backtest.MAX_ROWS", 1_000_000)
    assert main(["backtest", str(folder), "--out", str(tmp_path / "out.csv"), *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()


@pytest.mark.slow
def test_the_score_is_that_of_an_independent_scorer(tmp_path, capsys):
    folder, out = shared_path("data/sites/hebei-02"), tmp_path / "out.csv"
    rows = rows_of(folder, out, "--at", "16:00", "--from", "2018-08-20", "--to", "2018-09-20")
    printed = [float(figure) for figure in re.findall(r": ([\d.]+)", capsys.readouterr().out)]
    span = ["--from", rows[0]["time"], "--to", rows[-1]["time"]]
    command = [sys.executable, shared_path("tools/score.py"), folder, out, *span]
    theirs = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert theirs["missing"] == 0
    assert printed[0] == pytest.approx(theirs["rmse"], abs=0.03)
    assert printed[2] == pytest.approx(100 * theirs["coverage"], abs=0.6)
