"""Each bad update is refused with its reason, while a real daemon goes on with the old model."""

import shutil
from dataclasses import dataclass, replace

import pytest

from edgepv.bundles.store import ModelStore
from edgepv.core.times import DAY_S, SLOT_S
from edgepv_ota import repository
from edgepv_ota.channels import Channel, Release, site_channel
from edgepv_ota.keys import create_key, load_key
from tests.support import bundles
from tests.support.broker import Broker
from tests.support.clock import NOW_S
from tests.support.daemon import Gateway as RunningGateway
from tests.support.updates import FIRST_DAY_S, SITE_TOML, FileServer, Gateway, Office

pytestmark = pytest.mark.usefixtures("fixed_clock")

OLD = "roof-2026-01-01"


@dataclass
class Scene:
    office: Office
    server: FileServer
    gateway: Gateway

    def publish_new(self):
        self.office.publish(self.gateway.bundle(2))

    def sign(self, data, key=None, now_s=NOW_S):
        """Offer anything to the gateway, past the checks of `publish`."""
        repo = repository.load(self.office.repo, self.office.keys)
        release = Release.of("roof-new", data)
        repository.add_file(repo, release.target, data)
        repository.commit(
            repo,
            {site_channel("roof"): Channel((release,))},
            key or load_key(self.office.keys, "signing", repo.root),
            repository.Term(now_s),
        )


def change_a_byte(path, at):
    data = bytearray(path.read_bytes())
    data[at] ^= 1
    path.write_bytes(data)


def changed_bundle(scene):
    scene.publish_new()
    for path in scene.office.repo.glob("targets/bundles/*"):
        change_a_byte(path, 100)


def changed_list_of_releases(scene):
    scene.publish_new()
    for path in scene.office.repo.glob("targets/sites/*"):
        change_a_byte(path, 50)


def changed_timestamp(scene):
    scene.publish_new()
    path = scene.office.repo / "metadata" / "timestamp.json"
    change_a_byte(path, path.read_bytes().index(b'"expires":"') + 14)


def wrong_key(scene):
    scene.sign(scene.gateway.bundle(2), create_key(scene.office.folder / "other", "signing"))


def replayed(scene):
    earlier = scene.office.copy("earlier")
    scene.office.run("refresh")
    assert scene.gateway.update() == 0
    shutil.copytree(earlier, scene.office.repo, dirs_exist_ok=True)


def expired(scene):
    scene.sign(scene.gateway.bundle(2), now_s=NOW_S - 91 * DAY_S)


def clock_behind(scene):
    scene.sign(scene.gateway.bundle(2), now_s=NOW_S + 3 * DAY_S)


def mixed(role):
    def mix(scene):
        scene.publish_new()
        metadata = scene.office.repo / "metadata"
        shutil.copy(metadata / f"2.{role}.json", metadata / f"3.{role}.json")

    return mix


def served(ending, piece, pause_s):
    """The file is `piece` again and again, until the server closes."""

    def answer(handler):
        handler.send_response(200)
        handler.end_headers()
        while not handler.server.closing.wait(pause_s):
            handler.wfile.write(piece)

    def arrange(scene):
        scene.publish_new()
        scene.server.faults[ending] = answer
        if pause_s:
            with scene.gateway.site_file.open("a") as file:
                file.write("timeout_s = 1\n")

    return arrange


def signed(change):
    return lambda scene: scene.sign(change(scene.gateway.bundle(2)))


def another_sites(scene):
    scene.sign(bundles.make_bundle(replace(scene.gateway.site, name="barn")))


CASES = {
    "a changed byte in the bundle": (changed_bundle, "a file was changed"),
    "a changed byte in the list": (changed_list_of_releases, "a file was changed"),
    "a changed byte in the metadata": (changed_timestamp, "not signed by a key"),
    "a wrong key": (wrong_key, "not signed by a key"),
    "an older version replayed": (replayed, "older than what this gateway has already seen"),
    "expired metadata": (expired, "the repository has expired"),
    "a clock that is behind": (clock_behind, "set the clock"),
    "another release's snapshot": (mixed("snapshot"), "belongs to another release"),
    "another release's targets": (mixed("targets"), "belongs to another release"),
    "an endless bundle": (served(".bundle", bytes(65536), 0), "longer than it may be"),
    "endless metadata": (served("timestamp.json", bytes(65536), 0), "longer than it may be"),
    "a stalled download": (served(".bundle", b"", 600), "stalled or took too long"),
    "a trickling download": (served(".bundle", b"P", 0.2), "stalled or took too long"),
    "too large a bundle": (signed(lambda data: data * 5000), "larger than the limit"),
    "another site's bundle": (another_sites, "for another site, 'barn'"),
    "a path that escapes": (signed(bundles.escaping), "escapes"),
    "an archive that unpacks huge": (signed(bundles.unpacking_huge), "unpacks to more than"),
    "other features": (signed(lambda d: bundles.with_manifest(d, feature_schema=0)), "schema"),
    "wrong test vectors": (signed(bundles.failing_its_vectors), "fails its test vectors"),
    "zeros": (lambda s: s.sign(s.gateway.bundle(2, -10)), "forecasts 0% of the expected energy"),
    "NaN": (lambda s: s.sign(s.gateway.bundle(2, float("nan"))), "only NaN"),
}


@pytest.fixture(scope="module")
def daemon(tmp_path_factory):
    """One for all the cases. Each brings its own repository, and shares the state directory."""
    with Broker() as broker:
        text = SITE_TOML.format(name="roof") + broker.toml
        with RunningGateway(tmp_path_factory.mktemp("gateway"), broker, text) as daemon:
            old = bundles.make_bundle(daemon.site, until_s=FIRST_DAY_S)
            ModelStore(daemon.state).install(old, OLD)
            daemon.start()
            yield daemon


@pytest.mark.parametrize(("arrange", "reason"), CASES.values(), ids=CASES)
def test_it_is_refused_and_the_old_model_serves(
    office, server, gateway, daemon, arrange, reason, capsys
):
    gateway.state.symlink_to(daemon.state)
    office.publish(gateway.bundle(1))
    assert gateway.update() == 0
    arrange(Scene(office, server, gateway))

    assert gateway.update() == 1
    assert reason in capsys.readouterr().err
    daemon.advance(SLOT_S)
    assert daemon.next("forecast")["basis"]["model"] == OLD
    update = daemon.next("health")["update"]
    assert update["result"] == ("failed" if "stalled" in reason else "refused")
    assert reason in update["message"]
