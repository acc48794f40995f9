"""`edgepv-train backtest`: a gateway that gets new bundles as time passes."""

import csv
import re
from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.times import DAY_S, HOUR_S
from edgepv.evaluation.backtest import Schedule, backtest
from edgepv_training.cli import main
from edgepv_training.site.fit import Options
from edgepv_training.site.retrain import backtest_retrained
from tests.support.examples import DAYS, folder, roof

pytestmark = pytest.mark.slow

SCHEDULE = Schedule(at_s=9 * HOUR_S, horizon_s=48 * HOUR_S)


def retrained(readings, runs):
    return backtest_retrained(roof().site, readings, runs, SCHEDULE, 12 * DAY_S, Options("xgboost"))


@pytest.fixture(scope="module")
def forecasts():
    return retrained(roof().readings, roof().runs)


def test_it_is_the_gateway_alone_until_there_is_enough_to_train_on(forecasts):
    alone = backtest(roof().site, roof().readings, roof().runs, SCHEDULE)
    differs = (alone.power_w != forecasts.power_w).reshape(DAYS, -1).any(axis=1)
    assert not differs[:21].any()
    assert differs[23:].all()


def test_changing_the_future_changes_no_earlier_forecast(forecasts):
    readings, turn_s = roof().readings, roof().end_s - 6 * DAY_S + 9 * HOUR_S
    later = readings.time_s + readings.step_s > turn_s
    changed = retrained(
        replace(readings, power_w=np.where(later, 0.7, 1) * readings.power_w),
        [run for run in roof().runs if run.issue_s <= turn_s],
    )
    before = forecasts.issue_s <= turn_s
    np.testing.assert_array_equal(changed.power_w[before], forecasts.power_w[before])
    np.testing.assert_array_equal(
        changed.quantiles_w[0.1][before], forecasts.quantiles_w[0.1][before]
    )
    assert (changed.power_w != forecasts.power_w)[~before].any()


def test_the_command_retrains_at_the_interval_and_writes_a_backtest_s_csv(tmp_path, capsys):
    words = ["backtest", str(folder(tmp_path / "roof")), "--out", str(tmp_path / "out.csv")]
    flags = ["--gap", "xgboost", "--retrain", "7d", "--from", "2026-05-20", "--quantiles", "25"]
    assert main([*words, *flags]) == 0
    out, err = capsys.readouterr()
    assert re.findall(r"from (\S+): gap-trees", err) == ["2026-05-20", "2026-05-27"]
    assert "RMSE" in out
    with (tmp_path / "out.csv").open() as file:
        header, *rows = csv.reader(file)
    assert header == ["issue_time", "time", "power_w", "p10_w", "p50_w", "p90_w", "p25_w"]
    assert len(rows) == 12 * 24


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--retrain", "6h"], "at least 1d"), (["--to", "2026-04-28"], "training needs 21 days")],
)
def test_a_backtest_that_could_use_no_bundle_is_refused(tmp_path, capsys, flags, cause):
    words = ["backtest", str(folder(tmp_path / "roof")), "--out", str(tmp_path / "out.csv")]
    assert main([*words, *flags]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out.csv").exists()
