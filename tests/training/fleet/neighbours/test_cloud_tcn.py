from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import Manifest, load_bundle, pack_bundle
from edgepv_training.fleet.data.graph import candidate_pools
from edgepv_training.fleet.evaluation.backtest import Plan
from edgepv_training.fleet.evaluation.scores import truth_of
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.neighbours.regression import fit_own

pytestmark = pytest.mark.slow

cloud_tcn = pytest.importorskip("edgepv_training.fleet.neighbours.cloud_tcn", exc_type=ImportError)


def test_the_quantized_network_sees_a_cloud_coming_and_makes_a_bundle(town, split_s):
    name, power_w = town.names[0], town.power_w.copy()
    power_w[1] = np.roll(town.power_pu[0], -2) * town.capacity_w[1]
    fleet, task = replace(town, power_w=power_w), Task(horizon_s=1800, targets=(name,))
    model, own = (fit(fleet.until(split_s), task) for fit in (cloud_tcn.fit_chosen, fit_own))
    assert town.names[1] in model.informers[name]
    plan = Plan(np.arange(split_s, fleet.end_s, 1800), 900, 2)
    truth, issues = truth_of(fleet, plan, [name]), (plan.issue_s - fleet.start_s) // 900
    ours, alone = (truth.rmse_pct(each.predict(fleet, issues, 2)) for each in (model, own))
    assert (ours < 0.8 * alone).all()
    data = pack_bundle(Manifest.of(fleet.site(name), fleet.start_s, split_s), model.parts(name))
    assert town.names[1] in load_bundle(data).neighbours and len(data) < 150_000


def test_random_takes_as_many_sites_as_are_chosen(town, downwind):
    row = town.row_of[downwind[0]]
    (pool,) = candidate_pools(town, np.array([row]))
    chosen, random, every = (
        set(pick(town, row, pool, Task()))
        for pick in (cloud_tcn._chosen, cloud_tcn._random, cloud_tcn._all)
    )
    assert 0 < len(chosen) == len(random) and chosen != random and every == set(pool)
