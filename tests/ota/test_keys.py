"""Keys: where they live, and how gateways follow when they change."""

import shutil

import pytest

from edgepv_ota import repository
from edgepv_ota.cli import main as ota
from edgepv_ota.keys import load_key
from tests.support.clock import NOW_S
from tests.support.updates import Gateway, Office

pytestmark = pytest.mark.usefixtures("fixed_clock", "no_trial")


def test_no_key_is_served_or_readable_by_others(office, gateway):
    office.publish(gateway.bundle(1))
    assert office.run("rotate", "--new-root-key") == 0
    served = [path for path in office.repo.rglob("*") if path.is_file()]
    assert served
    assert not [path for path in served if b"PRIVATE KEY" in path.read_bytes()]
    assert [path.stat().st_mode & 0o77 for path in office.keys.glob("*.pem")] == [0] * 4


@pytest.mark.parametrize("keys", ["repo", "repo/keys", "link/keys"])
def test_keys_inside_the_served_folder_are_refused(tmp_path, keys, capsys):
    (tmp_path / "repo").mkdir()
    (tmp_path / "link").symlink_to("repo")
    assert ota(["init", str(tmp_path / "repo"), "--keys", str(tmp_path / keys)]) == 2
    assert "served to everyone" in capsys.readouterr().err
    assert not list((tmp_path / "repo").iterdir())


def test_init_overwrites_nothing(tmp_path, office):
    assert office.run("init") == 2
    assert ota(["init", str(tmp_path / "second"), "--keys", str(office.keys)]) == 2
    assert office.run("refresh") == 0


def test_only_rotation_needs_the_root_key(tmp_path, office, gateway, capsys):
    (stick := tmp_path / "stick").mkdir()
    shutil.move(next(office.keys.glob("root-*.pem")), stick)
    office.publish(gateway.bundle(1))
    assert office.run("refresh") == 0
    assert office.run("withdraw", "roof-2026-01-01") == 0
    assert office.run("rotate") == 2
    assert "--root-keys" in capsys.readouterr().err
    assert office.run("rotate", "--root-keys", stick) == 0
    assert gateway.update() == 0


def test_a_gateway_that_missed_two_rotations_follows(tmp_path, office, gateway):
    office.publish(gateway.bundle(1))
    gateway.update()
    assert office.run("rotate", "--new-root-key") == 0
    office.publish(gateway.bundle(2))
    assert office.run("rotate", "--new-root-key") == 0
    office.publish(gateway.bundle(3))
    from_the_shelf = Gateway(tmp_path / "new", office)
    for each in (gateway, from_the_shelf):
        assert each.update() == 0
        assert each.serving == "roof-2026-01-03"


def test_a_lost_signing_key_is_replaced(office, gateway):
    office.publish(gateway.bundle(1))
    next(office.keys.glob("signing-*.pem")).unlink()
    assert office.run("refresh") == 2
    assert office.run("rotate") == 0
    assert gateway.update() == 0
    assert gateway.serving == "roof-2026-01-01"


def test_rotation_ends_a_retired_key_and_the_versions_that_it_ran_up(office, gateway):
    copy = repository.load(office.copy("copy"), None)
    old_key = load_key(office.keys, "signing", copy.root)
    far_ahead = repository.Repository(copy.folder, copy.root, 10**9, 0, {})
    repository.commit(far_ahead, {}, old_key, repository.Term(NOW_S))
    assert gateway.update("--from", copy.folder) == 0
    assert gateway.update() == 1

    assert office.run("rotate") == 0
    office.publish(gateway.bundle(1))
    assert gateway.update() == 0
    assert gateway.serving == "roof-2026-01-01"
    assert gateway.update("--from", copy.folder) == 1
    assert "not signed by a key that this gateway trusts" in gateway.outcome


@pytest.mark.parametrize("edited", ["metadata/2.targets.json", "targets/sites/*.json"])
def test_an_edit_of_the_folder_is_never_signed(office, gateway, edited, capsys):
    office.publish(gateway.bundle(1))
    (path,) = office.repo.glob(edited)
    path.write_bytes(path.read_bytes().replace(b"roof", b"barn"))
    assert office.run("refresh") == 2
    assert "is damaged, or belongs to other keys" in capsys.readouterr().err


def test_another_repositorys_keys_sign_nothing(tmp_path, office):
    other = Office(tmp_path / "other")
    assert ota(["refresh", str(office.repo), "--keys", str(other.keys)]) == 2


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_root_and_keys_that_windows_saved_still_work(office, gateway, encoding):
    for path in (gateway.site_file.with_name("root.json"), *office.keys.iterdir()):
        path.write_text(path.read_text(), encoding, newline="\r\n")
    office.publish(gateway.bundle(1))
    assert gateway.update() == 0
