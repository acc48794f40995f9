"""The three networks, as exported: what they learn, and that every gateway can run them."""

import json
import os
import subprocess
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("tensorflow")

from edgepv.bundles import Manifest, load_bundle, pack_bundle
from edgepv.core.errors import InputError
from edgepv.core.grid import known_mean
from edgepv.models.trained.inputs import HISTORY_HOURS
from edgepv.models.trained.network import Network
from edgepv_training.neural.export import export
from edgepv_training.neural.loop import predict
from edgepv_training.site import blend_tcn, gap_lstm, reconcile_tcn
from tests.support.examples import (
    AHEAD,
    TRAINED,
    examples,
    hour_error,
    near_error,
    roof,
    with_a_good_and_a_bad_source,
    with_a_hesitant_nowcast,
    with_afternoon_shade,
)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module", autouse=True)
def short_training():
    with pytest.MonkeyPatch.context() as patch:
        for module in (blend_tcn, gap_lstm, reconcile_tcn):
            short = replace(module.RECIPE, epochs=4, epoch_examples=640, learning_rate=6e-3)
            patch.setattr(module, "RECIPE", short)
        yield


@pytest.fixture(scope="module")
def days():
    planted = map(with_a_hesitant_nowcast, map(with_afternoon_shade, examples()))
    return [with_a_good_and_a_bad_source(example) for example in planted]


@pytest.fixture(scope="module")
def lstm(days):
    model, part = gap_lstm.train_gap_lstm(days[:TRAINED], seed=0)
    return model, replace(part, network=export(model))


@pytest.fixture(scope="module")
def parts(days, lstm):
    return {
        "gap-lstm": lstm[1],
        "blend-tcn": blend_tcn.fit_blend_tcn(days[:TRAINED], seed=0),
        "reconcile-tcn": reconcile_tcn.fit_reconcile_tcn(days[:TRAINED], seed=0),
    }


@pytest.fixture(scope="module")
def bundle(parts):
    return pack_bundle(Manifest.of(roof().site, 0, roof().end_s), parts)


def test_the_lstm_finds_shade_that_the_gateway_missed(days, lstm):
    own = hour_error(days[TRAINED:], lambda inputs: inputs.own_pu[AHEAD])
    assert hour_error(days[TRAINED:], lstm[1].model().predict) < 0.7 * own


def test_the_quantized_lstm_is_smaller_and_answers_as_keras_does(lstm):
    model, part = lstm
    inputs = np.random.default_rng(0).normal(size=(20, *model.input.shape[1:]))
    exact = predict(model, [inputs])
    assert np.std(Network(part.network).predict(inputs) - exact) < 0.03 * np.std(exact)
    assert len(part.network) < 0.6 * 4 * model.count_params()


def test_the_same_seed_gives_the_same_network(days, lstm):
    assert gap_lstm.fit_gap_lstm(days[:TRAINED], seed=0).network == lstm[1].network


def test_the_blending_tcn_favours_the_better_source_and_does_without_either(days, parts):
    model, later = parts["blend-tcn"].model(), days[TRAINED:]
    plain = hour_error(later, lambda v: known_mean(np.array([*v.sources_pu.values()]).T)[AHEAD])
    assert hour_error(later, model.predict) < 0.6 * plain
    inputs = later[0].hours
    for name, values in inputs.sources_pu.items():
        assert np.isfinite(model.predict(replace(inputs, sources_pu={name: values}))).all()
    assert np.isnan(model.predict(replace(inputs, sources_pu={}))).all()


def test_blending_needs_two_sources():
    with pytest.raises(InputError, match="needs two sources or more"):
        blend_tcn.fit_blend_tcn(examples(), seed=0)


def test_the_reconciling_tcn_finds_what_the_gateway_s_nowcast_left(days, parts):
    own = near_error(days[TRAINED:], lambda inputs: inputs.own_pu)
    assert near_error(days[TRAINED:], parts["reconcile-tcn"].model().predict) < 0.85 * own


@pytest.mark.parametrize("kind", ["gap-lstm", "blend-tcn"])
@pytest.mark.parametrize("hours", [1, 17, 72, 95])
def test_a_network_serves_any_horizon(days, parts, kind, hours):
    inputs = days[-1].hours

    def stretched(values):
        return np.resize(values, HISTORY_HOURS + hours)

    longer = replace(
        inputs,
        **{n: stretched(v) for n, v in vars(inputs).items() if isinstance(v, np.ndarray)},
        sources_pu={name: stretched(values) for name, values in inputs.sources_pu.items()},
        features={name: stretched(values) for name, values in inputs.features.items()},
    )
    model = parts[kind].model()
    answer = model.predict(longer)
    assert answer.shape == (hours,)
    assert np.isfinite(answer).all()
    np.testing.assert_allclose(answer[:24], model.predict(inputs)[:hours], atol=0.005)


def test_the_networks_pass_their_test_vectors_in_litert(bundle):
    pytest.importorskip("ai_edge_litert")
    load_bundle(bundle).self_test()


OLD_RUNTIME = """
import json, sys
from edgepv.bundles import load_bundle, vectors
bundle = load_bundle(sys.stdin.buffer.read())
bundle.self_test()
import tflite_runtime
assert "ai_edge_litert" not in sys.modules
answers = {
    name: part.model().predict(vectors.model_inputs(part, vectors.make_inputs(part))).tolist()
    for name, part in bundle.parts.items()
}
print(json.dumps([tflite_runtime.__version__, answers]))
"""


def test_tflite_runtime_2_14_answers_as_litert_does(bundle, parts):
    from edgepv.bundles import vectors

    python = os.environ.get("EDGEPV_TFLITE_PYTHON")
    if not python:
        pytest.skip("needs EDGEPV_TFLITE_PYTHON: a Python with tflite-runtime, as .ci/run makes")
    checkout = Path(__file__).parents[3]
    done = subprocess.run(
        [python, "-c", OLD_RUNTIME], input=bundle, capture_output=True, cwd=checkout, timeout=300
    )
    assert done.returncode == 0, done.stderr.decode()
    version, answers = json.loads(done.stdout)
    assert version.startswith("2.14")
    for name, part in parts.items():
        here = part.model().predict(vectors.model_inputs(part, vectors.make_inputs(part)))
        np.testing.assert_allclose(answers[name], here, atol=0.01)
