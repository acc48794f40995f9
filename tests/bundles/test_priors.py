"""A group's priors on the gateway: loading, the trial, and taking them back."""

import numpy as np
import pytest

from edgepv.bundles import Manifest, archive, load_bundle, pack_bundle
from edgepv.bundles.trial import Trial
from edgepv.bundles.trial_child import examine
from edgepv.core.errors import InputError
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.forecaster.forecaster import Forecaster
from edgepv.forecaster.replay import feed
from edgepv.history.store import Store
from edgepv.models.day_ahead.regression import SIZE
from edgepv.models.quantiles import ErrorHistograms
from edgepv.models.trained.part import Part
from edgepv.physics.ephemeris import sun_source
from tests.support.bundles import with_members
from tests.support.simulated_sites import simulated_sites


@pytest.fixture(scope="module")
def roof():
    return simulated_sites(1, 6)[0]


def packed(**parts):
    return pack_bundle(Manifest("group-1", "group", 0, 0, members=3), parts)


def scaling(roof, share, penalty=6):
    """A prior that says the roof gives that share of the physics."""
    weights = (share * np.eye(SIZE)[:1]).astype(np.float32)
    settings, sources = {"penalty": penalty}, (roof.runs[0].source,)
    return packed(prior=Part("regression-prior", settings, {"weights": weights}, sources=sources))


def gateway(roof, days, meter=True):
    forecaster = Forecaster(roof.site, sun_source(roof.site))
    now_s = int(roof.readings.time_s[0]) + days * DAY_S
    feed(forecaster, roof.readings if meter else roof.readings.between(0, 0), roof.runs, now_s)
    return forecaster, lambda: forecaster.forecast(now_s, end_s=now_s + DAY_S).slots(HOUR_S)


@pytest.mark.parametrize("meter", [False, True])
def test_a_prior_acts_at_once_and_leaves_no_trace(roof, meter):
    forecaster, slots = gateway(roof, 3, meter)
    alone_w = slots().power_w
    forecaster.use_models(load_bundle(scaling(roof, 0.5)))
    share = slots().power_w.sum() / alone_w.sum()
    assert 0.8 < share < 1 if meter else share == pytest.approx(0.5, abs=0.02)
    forecaster.use_models(None)
    np.testing.assert_array_equal(slots().power_w, alone_w)


def test_a_group_s_small_errors_narrow_a_new_gateway_s_bands(roof):
    roots = np.zeros(ErrorHistograms().counts.shape, dtype=np.uint8)
    roots[..., roots.shape[-1] // 2] = 255
    forecaster, slots = gateway(roof, 3, meter=False)
    alone = slots()
    forecaster.use_models(
        load_bundle(packed(bands=Part("band-prior", {"unit": 0.05}, {"roots": roots})))
    )
    assert (slots().p90_w - slots().p10_w).sum() < 0.2 * (alone.p90_w - alone.p10_w).sum()


@pytest.mark.parametrize("weights", [np.full(SIZE, np.nan), np.full(SIZE, 1e9), np.zeros(3)])
def test_weights_that_make_no_sense_are_refused(roof, weights):
    data = scaling(roof, 1)
    assert "prior/arrays/weights" in archive.unpack(data)
    with pytest.raises(InputError, match="damaged"):
        load_bundle(with_members(data, {"prior/arrays/weights": weights.astype("<f4").tobytes()}))


@pytest.mark.parametrize(
    ("share", "penalty", "history", "verdict"),
    [
        (0.9, 6, False, "passed its checks"),
        (0.1, 6, False, "of the expected energy"),
        (1, 6, True, "that it has not seen"),
        (0.3, 100, True, "clearly worse"),
    ],
)
def test_the_trial_judges_a_prior(roof, tmp_path, share, penalty, history, verdict):
    (tmp_path / "site.toml").write_text(roof.toml)
    if history:
        with Store(tmp_path / "state", write=True) as store:
            store.import_history([roof.readings], roof.runs)
    found = examine(
        scaling(roof, share, penalty), Trial(tmp_path / "site.toml", tmp_path / "state")
    )
    assert verdict in found.message
    assert found.passed == (share > 0.5)
