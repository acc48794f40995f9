"""Membership, sub-regions, weather as it was known, and the band of a sum."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgepv.core.errors import InputError
from edgepv.core.series import WeatherRun
from edgepv.core.times import DAY_S, HOUR_S
from edgepv_training.fleet.cluster.jobs import Cluster
from edgepv_training.fleet.data.areas import sub_regions, with_newcomers
from edgepv_training.fleet.data.totals import present_at, total_w
from edgepv_training.fleet.evaluation.backtest import Plan, Run, blended, run_method
from edgepv_training.fleet.evaluation.scores import windows_of
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.region import joining
from edgepv_training.fleet.region.choose import choose_regional, held_out_plan
from edgepv_training.fleet.region.weather import as_known

pytestmark = pytest.mark.slow


def without(fleet, row, days):
    power_w = fleet.power_w.copy()
    power_w[row, 24 * days.start : 24 * days.stop] = np.nan
    return replace(fleet, power_w=power_w)


def test_a_member_counts_from_its_first_reading_until_a_week_after_its_last(county):
    fleet = without(without(county, 0, range(10)), 0, range(40, 90))
    here = present_at(fleet, 24 * np.array([9, 11, 46, 48]))
    assert here[:, 0].tolist() == [False, True, True, False]
    assert here[:, 1:].all()
    assert total_w(fleet)[24 * 50 :] == pytest.approx(
        total_w(county.select(county.names[1:]))[24 * 50 :]
    )


def test_a_gap_does_not_dent_the_total(county):
    row, days = county.capacity_w.argmax(), slice(24 * 30, 24 * 35)
    filled_w = total_w(without(county, row, range(30, 35)))[days]
    error_w = abs(filled_w.sum() - county.power_w[:, days].sum())
    assert error_w < 0.25 * county.power_w[row, days].sum()


def test_yesterday_is_the_day_before(county):
    plan = Plan(county.start_s + DAY_S * np.arange(20, 25), HOUR_S, 24)
    found_w = run_method(county, "yesterday", plan, Cluster(workers=1)).of(["total"])
    assert found_w.ravel() == pytest.approx(county.power_w[:, 24 * 19 : 24 * 24].sum(axis=0))


def test_sub_regions_are_compact_and_hold_each_site_once(county):
    areas = sub_regions(county, 3)
    assert sorted(name for names in areas.values() for name in names) == sorted(county.names)
    centres = np.array(
        [
            county.position_km[[county.row_of[n] for n in names]].mean(axis=0)
            for names in areas.values()
        ]
    )
    assert (np.diff(centres[:, 1]) < 0).all()
    for number, names in enumerate(areas.values()):
        for name in names:
            assert (
                np.hypot(*(centres - county.position_km[county.row_of[name]]).T).argmin() == number
            )
    assert len(sub_regions(county, 100)) == len(county.names)
    with pytest.raises(InputError, match="--regions"):
        sub_regions(county, 0)


@pytest.mark.parametrize("placed", [True, False])
def test_a_newcomer_joins_the_area_of_the_site_next_door(county, placed):
    areas = sub_regions(county, 3)
    for area, (name, *_) in areas.items():
        twin = replace(county.members[county.row_of[name]], name="new")
        twin = twin if placed else replace(twin, latitude=None, longitude=None)
        power_w = np.vstack([county.power_w, county.power_w[county.row_of[name]]])
        grown = replace(county, members=(*county.members, twin), power_w=power_w)
        assert "new" in with_newcomers(areas, grown)[area]


def test_weather_is_the_mean_of_each_source_s_newest_run_by_the_issue():
    def run(source, issue_h, value, step_s=HOUR_S):
        time_s = np.arange(10 * HOUR_S, 13 * HOUR_S, step_s)
        fields = {"temp_c": np.full(len(time_s), float(value))}
        return WeatherRun(source, issue_h * HOUR_S, time_s, step_s, fields)

    runs = [run("a", 1, 10), run("b", 3, 20, 900), run("a", 5, 30, 3 * HOUR_S)]
    issue_s, hour_s = HOUR_S * np.array([[0], [1], [4], [5]]), HOUR_S * np.array([[12, 13]] * 4)
    (found,) = as_known(runs, ["temp_c"], issue_s, hour_s)
    np.testing.assert_array_equal(found[:, 0], [np.nan, 10, 15, 25])
    assert np.isnan(found[:, 1]).all()


def summed_rows(days):
    """Of sites whose own bands reach 200 W to each side in all."""
    return np.array([500, 300, 500, 700, 1000], np.float32)[:, None, None] * np.ones((days, 12))


@pytest.mark.parametrize("spread_w", [40, 120])
def test_the_band_of_a_sum_holds_four_fifths_however_the_errors_cancel(spread_w):
    learned_w, later_w = np.random.default_rng(0).normal(500, spread_w, (2, 100, 12))
    stretch = joining.learn_stretch(summed_rows(100), learned_w)
    _, low_w, _, high_w, _ = joining.with_band(summed_rows(100), stretch)
    assert 0.76 < ((low_w <= later_w) & (later_w <= high_w)).mean() < 0.85
    assert joining.learn_stretch(summed_rows(6), learned_w[:6]) == joining.UNCALIBRATED


@given(st.integers(0, 10**6), st.floats(0.1, 3), st.floats(0.1, 3))
def test_bands_stay_in_order_whatever_a_regional_model_wants(seed, low, high):
    random = np.random.default_rng(seed)
    band_w = np.sort(random.uniform(0, 1000, (4, 3, 6)), axis=0).astype(np.float32)
    rows = np.concatenate([band_w[:3].mean(axis=0, keepdims=True), band_w])
    wanted_w = {"total": random.choice([0, 500, 1e6, np.nan], 6)}
    power_w = joining.following(rows[0], rows[4], joining.groups_of({}, "abc"), wanted_w)
    moved = joining.moved_to(rows, power_w)
    for each in (moved, joining.with_band(moved.sum(axis=1), (low, high))):
        assert (each >= 0).all()
        assert (np.diff(each[1:4], axis=0) >= 0).all()


def test_the_blend_moves_the_sites_halfway_where_the_network_has_a_forecast():
    sites = Run(("a", "b", "total"), np.array([[[10, 10, 0], [30, 30, 0], [40, 40, 0]]], "f"), {})
    network = Run(("total",), np.array([[[80, np.nan, 5]]], "f"), {})
    assert blended(sites, network).power_w.tolist() == [[[15, 10, 0], [45, 30, 0], [60, 40, 0]]]


@pytest.mark.parametrize(("share", "chosen"), [(0.9, "yesterday"), (0.99, "sites"), (2, "sites")])
def test_the_plain_sum_stays_unless_another_validates_clearly_better(county, share, chosen):
    real_w = windows_of(county, held_out_plan(county, Task()), total_w(county)[None])
    ready = {
        name: Run(("total",), real_w + error_w, {})
        for name, error_w in (("sites", 1000), ("yesterday", 1000 * share))
    }
    assert choose_regional(county, Task(), Cluster(workers=1), list(ready), ready).method == chosen


def test_a_win_that_rests_on_a_few_days_does_not_count(county):
    real_w = windows_of(county, held_out_plan(county, Task()), total_w(county)[None])
    error_w = np.where(np.arange(len(real_w)) < 3, 5000, 900)[:, None, None]
    ready = {
        "sites": Run(("total",), real_w + error_w, {}),
        "yesterday": Run(("total",), real_w + 1000, {}),
    }
    choice = choose_regional(county, Task(), Cluster(workers=1), list(ready), ready)
    assert choice.errors_pct["yesterday"] < 0.7 * choice.errors_pct["sites"]
    assert choice.method == "sites"
