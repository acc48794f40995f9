"""Trying a bundle on a gateway's history, which is simulated here."""

import os
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from edgepv.bundles.comparison import compare, nonsense
from edgepv.bundles.store import ModelStore
from edgepv.bundles.trial import Trial, Verdict, run_trial
from edgepv.bundles.trial_child import examine
from edgepv.cli import main as edgepv
from edgepv.core.times import DAY_S
from edgepv.forecaster.replay import training_examples
from edgepv.history.store import Store
from edgepv.models.trained.inputs import HISTORY_HOURS
from tests.support.bundles import make_bundle
from tests.support.simulated_sites import simulated_sites


@pytest.fixture(scope="module")
def roof():
    (roof,) = simulated_sites(1, 30)
    return roof


@pytest.fixture(scope="module")
def days(roof):
    return training_examples(roof.site, roof.readings, roof.runs, roof.end_s)


@pytest.fixture
def trial(tmp_path, roof):
    (tmp_path / "site.toml").write_text(roof.toml)
    with Store(tmp_path / "state", write=True) as store:
        store.import_history([roof.readings], roof.runs)
    return Trial(tmp_path / "site.toml", tmp_path / "state")


def models(hours=None, near=None, until_s=0, name="new", neighbours=()):
    def named(predict):
        return {"m": SimpleNamespace(predict=predict)} if predict else {}

    return SimpleNamespace(
        name=name,
        trained_until_s=until_s,
        hour_models=named(hours),
        near_models=named(near),
        quantile_models={},
        regression_prior=None,
        band_prior=None,
        neighbours=neighbours,
    )


def scaled(factor):
    return lambda inputs: factor * inputs.own_pu[HISTORY_HOURS:]


def by_heart(days, until_s):
    """Perfect on the days before `until_s`, then with 1.5 times the gateway's own error."""
    truths = {day.hours.start_s: day.hour_target_pu for day in days}

    def predict(inputs):
        truth, known = truths[inputs.start_s], inputs.start_s + DAY_S * 1.25 < until_s
        return truth if known else truth + 1.5 * (inputs.own_pu[HISTORY_HOURS:] - truth)

    return predict


def worse(new, current, days):
    return [(c.role, c.trained_on) for c in compare(new, current, days) if c.clearly_worse]


def test_a_slightly_different_model_passes_and_a_far_one_does_not(days):
    assert worse(models(scaled(1.02)), None, days) == []
    assert worse(models(scaled(1.6)), None, days) == [("day-ahead", False)]
    assert worse(models(near=lambda inputs: 0.5 * inputs.own_pu), None, days) == [
        ("nowcast", False)
    ]


def test_a_weak_model_beside_a_good_one_does_not_sink_the_bundle(days):
    both = models(scaled(1))
    both.hour_models["weak"] = SimpleNamespace(predict=scaled(2))
    assert worse(both, None, days) == []


def test_the_current_model_sets_the_bar(days):
    seer = models(by_heart(days, np.inf), name="seer")
    (comparison,) = compare(models(scaled(1)), seer, days)
    assert (comparison.clearly_worse, comparison.reference, comparison.days) == (True, "seer", 14)


def test_days_learned_by_heart_do_not_count_in_its_favour(roof, days):
    until_s = roof.end_s - 4 * DAY_S
    crammed = by_heart(days, until_s)
    assert worse(models(crammed, until_s=0), None, days) == []  # as it would be, judged on all
    assert worse(models(crammed, until_s=until_s), None, days) == [("day-ahead", False)]


def test_but_they_count_against_it(roof, days):
    assert worse(models(scaled(1.6), until_s=roof.end_s), None, days) == [("day-ahead", True)]


def test_what_the_current_model_knows_by_heart_is_no_bar(roof, days):
    current = models(by_heart(days, np.inf), until_s=roof.end_s)
    assert worse(models(scaled(1)), current, days) == []
    assert worse(models(scaled(1), until_s=roof.end_s), current, days) == []


def test_but_the_days_since_its_training_are(roof, days):
    current = models(by_heart(days, np.inf), until_s=roof.end_s - 5 * DAY_S, name="seer")
    found = [
        (c.reference, c.days, c.clearly_worse) for c in compare(models(scaled(1)), current, days)
    ]
    assert found == [("seer", 5, True), ("the gateway alone", 9, False)]


@pytest.mark.parametrize(
    ("factor", "fault"), [(0, " 0%"), (0.01, " 1%"), (1000, "100000%"), (np.nan, "only NaN")]
)
def test_absurd_answers_are_named(days, factor, fault):
    assert fault in nonsense(models(scaled(factor)), days)


def test_a_model_may_be_silent_without_its_neighbours(days):
    silent = models(near=lambda inputs: np.nan * inputs.own_pu, neighbours=("barn",))
    assert nonsense(silent, days) is None


def test_stored_history_decides(roof, trial):
    verdict = examine(make_bundle(roof.site, 0.0), trial)
    assert verdict.passed
    assert "on 14 days that it has not seen" in verdict.message
    assert "no unseen day" in examine(make_bundle(roof.site, until_s=roof.end_s), trial).message
    verdict = examine(make_bundle(roof.site, 0.3), trial)
    assert (verdict.passed, verdict.final) == (False, True)
    assert "clearly worse" in verdict.message


def test_another_sites_bundle_passes_only_for_a_group(roof, trial):
    data = make_bundle(replace(roof.site, name="barn"))
    assert "for another site" in examine(data, trial).message
    assert examine(data, replace(trial, any_site=True)).passed


@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("kill -SEGV $$", "its trial failed: it crashed (Segmentation fault)"),
        ("echo MemoryError >&2; exit 1", "its trial failed: MemoryError"),
        ("exec sleep 600", "its trial failed: it did not end within 1 s"),
    ],
)
def test_the_child_may_crash_or_hang(tmp_path, monkeypatch, script, message):
    (python := tmp_path / "python").write_text(f"#!/bin/sh\nulimit -c 0\n{script}\n")
    python.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(python))
    limit_s = 1 if "sleep" in script else 600
    assert run_trial(b"", Trial(None, tmp_path), limit_s) == Verdict(False, message)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_under_sudo_the_child_has_only_the_daemons_rights(monkeypatch):
    with tempfile.TemporaryDirectory() as folder:
        (python := Path(folder, "python")).write_text(
            "#!/bin/sh\necho $(id -u) $(id -G) >&2; exit 1"
        )
        python.chmod(0o700)
        os.chown(folder, 4321, 1234)
        monkeypatch.setattr(sys, "executable", str(python))
        assert "may not run" in run_trial(b"", Trial(None, Path(folder))).message
        python.chmod(0o755)
        assert run_trial(b"", Trial(None, Path(folder))).message == "its trial failed: 4321 1234"


def test_install_list_and_rollback_by_hand(roof, trial, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("edgepv.cli.model.run_trial", examine)  # spares a Python's start each

    def model(*words, status=0):
        assert edgepv(["model", *words, "--state", "state"]) == status
        return "".join(capsys.readouterr())

    (tmp_path / "good").write_bytes(make_bundle(roof.site, until_s=DAY_S))
    (tmp_path / "poor").write_bytes(make_bundle(roof.site, 0.3, until_s=2 * DAY_S))
    (tmp_path / "cut").write_bytes(make_bundle(roof.site)[:200])
    good, poor = (f"{roof.site.name}-1970-01-0{day}" for day in (2, 3))
    assert "none to roll back" in model("rollback", status=2)
    assert f"{good} is installed" in model("install", "good")
    assert "cut: the bundle is damaged" in model("install", "cut", "--force", status=2)
    assert "--force installs it" in model("install", "poor", status=2)
    assert "although it is clearly worse" in model("install", "poor", "--force")
    assert f"{good} serves" in model("rollback")
    listed = model("list").splitlines()
    assert [line.split()[0:3:2] for line in listed[:2]] == [[poor, "barred:"], [good, "serving"]]
    assert ModelStore(trial.state).current().name == good
