"""The publisher's commands: expiry, mistakes, interruptions and the folder's size."""

import itertools
import shutil
from pathlib import Path

import pytest

from edgepv.core.times import DAY_S, format_date
from edgepv_ota import repository
from edgepv_ota.channels import Channel
from edgepv_ota.cli import main as ota
from tests.support.clock import NOW_S
from tests.support.updates import Gateway

pytestmark = pytest.mark.usefixtures("fixed_clock", "no_trial")


def test_publisher_and_gateway_warn_before_expiry_and_refresh_ends_it(office, gateway, caplog):
    office.publish(gateway.bundle(1), "--valid", "10d")
    assert ota(["list", str(office.repo)]) == 1
    assert "run `edgepv-ota refresh`" in caplog.text
    assert gateway.update() == 0
    expires_s = repository.load(office.repo, None).expires_s
    assert f"the repository expires on {format_date(expires_s)}" in gateway.outcome

    assert office.run("refresh") == 0
    assert ota(["list", str(office.repo)]) == 0
    assert repository.load(office.repo, None).expires_s > NOW_S + 89 * DAY_S
    assert gateway.update() == 0
    assert "expires" not in gateway.outcome


def test_an_expired_root_is_warned_of_and_rotation_renews_it(tmp_path, office, caplog):
    for folder in (office.repo, office.keys):
        shutil.rmtree(folder)
    long_ago = repository.Term(NOW_S - 6 * 365 * DAY_S)
    repository.create(office.repo, office.keys, office.keys, long_ago)
    gateway = Gateway(tmp_path / "gateway", office)
    office.publish(gateway.bundle(1))
    assert "the root expired" in caplog.text
    assert gateway.update() == 1
    assert "edgepv-ota rotate" in gateway.outcome
    assert office.run("rotate") == 0
    assert gateway.update() == 0


def test_list_shows_each_release(office, gateway, capsys):
    for day in (1, 2, 3):
        office.publish(gateway.bundle(day))
    office.publish(gateway.bundle(4), "--group", "valley", "--share", "20")
    office.run("withdraw", "roof-2026-01-03")
    capsys.readouterr()
    assert ota(["list", str(office.repo)]) == 0
    assert capsys.readouterr().out.splitlines()[:-1] == [
        "groups/valley  roof-2026-01-04  offered to 20 %",
        "sites/roof     roof-2026-01-02  offered",
        "sites/roof     roof-2026-01-01  earlier",
        "sites/roof     roof-2026-01-03  withdrawn",
    ]


def test_the_folder_does_not_grow_with_the_releases(office, gateway):
    counts = []
    for day in range(1, 9):
        office.publish(gateway.bundle(day))
        counts.append(len(list(office.repo.rglob("*"))))
    assert counts[-1] == counts[4]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["publish", "a.bundle", "b.bundle"], "are both for roof"),
        (["publish", "a.bundle", "b.bundle", "--group", "g"], "a group takes one bundle"),
        (["publish", "a.bundle", "notes.txt"], "notes.txt: this is not a bundle"),
        (["publish", "missing.bundle"], "missing.bundle: No such file"),
        (["publish", "keys"], "no *.bundle file"),
        (["withdraw", "roof-2020-01-01"], "is not published"),
    ],
)
def test_a_mistake_changes_nothing(office, gateway, monkeypatch, capsys, words, message):
    monkeypatch.chdir(office.folder)
    Path("a.bundle").write_bytes(gateway.bundle(1))
    Path("b.bundle").write_bytes(gateway.bundle(2))
    Path("notes.txt").write_text("hello")
    before = set(office.repo.rglob("*"))
    assert office.run(*words) == 2
    assert message in capsys.readouterr().err
    assert set(office.repo.rglob("*")) == before


@pytest.mark.parametrize("command", ["publish", "rotate"])
def test_a_command_cut_off_at_any_write_can_be_run_again(office, gateway, monkeypatch, command):
    write = repository.write_atomically
    for step in itertools.count():
        writes = itertools.count()

        def cut_off(*arguments, writes=writes, step=step):
            if next(writes) == step:
                raise KeyboardInterrupt
            write(*arguments)

        (bundle := office.folder / "next.bundle").write_bytes(gateway.bundle(step + 1))
        words = [command, bundle if command == "publish" else "--new-root-key"]
        with monkeypatch.context() as patch:
            patch.setattr(repository, "write_atomically", cut_off)
            if office.run(*words) == 0:
                break
        assert command == "rotate" or gateway.update() == 0
        assert office.run(*words) == 0
        assert gateway.update() == 0
    assert step >= 4


def test_a_list_of_releases_from_a_later_version_is_refused(office, gateway, monkeypatch):
    monkeypatch.setattr(Channel, "to_bytes", lambda _: b'{"format": 2}')
    office.publish(gateway.bundle(1))
    assert gateway.update() == 1
    assert "has format 2, and this edgepv reads 1; upgrade edgepv" in gateway.outcome
