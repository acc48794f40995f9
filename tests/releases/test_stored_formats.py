"""What any release stored opens whole in this one. Mend a failure by migrating, not by remaking."""

import shutil

import pytest

from edgepv import __version__
from edgepv.bundles import read_bundle
from edgepv.bundles.store import ModelStore
from edgepv.cli import main as edgepv
from edgepv.config import load_config
from edgepv.core.times import DAY_S
from edgepv.daemon.alerts import Alerts
from edgepv.daemon.state import learning, sun_cache
from edgepv.daemon.timing.clock import SystemClock
from edgepv.forecaster.forecaster import Forecaster
from edgepv.history.folder import read_folder
from edgepv.history.store import Store
from edgepv.weather import ledger
from edgepv_ota import repository
from edgepv_ota.cli import main as ota
from tests.support.broker import Broker, wait_until
from tests.support.daemon import Gateway, codes
from tests.support.releases import RELEASES, copy_of


@pytest.fixture(params=RELEASES, ids=lambda path: path.name)
def release(request, tmp_path):
    return copy_of(request.param, tmp_path)


def test_this_version_is_among_them_and_no_private_key_is():
    assert __version__ in [release.name for release in RELEASES]
    files = [path for release in RELEASES for path in release.rglob("*") if path.is_file()]
    assert not [path for path in files if b"PRIVATE KEY" in path.read_bytes()]


def test_the_history_holds_every_reading_and_run(release, tmp_path):
    folder, facts = release
    with Store(folder / "state", write=True) as store:
        store.verify()
    words = [folder / "site.toml", "--state", folder / "state", "--out", tmp_path / "out"]
    assert edgepv(["export", *map(str, words)]) == 0
    exported = read_folder(tmp_path / "out")
    assert len(exported.readings.time_s) == facts["readings"]
    assert exported.readings.power_w.sum() == pytest.approx(facts["sum_w"], rel=1e-4)
    assert len(exported.runs) == facts["runs"]


def test_what_was_learned_and_cached_is_taken_up(release, monkeypatch):
    folder, facts = release
    site, state = load_config(folder / "site.toml").site, folder / "state"
    monkeypatch.delattr(sun_cache, "start_job")  # the stored table must do
    sun = sun_cache.SunCache(site, state, Alerts(SystemClock()), lambda: None)
    assert sun(facts["now_s"] // DAY_S * DAY_S, (facts["now_s"] // DAY_S + 4) * DAY_S).rows.any()
    forecaster = Forecaster(site, sun, state=(state / learning.FILE_NAME).read_bytes())
    assert forecaster.report().days_learned == facts["days_learned"] > 20
    (account,) = ledger.load_ledger(state / ledger.FILE_NAME).values()
    assert account.calls_s


def test_the_bundles_serve_wait_or_are_barred_as_they_were(release):
    folder, facts = release
    store, names = ModelStore(folder / "state"), facts["names"]
    assert [model.name for model in store.usable()] == [names["trees"], names["networks"]]
    (barred,) = (model for model in store.models() if model.name == names["withdrawn"])
    assert store.rejection(barred.sha256) == "withdrawn by its publisher"
    assert store.outcome().result == "installed"


@pytest.mark.parametrize("kind", ["trees", "networks"])
def test_a_bundle_loads_and_passes_its_test_vectors(release, kind):
    folder, facts = release
    bundle = read_bundle(folder / f"{kind}.bundle", load_config(folder / "site.toml").site)
    assert bundle.name == facts["names"][kind]
    assert bundle.hour_models and bundle.near_models and bundle.manifest.scores


@pytest.mark.parametrize("path", [p for each in RELEASES for p in each.glob("group.bundle")])
def test_a_group_s_bundle_serves_another_roof_with_its_priors(path):
    bundle = read_bundle(path, load_config(path.with_name("site.toml")).site)
    assert bundle.regression_prior.weights and bundle.band_prior.any()


def test_the_daemon_goes_on_where_it_stopped(release, tmp_path):
    folder, facts = release
    with Broker() as broker:
        text = (folder / "site.toml").read_text() + broker.toml
        with Gateway(tmp_path / "daemon", broker, text, facts["now_s"], sun=False) as daemon:
            daemon.state.symlink_to(folder / "state")
            health = daemon.start()
            tomorrow_kwh = daemon.latest("summary")["tomorrow_kwh"]
    assert health["model"] == facts["names"]["networks"]
    assert health["days_learned"] == facts["days_learned"]
    assert not [code for code in codes(health) if "damaged" in code or "relearning" in code]
    assert not list(folder.rglob("*damaged*"))
    # The very first forecast is the one that the release had last published.
    assert tomorrow_kwh == pytest.approx(facts["tomorrow_kwh"], rel=0.05)


def test_a_state_of_0_1_0_serves_while_its_history_is_learned_anew(tmp_path):
    """0.1.0 may have learned throttling as clouds."""
    folder, facts = copy_of(RELEASES[0], tmp_path)
    learned = folder / "state" / learning.FILE_NAME
    as_released = learned.read_bytes()
    with Broker() as broker:
        text = (folder / "site.toml").read_text() + broker.toml
        with Gateway(tmp_path / "daemon", broker, text, facts["now_s"], sun=False) as daemon:
            daemon.state.symlink_to(folder / "state")
            daemon.start()
            first_kwh = daemon.latest("summary")["tomorrow_kwh"]
            wait_until(lambda: daemon.advance(0) or learned.read_bytes() != as_released, "", 300)
            assert "since edgepv was upgraded" in daemon.log
            assert daemon.latest("health")["days_learned"] == facts["days_learned"]
            last_kwh = daemon.latest("summary")["tomorrow_kwh"]
    assert [first_kwh, last_kwh] == pytest.approx([facts["tomorrow_kwh"]] * 2, rel=0.05)


def test_the_publisher_reads_the_repository(release):
    folder, facts = release
    repo, names = repository.load(folder / "repo", folder / "keys"), facts["names"]
    group, own = (repo.channels[path] for path in sorted(repo.channels))
    assert [each.name for each in own.releases] == [names["trees"], names["networks"]]
    assert [each.name for each in own.withdrawn] == [names["withdrawn"]]
    assert (group.releases[0].share_pct, repo.root.version) == (50, 2)


def test_the_gateway_is_up_to_date_and_a_new_one_installs_from_the_repository(release):
    folder, facts = release
    state = folder / "state"
    for result in ("up_to_date", "installed"):
        assert ota(["update", str(folder / "site.toml"), "--state", str(state)]) == 0
        store = ModelStore(state)
        assert (store.outcome().result, store.current().name) == (
            result,
            facts["names"]["networks"],
        )
        shutil.rmtree(state)
