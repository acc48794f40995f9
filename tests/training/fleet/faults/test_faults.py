"""`fleet faults`. The forecaster judges, so these test the neighbours' sky and the spells."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.times import DAY_S, parse_time
from edgepv_training.fleet.data.folder import read_fleet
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
