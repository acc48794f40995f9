"""Changing everything after a time leaves the forecasts up to it as they were."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import load_bundle
from edgepv.core.grid import coarsen
from edgepv.core.series import Readings
from edgepv.core.times import HOUR_S
from edgepv.evaluation.backtest import Schedule, backtest
from tests.support.bundles import make_bundle, random_gap
from tests.support.roofs import SITE, simulated_roof


@pytest.mark.parametrize(("step_s", "hour"), [(300, 0), (300, 11.25), (HOUR_S, 11.25)])
def test_a_forecast_never_sees_its_future(step_s, hour):
    roof = simulated_roof(8)
    width, cut_s = step_s // 300, roof.at(6, hour)
    readings = Readings(
        roof.readings.time_s[::width], step_s, coarsen(roof.readings.power_w, width)
    )
    # A run every six hours, so that some are issued just after the cut.
    runs = [replace(r, issue_s=r.issue_s + h * HOUR_S) for r in roof.runs for h in (0, 6, 12, 18)]
    later = readings.time_s + step_s > cut_s
    changed_readings = replace(readings, power_w=np.where(later, 777, readings.power_w))
    changed_runs = [
        replace(run, fields={"cloud_cover_pct": np.full(96, 100.0)}) if run.issue_s > cut_s else run
        for run in runs
    ]
    schedule = Schedule(2700, 0, 30 * HOUR_S, 900, roof.at(6) - 9 * 2700, roof.at(7))
    bundle = load_bundle(make_bundle(SITE, parts={"gap": random_gap(20)}))
    first, second = (
        backtest(SITE, *inputs, schedule, bundle)
        for inputs in ((readings, runs), (changed_readings, changed_runs))
    )
    before = first.issue_s <= cut_s
    assert before.any()
    for ours, theirs in zip(
        (first.power_w, *first.quantiles_w.values()),
        (second.power_w, *second.quantiles_w.values()),
        strict=True,
    ):
        assert np.array_equal(ours[before], theirs[before])
        assert not np.allclose(ours[~before], theirs[~before])
