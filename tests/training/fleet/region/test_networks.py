"""The regional and the graph networks, trained briefly and run from TFLite."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.models.trained.network import Network
from edgepv_training.fleet.cluster import plain
from edgepv_training.fleet.gaps.holes import punch
from edgepv_training.fleet.graphnets import fitting
from edgepv_training.fleet.graphnets.windows import Shape
from edgepv_training.fleet.methods import METHODS, Task
from edgepv_training.fleet.region.model import CLASSES, read_model
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate

neural = pytest.importorskip("edgepv_training.neural", exc_type=ImportError)

from edgepv_training.fleet.graphnets import designs, layers  # noqa: E402
from edgepv_training.fleet.region import htcnn  # noqa: E402
from edgepv_training.neural.export import export  # noqa: E402

pytestmark = pytest.mark.slow

DAYS = 24 * np.arange(70, 89)
STORED = Path(__file__).parent / "stored"


def rmse(forecast_w, real_w):
    return np.sqrt(np.mean((forecast_w - real_w) ** 2))


def ahead(fleet, issues, slots):
    return fleet.power_w[:, issues[:, None] + np.arange(slots)].transpose(1, 0, 2)


def with_another_future(fleet, issue):
    power_w, issue_s = fleet.power_w.copy(), fleet.start_s + issue * fleet.step_s
    power_w[:, issue:] *= 0.3
    return replace(fleet, power_w=power_w, runs=fleet.until(issue_s).runs)


@pytest.fixture(scope="module")
def by_area(county):
    past = county.until(county.start_s + 70 * DAY_S)
    return METHODS["htcnn-a2-regions"].fit(past, Task(at_s=0, regions=2))


@pytest.mark.parametrize("name", ["htcnn-a1", "htcnn-a2-regions", "tcn-members"])
def test_a_regional_network_with_weather_beats_yesterday(county, name, by_area):
    past = county.until(county.start_s + 70 * DAY_S)
    model = by_area if "regions" in name else METHODS[name].fit(past, Task(at_s=0))
    found_w = model.predict(county, DAYS, 24)
    total_w = found_w[:, -1] if "total" in model.outputs else found_w.sum(axis=1)
    real_w, before_w = (ahead(county, days, 24).sum(axis=1) for days in (DAYS, DAYS - 24))
    assert rmse(total_w, real_w) < 0.8 * rmse(before_w, real_w)
    assert (total_w >= 0).all()
    assert not total_w[:, :2].any()


def test_sub_regions_add_up_and_the_model_survives_its_file(county, by_area):
    found_w = by_area.predict(county, DAYS + 9, 60)
    assert by_area.outputs == ("region/1", "region/2", "total")
    np.testing.assert_allclose(found_w[:, :2].sum(axis=1), found_w[:, 2], rtol=1e-5)
    stored = plain.load(plain.dump(by_area), CLASSES)
    np.testing.assert_array_equal(stored.predict(county, DAYS + 9, 60), found_w)


def test_a_regional_forecast_does_not_see_its_future(county, by_area):
    issues = DAYS[[3, 9]] + 10
    changed_w = by_area.predict(with_another_future(county, issues[0]), issues, 48)
    found_w = by_area.predict(county, issues, 48)
    np.testing.assert_array_equal(changed_w[0], found_w[0])
    assert not np.allclose(changed_w[1], found_w[1])


def test_the_total_drops_a_member_that_left_and_rides_out_gaps(county, by_area):
    whole_w = by_area.predict(county, DAYS, 24)[:, -1].sum()
    row, power_w = county.capacity_w.argmax(), county.power_w.copy()
    power_w[row, 24 * 60 :] = np.nan
    fewer_w = by_area.predict(replace(county, power_w=power_w), DAYS, 24)[:, -1].sum()
    share = county.power_w[row].sum() / county.power_w.sum()
    assert fewer_w / whole_w == pytest.approx(1 - share, abs=0.04)
    holed = replace(punch(county, 8), runs={n: county.runs[n] for n in county.names[2:]})
    assert by_area.predict(holed, DAYS, 24)[:, -1].sum() == pytest.approx(whole_w, rel=0.08)


def test_the_tcn_of_one_member_knows_nothing_of_another():
    neural.start(0)
    model, given = htcnn.per_member(3, 4), np.random.default_rng(0).normal(size=(2, 24, 3, 4))
    changed = given.copy()
    changed[:, :, 1] += 1
    moved = np.abs(model([changed]) - model([given])).max(axis=(0, 1))
    assert (moved > 0).tolist() == [False, True, False]


@pytest.mark.parametrize("name", ["htcnn-a1", "graph-lstm"])
def test_too_little_history_is_refused_with_what_it_takes(county, name):
    with pytest.raises(InputError, match=r"needs \d+ days"):
        METHODS[name].fit(county.until(county.start_s + 5 * DAY_S), Task())


def test_the_graph_convolution_is_the_chebyshev_series():
    random = np.random.default_rng(0)
    x, laplacian = (
        random.normal(size=(2, 3, 5, 4)).astype("f"),
        random.normal(size=(5, 5)).astype("f"),
    )
    terms = [x, laplacian @ x, (2 * laplacian @ laplacian - np.eye(5)) @ x]
    np.testing.assert_allclose(layers.chebyshev(x, laplacian), np.concatenate(terms, -1), atol=1e-4)


@pytest.mark.parametrize("design", ["lstm", "transformer", "attention_st", "attention_ts"])
def test_a_graph_network_listens_along_its_edges_only_and_exports(design):
    neural.start(0)
    random, joined = np.random.default_rng(0), np.zeros((4, 4), dtype=bool)
    joined[1, 0] = joined[2, 3] = True
    model = getattr(designs, design)(
        Shape(4, 16 if "attention" in design else 4, 4, 2), joined, np.zeros((4, 2))
    )
    inputs = [random.normal(size=(3, *x.shape[1:])).astype("f") for x in model.inputs]
    changed = [inputs[0].copy(), inputs[1]]
    changed[0][:, :, 0] += 1
    answer = model(inputs).numpy()
    moved = np.abs(model(changed) - answer).max(axis=(0, 1))
    assert (moved > 1e-6).tolist() == [True, True, False, False]
    np.testing.assert_allclose(Network(export(model)).predict(*inputs), answer, atol=0.01)


@pytest.fixture(scope="module")
def town():
    return simulate(Scenario(sites=12, days=50, step_s=1800, width_km=40, seed=4))


@pytest.fixture(scope="module")
def attention(town):
    """It learns from readings with holes."""
    return METHODS["attention-ts"].fit(punch(town, 4, 0.3).until(town.end_s - 10 * DAY_S), Task())


def test_a_graph_network_beats_the_last_value_and_rides_out_holes(town, attention):
    issues = np.arange(town.slots - 48 * 10, town.slots - 12, 3)
    real_w = ahead(town, issues, 12)
    whole_w, holed_w = (attention.predict(f, issues, 12) for f in (town, punch(town, 8, seed=1)))
    last_w = ahead(town, issues - 1, 1)
    for lead in (0, 1, 5, 11):
        errors_w = [rmse(x, real_w[..., lead]) for x in (whole_w[..., lead], last_w[..., 0])]
        assert errors_w[0] < errors_w[1]
    assert rmse(holed_w, real_w) < 1.1 * rmse(whole_w, real_w)


def test_a_graph_forecast_does_not_see_its_future(town, attention):
    issues = town.slots - 48 * 5 + np.array([20, 24])
    changed_w = attention.predict(with_another_future(town, issues[0]), issues, 12)
    found_w = attention.predict(town, issues, 12)
    np.testing.assert_array_equal(changed_w[0], found_w[0])
    assert changed_w[1].sum() < found_w[1].sum()


def test_the_nearest_sites_limit(town):
    joined = fitting.nearest_graph(town, fitting.NEAREST_SHARE)
    distance_km = np.linalg.norm(town.position_km[:, None] - town.position_km, axis=2)
    rank = distance_km.argsort(axis=1).argsort(axis=1)
    np.testing.assert_array_equal(joined, (rank >= 1) & (rank <= 4))
    assert fitting.nearest_graph(town, 1).sum() == 12 * 11


def test_a_large_fleet_is_split_among_networks(town, monkeypatch):
    monkeypatch.setattr(fitting, "MAX_SITES", 6)
    monkeypatch.setattr(fitting, "_STEPS", 5)
    model = METHODS["attention-st-all"].fit(town, Task(horizon_s=2 * HOUR_S))
    assert [len(graph.sites) for graph in model.graphs] == [6, 6]
    assert (model.predict(town, np.array([town.slots - 26]), 4) > 0).all()


@pytest.mark.parametrize("stored", sorted(STORED.iterdir()), ids=lambda path: path.name)
def test_the_model_of_every_release_still_forecasts(stored, valley):
    """Each is `fleet fit --method attention-ts --method blend` on `valley`; never remake one."""
    fit, issues = read_model(stored), valley.slots - 48 * np.arange(1, 15) + 18
    assert [member.name for member in fit.members] == list(valley.names)
    real_w = ahead(valley, issues, 12)[:, :4].sum(axis=1)
    near_w = fit.near.predict(valley, issues, 12)[:, :4].sum(axis=1)
    for found_w in (near_w, fit.day.predict(valley, issues, 12)[:, -1]):
        assert rmse(found_w, real_w) < 0.9 * real_w.std()
