"""`fleet faults`. The forecaster judges, so these test the neighbours' sky and the spells."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fleets.faults import inject, lose_a_string
from edgepv.core.times import DAY_S, parse_time
from edgepv_training.fleet.data.folder import read_fleet
from edgepv_training.fleet.faults.neighbours_sky import neighbours_index, surroundings
from edgepv_training.fleet.faults.search import find_faults
from tests.support.shared import shared_path

DAY = 96


@pytest.fixture
def street(town):
    """Simulated: 45 days of the town, with readings that a test may change."""
    fleet = town.until(town.start_s + 45 * DAY_S)
    return replace(fleet, power_w=fleet.power_w.copy())


def judge(fleet, row):
    return find_faults(fleet, only=[fleet.names[row]])


def time_of(fleet, slot):
    return fleet.start_s + slot * fleet.step_s


def sky_over_the_first(fleet):
    (around,) = surroundings(fleet, fleet.names[:1])
    return neighbours_index(around, fleet.centre[1]), around


def test_a_site_s_own_loss_does_not_change_its_sky(street):
    before, _ = sky_over_the_first(street)
    street.power_w[0, 30 * DAY :] *= 5 / 6
    after, _ = sky_over_the_first(street)
    assert np.nanmean(np.abs(after - before)) < 0.003


def test_a_loss_at_the_neighbour_with_the_same_clouds_does_not_change_the_sky(street):
    _, around = sky_over_the_first(street)
    around.index[1] = around.index[0]
    before = neighbours_index(around, street.centre[1])
    assert np.nanmedian(np.abs(before - around.index[0])) < 0.03
    around.index[1, 15 * 24 :] *= 0.7
    after = neighbours_index(around, street.centre[1])
    assert np.nanmax(np.abs(after - before)[26 * 24 :]) < 0.05


@pytest.mark.parametrize("share", [0.15, 0.0])
def test_a_gap_and_a_dark_or_snowy_week_on_every_roof_blame_nobody(street, share):
    street.power_w[:, 30 * DAY : 37 * DAY] *= share
    street.power_w[0, 20 * DAY : 22 * DAY] = np.nan
    assert judge(street, 0) == []


def test_an_outage_has_its_times_and_its_loss(street):
    spell = slice(30 * DAY + 40, 32 * DAY + 50)
    lost_kwh = street.power_w[0, spell].sum() / 4000
    street.power_w[0, spell] = 0
    (fault,) = judge(street, 0)
    times_s = time_of(street, spell.start), time_of(street, spell.stop)
    assert (fault.kind, fault.start_s, fault.end_s, fault.ongoing) == ("dead", *times_s, False)
    assert fault.start_s < fault.noticed_s < fault.start_s + DAY_S
    assert fault.lost_kwh == pytest.approx(lost_kwh, rel=0.3)


def test_a_fault_that_lasts_is_ongoing_and_one_spell_despite_the_nights(street):
    street.power_w[0, 40 * DAY :] = 0
    street.power_w[1, 40 * DAY :] = 900 * (street.power_w[1, 40 * DAY :] > 0)
    found = [(fault.kind, fault.ongoing) for row in (0, 1) for fault in judge(street, row)]
    assert found == [("dead", True), ("stuck", True)]


def test_one_string_in_three_is_found_by_the_neighbours(town):
    fleet = replace(town, power_w=town.power_w.copy())
    lost_kwh = fleet.power_w[0, 45 * DAY :].sum() / 3 / 4000
    fleet.power_w[0, 45 * DAY :] *= 2 / 3
    (fault,) = judge(fleet, 0)
    assert fault.kind == "underperforming" and fault.ongoing
    assert abs(fault.start_s - time_of(fleet, 45 * DAY)) < 3 * DAY_S
    assert fault.lost_kwh == pytest.approx(lost_kwh, rel=0.4)


@pytest.mark.slow
def test_injected_faults_are_found_with_their_dates_and_losses(town):
    harmed, done = inject(town.until(town.start_s + 60 * DAY_S), seed=0)
    for harm in ("dead for 4 h", "stuck for 4 h", "stuck for 3 days", "50 % down for 3 weeks"):
        each = next(each for each in done if each.harm == harm)
        (fault,) = find_faults(harmed, only=[each.site])
        slack_s = 3 * DAY_S if each.kind == "underperforming" else 3600
        assert fault.kind == each.kind and not fault.ongoing
        assert abs(fault.start_s - each.start_s) <= slack_s >= abs(fault.end_s - each.end_s)
        assert each.start_s < fault.noticed_s < each.start_s + 12 * DAY_S
        if fault.kind != "stuck":
            assert fault.lost_kwh == pytest.approx(each.lost_kwh, rel=0.3)


@pytest.mark.slow
def test_one_string_in_six_is_found_at_a_real_plant():
    hebei, start_s = read_fleet(shared_path("data/fleets/hebei")), parse_time("2019-04-25")
    done, (fault,) = lose_a_string(hebei, "station03", start_s)
    assert fault.ongoing and fault.noticed_s < start_s + 14 * DAY_S
    assert fault.lost_kwh == pytest.approx(done.lost_kwh, rel=0.5)


def test_the_halving_in_bangkok_is_reported_to_the_year_s_end():
    (fault,) = find_faults(read_fleet(shared_path("data/sites/bangkok")))
    halved_s = parse_time("2023-08-02T00:00+07:00")
    assert fault.kind == "underperforming" and fault.ongoing and 40 < fault.output_pct < 60
    assert abs(fault.start_s - halved_s) < 2 * DAY_S and fault.noticed_s < halved_s + 12 * DAY_S
    assert fault.end_s > parse_time("2023-12-30")


@pytest.mark.parametrize(
    ("site", "kind", "when"),
    [
        ("xingwei", "stuck", "2025-08-01T04:00Z"),
        ("zhiguang", "stuck", "2025-08-01T04:00Z"),
        ("xinhe", "dead", "2024-12-15T04:00Z"),
    ],
)
def test_taiwan_s_long_spells_are_found(site, kind, when):
    folder, at_s = shared_path("data/fleets/taiwan"), parse_time(when)
    fleet = read_fleet(folder, power=folder / "power_raw.csv.gz")
    faults = find_faults(fleet.between(at_s - 50 * DAY_S, at_s + 5 * DAY_S), only=[site])
    assert any(each.kind == kind and each.start_s < at_s < each.end_s for each in faults)
