from dataclasses import replace

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv_training.fleet.data.graph import nearest
from edgepv_training.fleet.gaps.fill import FILL_METHODS, fill
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.gaps.smoothing import laplacian, reconstruct

NOON = slice(96 * 10 + 40, 96 * 10 + 56)


@pytest.fixture(scope="module")
def fleet(town):
    return town.between(town.end_s - 20 * DAY_S, town.end_s)


def error_pct(fleet, holed, method="regression", rows=slice(None)):
    errors_pu = (fill(holed, method) - fleet.power_w) / fleet.capacity_w[:, None]
    return 100 * np.sqrt(np.nanmean(errors_pu[rows][np.isnan(holed.power_w[rows])] ** 2))


def changed(fleet, *changes):
    power_w = fleet.power_w.copy()
    for where, value in changes:
        power_w[where] = value
    return replace(fleet, power_w=power_w)


def test_the_default_beats_the_graph_which_beats_a_line(fleet):
    holed = punch(fleet, hours=4, share=0.3, within=(6, 18))
    regression, graph, line = (error_pct(fleet, holed, method) for method in FILL_METHODS)
    assert regression < 0.9 * graph and graph < 0.7 * line


@pytest.mark.parametrize("method", FILL_METHODS)
def test_readings_stay_and_filled_values_are_possible(fleet, method):
    holed = punch(fleet, hours=2, seed=1)
    filled_w, known = fill(holed, method), np.isfinite(holed.power_w)
    assert np.array_equal(filled_w[known], holed.power_w[known])
    assert np.isfinite(filled_w[:, 96:-96]).all() and np.nanmin(filled_w) == 0
    assert (np.nanmax(filled_w, axis=1) <= fleet.power_w.max(axis=1) + 0.1).all()
    assert not np.nansum(filled_w[:, fleet.time_s % DAY_S < 7200])


def test_the_graph_s_answer_is_the_minimum_of_the_paper_s_objective():
    rng = np.random.default_rng(0)
    near = np.array([[(site + 1) % 5, (site + 2) % 5] for site in range(5)])
    graph, known = laplacian(near, rng.random((5, 2))), rng.random((5, 12), np.float32)
    gaps = rng.random(known.shape) < 0.25
    found = reconstruct(np.where(gaps, np.nan, known), graph, np.zeros_like(known))
    difference = np.diff(np.eye(12))
    form, at = np.kron(graph.toarray(), difference @ difference.T), gaps.ravel()
    exact = np.linalg.solve(form[at][:, at], -form[at][:, ~at] @ known.ravel()[~at])
    assert np.allclose(found[gaps], exact, atol=0.02)


def test_sites_without_a_position_are_joined_by_correlation(fleet):
    unplaced = tuple(replace(member, latitude=None, longitude=None) for member in fleet.members)
    blind = replace(fleet, members=unplaced)
    really = nearest(fleet, 6)
    assert np.mean([row[0] in really[at] for at, row in enumerate(nearest(blind, 6))]) > 0.8
    holed = punch(fleet, hours=4, share=0.3, within=(6, 18))
    assert error_pct(fleet, replace(holed, members=unplaced)) < 1.3 * error_pct(fleet, holed)


def test_nothing_is_made_up_before_a_site_joins_or_while_all_are_silent(fleet):
    day = slice(96 * 5, 96 * 6)
    filled_w = fill(
        changed(fleet, ((0, slice(200)), np.nan), ((slice(None), day), np.nan), (1, np.nan))
    )
    assert np.isnan(filled_w[0, :200]).all() and np.isnan(filled_w[1]).all()
    assert np.isnan(filled_w[:, day][:, 36:60]).all()


def test_a_dead_neighbour_is_no_cloud_and_a_dead_site_s_gap_stays_dark(fleet):
    twin, day = nearest(fleet, 1)[0, 0], slice(96 * 10, 96 * 11)
    hole = ((0, NOON), np.nan)
    valid, beside_dead = changed(fleet, hole), changed(fleet, hole, ((twin, day), 0))
    assert fill(beside_dead)[0, NOON].sum() == pytest.approx(fill(valid)[0, NOON].sum(), rel=0.1)
    assert not fill(changed(fleet, ((0, day), 0), hole))[0, NOON].any()


def test_a_lone_site_is_filled_from_its_own_readings(fleet):
    alone = fleet.select(fleet.names[:1])
    assert error_pct(alone, punch(alone, hours=1, within=(8, 16))) < 15
