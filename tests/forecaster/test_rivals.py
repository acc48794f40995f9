"""Other services' PV forecasts are scored beside ours, on the same hours."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.grid import coarsen
from edgepv.core.series import WeatherRun
from edgepv.core.times import HOUR_S
from tests.support.roofs import simulated_roof


def with_rival(roof, factor, days):
    hours_w, runs = coarsen(roof.readings.power_w), list(roof.runs)
    for day in days:
        hours = np.arange(24 * day, 24 * day + 48)
        fields = {"power_w": factor * hours_w[hours]}
        runs.append(
            WeatherRun("rival", roof.at(day), roof.start_s + HOUR_S * hours, HOUR_S, fields)
        )
    return replace(roof, runs=tuple(sorted(runs, key=lambda run: run.issue_s)))


@pytest.fixture(scope="module")
def roof():
    return simulated_roof(14, doubt=0.3)


def test_a_rival_that_is_never_wrong_wins(roof):
    report = with_rival(roof, 1, range(12)).gateway(12).report()
    (rival,) = report.rivals.values()
    assert rival.rmse_pct == pytest.approx(0, abs=0.01)
    assert rival.edgepv_rmse_pct == pytest.approx(report.accuracy.rmse_pct)


def test_its_own_error_counts_and_only_on_the_days_that_it_covers(roof):
    rival = with_rival(roof, 0.7, range(8, 12)).gateway(12).report().rivals["rival"]
    assert rival.days == 4
    assert rival.edgepv_rmse_pct < rival.rmse_pct
