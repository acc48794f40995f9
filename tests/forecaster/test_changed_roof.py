"""An edited config takes effect with the next forecast, and a corrected one does not."""

from dataclasses import replace
from datetime import date

import pytest

from edgepv.core.site import Array
from edgepv.core.times import HOUR_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.forecaster.resuming import resume
from tests.support.roofs import SITE, rmse, simulated_roof, sun_of, with_array

pytestmark = pytest.mark.slow

DAY = 16
SMALL, LARGE = with_array(3, 30, 180), with_array(5, 30, 180)
EAST, WEST = Array(3, 40, 90), Array(3, 40, 270)


def roof_of(site):
    return simulated_roof(DAY + 8, site, doubt=0.05)


def edited(roof, state, site, day=DAY):
    """As the daemon does: the history is learned anew under the new config."""
    gateway = resume(site, sun_of(site), None, state, roof.readings.between, roof.at(day))
    feed(gateway, roof.readings, roof.runs, roof.at(day))
    return gateway


def assert_forecasts_as(gateway, true_site, day=DAY):
    true = roof_of(true_site)
    ours_w, right_w = gateway.forecast(true.at(day)).power_w(HOUR_S)[:24], true.expected_w(day)
    assert ours_w.sum() == pytest.approx(right_w.sum(), rel=0.05)
    assert rmse(ours_w, right_w) < 0.03 * true_site.capacity_w


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (SMALL, LARGE),
        (LARGE, SMALL),
        (replace(SITE, arrays=(EAST,)), replace(SITE, arrays=(EAST, WEST))),
    ],
)
def test_an_edit_takes_effect_at_once(before, after):
    roof = roof_of(before)
    assert_forecasts_as(edited(roof, roof.gateway(DAY).save(), after), after)


@pytest.mark.parametrize("typo", [SMALL, with_array(50, 30, 180), with_array(5000, 30, 180)])
def test_a_corrected_typo_is_not_scaled_twice(typo):
    roof = roof_of(LARGE)
    assert_forecasts_as(edited(roof, roof.gateway(DAY, site=typo).save(), LARGE), LARGE)


def test_an_edit_that_is_taken_back_leaves_no_trace():
    roof = roof_of(LARGE)
    wrong = edited(roof, roof.gateway(DAY).save(), with_array(50, 30, 180))
    assert edited(roof, wrong.save(), LARGE).earlier == ()


def test_an_edit_is_remembered_when_the_history_is_learned_anew():
    small, large = roof_of(SMALL), roof_of(LARGE)
    grown = large.metered(large.during(range(DAY)), small.readings.power_w)
    state = edited(grown, small.gateway(DAY).save(), LARGE).save()
    earlier = Forecaster(LARGE, sun_of(LARGE), state=state).earlier
    gateway = grown.gateway(DAY + 6, earlier=earlier)
    assert_forecasts_as(gateway, LARGE, DAY + 6)
    assert gateway.report().findings == ()


def test_a_dated_array_counts_from_its_day_on():
    east, both = roof_of(replace(SITE, arrays=(EAST,))), roof_of(replace(SITE, arrays=(EAST, WEST)))
    dated = replace(SITE, arrays=(EAST, replace(WEST, since=date(2026, 5, 1 + DAY))))
    grown = replace(both.metered(both.during(range(DAY)), east.readings.power_w), site=dated)
    assert_forecasts_as(grown.gateway(DAY - 1), east.site, DAY - 1)
    assert_forecasts_as(grown.gateway(DAY), both.site)
    forecast = grown.forecast(DAY - 1)
    before, after = (forecast.arrays_kwh(grown.at(d), grown.at(d, 22)) for d in (DAY - 1, DAY))
    assert before[1] == pytest.approx(0, abs=0.01) and after[1] == pytest.approx(after[0], rel=0.3)


@pytest.mark.parametrize("has_moved", [True, False])
def test_another_place_is_a_move_unless_the_readings_were_always_of_it(has_moved):
    there = replace(SITE, latitude=37.1, longitude=-8.6)
    roof = simulated_roof(15, SITE if has_moved else there)
    state, now_s = roof.gateway(14, site=SITE).save(), roof.at(14, 2)
    gateway = resume(there, sun_of(there), None, state, roof.readings.between, now_s)
    feed(gateway, roof.readings, roof.runs, now_s)
    assert (gateway.days_learned > 10) == (not has_moved)
    assert bool(gateway.forecast(now_s).basis.sources) == (not has_moved)
    again = Forecaster(there, sun_of(there), state=gateway.save())
    assert again.earlier == gateway.earlier
