"""The gateway's bundles on disk, and how the daemon takes one up."""

import os
import subprocess
import sys
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edgepv.bundles.loading import MAX_CRASHES, load_current
from edgepv.bundles.store import KEPT_BUNDLES, ModelStore, Outcome
from edgepv.core.site import Array, Site
from edgepv.disk.folders import for_owner_of
from tests.support.bundles import failing_its_vectors, make_bundle

SITE = Site("roof", 52.0, 5.0, "Europe/Amsterdam", (Array(5),))


@pytest.fixture
def store(tmp_path):
    return ModelStore(tmp_path)


def loaded(store, site=SITE):
    found = load_current(store, site, 0)
    return found and found[0].name


@given(st.lists(st.one_of(st.none(), st.integers(0, 6)), max_size=12))
def test_installs_and_rollbacks_behave_as_a_short_stack(tmp_path_factory, steps):
    store, stack = ModelStore(tmp_path_factory.mktemp("state")), []
    for step in steps:
        if step is not None:
            installed = store.install(bytes([step]), str(step))
            assert store.rejection(installed.sha256) is None
            stack = [*(name for name in stack if name != str(step)), str(step)][-KEPT_BUNDLES:]
        elif current := store.current():
            store.roll_back(current, "why", 0)
            assert store.rejection(current.sha256) == "why"
            stack.pop()
        assert [model.name for model in store.usable()] == stack


@pytest.mark.parametrize("name", ["../../x", "屋" * 100, "a.bundle", "", "a\nb"])
def test_any_name_stays_inside_the_folder(store, name):
    model = store.install(b"data", name)
    assert store.current() == model
    assert model.path.parent == store.folder


@pytest.mark.parametrize("garbage", [b"", b"\0\xff", b"[]", b'{"format": 2}', b"[" * 100_000])
def test_garbled_notes_lift_no_bar(store, garbage):
    model = store.install(b"data", "a")
    store.roll_back(model, "why", 7)
    assert store.outcome() == Outcome(
        7, "rolled_back", "a was rolled back (why); the gateway forecasts without a bundle"
    )
    for path in store.folder.iterdir():
        path.write_bytes(garbage)
    assert store.outcome() is None
    assert store.rejection(model.sha256)


def test_a_decayed_bundle_is_set_aside_and_a_failing_one_is_barred(store):
    store.install(make_bundle(SITE), "good")
    failing = store.install(failing_its_vectors(make_bundle(SITE)), "failing")
    decayed = store.install(make_bundle(SITE, 0.01), "decayed")
    decayed.path.write_bytes(decayed.path.read_bytes()[:100])
    assert loaded(store) == "good"
    assert [model.state for model in store.models()] == ["bundle", "rejected", "damaged"]
    assert "fails its test vectors" in store.rejection(failing.sha256)
    assert store.rejection(decayed.sha256) is None


def test_a_slip_in_the_sites_name_bars_nothing(store):
    store.install(make_bundle(SITE), "mine")
    assert loaded(store, replace(SITE, name="rooof")) is None
    assert "for another site" in store.outcome().message
    assert loaded(store) == "mine"


def test_a_groups_bundle_may_name_another_site(store):
    store.install(make_bundle(replace(SITE, name="barn")), "shared", for_group=True)
    assert loaded(store) == "shared"


def test_a_bundle_that_kills_every_start_is_rolled_back(store, tmp_path):
    store.install(make_bundle(SITE), "good")
    store.install(make_bundle(SITE, 0.01), "deadly")
    starts = f"""
import os, pathlib, sys
from edgepv.bundles import loading
from edgepv.bundles.store import ModelStore
loading.load_bundle = lambda data: os._exit(1)
for _ in range(int(sys.argv[1])):
    if not os.fork():
        loading.load_current(ModelStore(pathlib.Path({str(tmp_path)!r})), None, 0)
    os.wait()
"""
    for crashes, survivor in ((MAX_CRASHES - 1, "deadly"), (MAX_CRASHES, "good")):
        subprocess.run([sys.executable, "-c", starts, str(crashes)], check=True)
        assert loaded(store) == survivor
    assert f"died {MAX_CRASHES} times in a row" in store.outcome().message


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_installs_belongs_to_the_daemons_user(tmp_path):
    (state := tmp_path / "state").mkdir()
    (outside := tmp_path / "outside").touch()
    os.chown(state, 4321, 4321)
    store = ModelStore(state)
    with for_owner_of(state, "models"):
        model = store.install(b"data", "a")
        (store.folder / "link").symlink_to(outside)
    assert [path.stat().st_uid for path in (store.folder, model.path, outside)] == [4321, 4321, 0]
