"""`edgepv-train fit`, and how it chooses."""

import re
from dataclasses import replace

import numpy as np
import pytest

from edgepv.bundles import read_bundle
from edgepv.core.times import DAY_S, format_date
from edgepv.history.folder import read_folder
from edgepv_training.cli import main
from edgepv_training.site import fit
from edgepv_training.site.dataset import day_start_s
from edgepv_training.site.fit import Options, fit_bundle, fit_examples
from edgepv_training.site.held_out import GATEWAY
from tests.support.bundles import constant_gap
from tests.support.examples import examples, folder, roof

pytestmark = pytest.mark.slow

TREES = Options("xgboost")


@pytest.fixture(scope="module")
def site_folder(tmp_path_factory):
    return folder(tmp_path_factory.mktemp("roof"))


@pytest.fixture(scope="module")
def fitted():
    return fit_examples(roof().site, examples(), 900, TREES, scored=False)


def train(*words):
    return main(["fit", *map(str, words)])


def test_fit_shows_progress_prints_scores_and_writes_a_bundle(site_folder, tmp_path, capsys):
    assert train(site_folder, "--out", tmp_path / "roof.bundle", "--gap", "xgboost") == 0
    out, err = capsys.readouterr()
    assert "fitting gap-trees on" in err
    assert "fitting" not in out
    bundle = read_bundle(tmp_path / "roof.bundle", read_folder(site_folder).site)
    assert list(bundle.hour_models) == ["gap-trees"]
    assert list(bundle.near_models) == ["mar", "near-trees"]
    printed = {
        name: float(re.search(rf"^{name} +([\d.]+) +\S+ % +\S+ %$", out, re.MULTILINE)[1])
        for name in ("yesterday", "physics", GATEWAY, "gap-trees")
    }
    assert printed["gap-trees"] < printed["yesterday"]
    for name, rmse in printed.items():
        assert bundle.manifest.scores[f"day ahead: {name}"] == pytest.approx(rmse, abs=0.006)


def test_the_same_seed_gives_the_same_bundle_and_another_seed_another(fitted):
    def again(seed):
        return fit_examples(roof().site, examples(), 900, replace(TREES, seed=seed), scored=False)

    assert again(0).data == fitted.data != again(1).data


def test_nothing_after_until_reaches_the_bundle():
    site, readings, runs = roof().site, roof().readings, roof().runs
    until_s = roof().end_s - 12 * DAY_S
    halved = np.where(readings.time_s >= until_s, 0.5, 1) * readings.power_w
    earlier = [run for run in runs if run.issue_s <= until_s]
    one = fit_bundle(site, readings, runs, TREES, until_s=until_s)
    other = fit_bundle(site, replace(readings, power_w=halved), earlier, TREES, until_s=until_s)
    assert one.data == other.data
    assert until_s - DAY_S < one.manifest.trained_until_s <= until_s


@pytest.mark.parametrize("kind", ["mar", "near-trees"])
def test_a_nowcast_model_reads_nothing_from_its_issue_on(fitted, kind):
    inputs, model = examples()[-1].near, fitted.parts[kind].model()
    middle = len(inputs.issues) // 2
    measured = inputs.measured_pu.copy()
    measured[inputs.issues[middle] :] = 0.123
    before, after = model.predict(inputs), model.predict(replace(inputs, measured_pu=measured))
    np.testing.assert_array_equal(before[: middle + 1], after[: middle + 1])
    assert (before[middle + 1 :] != after[middle + 1 :]).any()


def stand_ins(monkeypatch, gaps):
    """Each kind of gap model answers a fixed gap. Returns the days that each fit was given."""
    given, real = [], fit.fit_part

    def fit_part(kind, days, step_s, seed):
        given.append((kind, days))
        if kind == "quantile-trees":
            return real(kind, days, step_s, seed)
        return constant_gap(gaps[kind]) if kind in gaps else real("mar", days, step_s, seed)

    monkeypatch.setattr(fit, "fit_part", fit_part)
    monkeypatch.setattr(fit, "has_tensorflow", lambda: True)
    return given


@pytest.mark.parametrize(
    ("trees", "lstm", "chosen"),
    [
        (0, 0.3, ["gap-trees"]),
        (0.3, 0, ["gap-lstm"]),
        (0.1, 0.1, ["gap-trees"]),  # a network has to be clearly better
        (0.2, -0.2, ["gap-trees", "gap-lstm"]),
    ],
)
def test_auto_takes_what_validates_best(monkeypatch, trees, lstm, chosen):
    stand_ins(monkeypatch, {"gap-trees": trees, "gap-lstm": lstm})
    result = fit_examples(roof().site, examples(), 900, Options())
    assert [name for name in result.parts if name.startswith("gap")] == chosen
    assert "validate" in result.notes[0]


def test_the_held_out_days_come_after_all_that_the_scored_models_saw(monkeypatch):
    given = stand_ins(monkeypatch, {"gap-trees": 0, "gap-lstm": 0})
    result = fit_examples(roof().site, examples(), 900, Options())
    trial, final = (days for kind, days in given if kind == "gap-trees")
    assert day_start_s(trial[-1]) + DAY_S == result.scores.from_s
    assert day_start_s(final[-1]) + DAY_S == result.scores.until_s > result.scores.from_s


def test_without_tensorflow_auto_takes_trees_and_says_so(monkeypatch):
    stand_ins(monkeypatch, {"gap-trees": 0.3, "gap-lstm": 0})
    monkeypatch.setattr(fit, "has_tensorflow", lambda: False)
    result = fit_examples(roof().site, examples(), 900, Options())
    assert "gap-lstm" not in result.parts
    assert "extra 'neural'" in result.notes[0]


def test_a_folder_without_weather_gets_nowcast_models_alone(tmp_path, capsys):
    blind = folder(tmp_path / "blind", runs=())
    assert train(blind, "--out", tmp_path / "bundle") == 0
    out = capsys.readouterr().out
    assert "no gap model" in out
    assert out.endswith("with mar, near-trees\n")
    assert train(blind, "--out", tmp_path / "other", "--gap", "xgboost") == 2
    assert "fetch-weather" in capsys.readouterr().err


@pytest.mark.parametrize("days", [-5, 0, 10])
def test_too_little_history_is_refused_and_the_old_bundle_kept(site_folder, tmp_path, capsys, days):
    out = tmp_path / "roof.bundle"
    out.write_bytes(b"old")
    until = format_date(int(roof().readings.time_s[0]) + days * DAY_S)
    assert train(site_folder, "--out", out, "--gap", "xgboost", "--until", until) == 2
    assert "training needs 21 days of usable readings" in capsys.readouterr().err
    assert out.read_bytes() == b"old"


def test_readings_in_kilowatts_are_not_trained_on(tmp_path, capsys):
    readings = replace(roof().readings, power_w=roof().readings.power_w / 1000)
    assert train(folder(tmp_path / "kw", readings), "--out", tmp_path / "bundle") == 2
    assert "check the power's unit" in capsys.readouterr().err


@pytest.mark.parametrize(("out", "cause"), [(".", "is a folder"), ("no/such", "does not exist")])
def test_a_wrong_output_path_shows_before_the_training(site_folder, tmp_path, capsys, out, cause):
    assert train(site_folder, "--out", tmp_path / out) == 2
    err = capsys.readouterr().err
    assert cause in err
    assert "replaying" not in err
