"""A group's bundle reaches a running daemon that has never had a reading."""

import numpy as np
import pytest

from edgepv.bundles import Manifest, pack_bundle
from edgepv.bundles.store import ModelStore
from edgepv.models.day_ahead.regression import PHYSICS_ALONE
from edgepv.models.trained.part import Part


def test_its_prior_serves_at_once_and_after_a_restart(gateway):
    def energy(forecast):
        return sum(slot["power_w"] for slot in forecast["slots"][96:192])  # tomorrow

    alone = gateway.next("forecast", lambda forecast: forecast["basis"]["sources"])
    sources = tuple(alone["basis"]["sources"])
    weights = np.tile(0.5 * PHYSICS_ALONE.weights, (len(sources), 1))
    prior = Part("regression-prior", {"penalty": 6}, {"weights": weights}, sources=sources)
    data = pack_bundle(Manifest("group-1", "group", 0, 0, members=3), {"prior": prior})
    ModelStore(gateway.state).install(data, "group-1")
    served = gateway.next("forecast", lambda forecast: forecast["basis"]["model"] == "group-1")
    assert energy(served) == pytest.approx(0.5 * energy(alone), rel=0.02)
    assert gateway.stop() == 0
    assert gateway.start()["model"] == "group-1"
    assert energy(gateway.latest("forecast")) == pytest.approx(energy(served))
