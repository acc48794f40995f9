"""`edgepv backup` and `edgepv restore`, through the commands."""

import json
import os
import random
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

from edgepv.backup import archive
from edgepv.bundles.store import ModelStore
from edgepv.bundles.trial import Verdict
from edgepv.cli import main
from edgepv.config import load_config
from edgepv.core.series import OBSERVED, WeatherRun
from edgepv.core.times import DAY_S, HOUR_S
from edgepv.disk.folders import claimed
from edgepv.history.store import Store, read_history
from tests.support import disks, updates, weather_days
from tests.support.bundles import make_bundle
from tests.support.daemon import SITE, START_S
from tests.support.kept_days import kept_day
from tests.support.releases import RELEASES, copy_of

CONFIG = f"""{SITE}
[[weather]]
provider = "weatherbit"
key_env = "WEATHER_KEY"

[mqtt]
username = "roof"
password_file = "credentials/mqtt"
tls = true
ca_file = "ca.pem"

[[meter]]
url = "http://192.0.2.1/power?channel=1&api_key=hush-key"

[update]
url = "https://roof:hush@word@updates.example/repo"
trusted_root = "root.json"
"""
FILES = {"credentials/mqtt": "hush-mqtt", "ca.pem": "an authority", "root.json": "a root"}
SPAN_S = START_S - 6 * DAY_S, START_S


def run(*words):
    return main([str(word) for word in words])


def history(state):
    readings, runs = read_history(state)
    with Store(state) as store:
        days, forgotten_s = repr(list(store.days())), store.forgotten_s()
    return vars(readings), [vars(each) for each in runs], days, forgotten_s


def tree(folder):
    """Every file, but for SQLite's own, which any reader makes."""
    paths = (path for path in folder.rglob("*") if path.is_file() and "db-" not in path.name)
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@pytest.fixture(autouse=True)
def old(tmp_path, monkeypatch):
    """A gateway in `old/`, with one of everything."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    Path("old/credentials").mkdir(parents=True)
    for name, text in {"site.toml": CONFIG, **FILES}.items():
        Path("old", name).write_text(text)
    state, hours_s = Path("old/site.state"), START_S - DAY_S + HOUR_S * np.arange(8)
    seen = WeatherRun(OBSERVED, START_S, hours_s, HOUR_S, {"ghi_w_m2": np.arange(8) * 50.0})
    with Store(state, write=True) as store:
        store.record([weather_days.readings(*SPAN_S)], [*weather_days.runs(*SPAN_S), seen])
        store.restore_days(kept_day(number) for number in range(3))
        store.forget(START_S - 3 * DAY_S, START_S - 2 * DAY_S)
    (state / "learner.state").write_bytes(b"what was learned")
    ModelStore(state).install(make_bundle(load_config(Path("old/site.toml")).site), "roof-1")
    return state


@pytest.fixture
def backup(capsys):
    assert run("backup", "old/site.toml", "--out", "roof.backup") == 0
    return Path("roof.backup")


def test_all_comes_back_but_the_secrets_which_are_named(old, backup, capsys):
    said = capsys.readouterr().out
    with zipfile.ZipFile(backup) as packed:
        assert not any(b"hush" in packed.read(name) for name in packed.namelist())
    assert run("restore", backup, "new/site.toml") == 0
    for text in (said, capsys.readouterr().out):
        assert "credentials/mqtt" in text and "WEATHER_KEY" in text and "hush" not in text
        assert text.count("where it says LEFT-OUT") == 2 and "ca.pem" not in text
    np.testing.assert_equal(history(Path("new/site.state")), history(old))
    before, after = tree(Path("old")), tree(Path("new"))
    differing = {name for name in before | after if before.get(name) != after.get(name)}
    assert differing - {"site.state/history.db"} == {"credentials/mqtt", "site.toml"}
    assert "?channel=1&api_key=LEFT-OUT" in after["site.toml"].decode()
    assert sorted(path.name for path in Path().iterdir()) == ["new", "old", "roof.backup"]


def test_secrets_come_back_on_request_and_only_their_owner_may_read_them():
    assert run("backup", "old/site.toml", "--out", "all.backup", "--with-secrets") == 0
    assert run("restore", "all.backup", "new/site.toml") == 0
    assert Path("new/site.toml").read_text() == CONFIG
    assert Path("new/credentials/mqtt").read_text() == "hush-mqtt"
    for path in ("all.backup", "new/credentials", "new/credentials/mqtt"):
        assert not Path(path).stat().st_mode & 0o077


def test_a_private_key_in_a_certificate_s_file_is_a_secret(capsys):
    Path("old/ca.pem").write_text("-----BEGIN EC PRIVATE KEY-----")
    assert run("backup", "old/site.toml", "--out", "b") == run("restore", "b", "new/site.toml") == 0
    assert "ca.pem" in capsys.readouterr().out and not Path("new/ca.pem").exists()


def test_a_site_folder_brings_back_readings_weather_the_sky_and_the_account(old):
    assert run("export", "old/site.toml", "--out", "roof") == 0
    assert run("restore", "roof", "new/site.toml") == 0
    (readings, runs, days, _), (*before, _) = history(Path("new/site.state")), history(old)
    for seen in (runs[-1], before[1][-1]):  # in a folder, when it became known follows a rule
        assert seen.pop("issue_s") and seen["source"] == OBSERVED
    np.testing.assert_equal([readings, runs, days], before)


def test_a_folder_without_weather_is_warned_of(caplog):
    assert run("export", "old/site.toml", "--out", "roof") == 0
    for name in ("weather.csv.gz", "observed.csv"):
        Path("roof", name).unlink()
    assert run("restore", "roof", "new/site.toml") == 0
    assert "no weather of the past" in caplog.text


def test_an_import_of_a_folder_s_power_says_that_the_weather_stays_behind(caplog):
    assert run("export", "old/site.toml", "--out", "roof") == 0
    assert run("import", "old/site.toml", "roof/power.csv", "--state", "new", "--no-weather") == 0
    assert "`edgepv restore` reads a whole site folder" in caplog.text


def test_nothing_is_overwritten_unless_told_and_then_it_is_kept(old, backup, capsys):
    (old / "learner.state").write_bytes(b"learned since")
    before = tree(Path("old"))
    assert run("restore", backup, "old/site.toml") == 2
    assert run("restore", backup, "old/site.toml", "--keep-config") == 2
    assert run("restore", backup, "other.toml", "--state", old) == 2
    refusals = capsys.readouterr().err
    assert refusals.count("--force") == 3
    assert "--keep-config" not in refusals.splitlines()[-1]  # it is no cure for a history
    with claimed(old):
        assert run("restore", backup, "old/site.toml", "--force") == 1
    assert "the daemon is running" in capsys.readouterr().err
    assert tree(Path("old")) == before and not Path("other.toml").exists()

    assert run("restore", backup, "old/site.toml", "--force", "--keep-config") == 0
    assert Path("old/site.toml").read_text() == CONFIG
    assert run("restore", backup, "old/site.toml", "--force") == 0
    assert (old / "learner.state").read_bytes() == b"what was learned"
    assert set(before.values()) <= set(tree(Path("old")).values())


def test_a_backup_replaces_only_a_backup(backup):
    assert run("backup", "old/site.toml", "--out", backup) == 0
    assert run("backup", "old/site.toml", "--out", "old/site.toml") == 2
    assert Path("old/site.toml").read_text() == CONFIG


def test_a_damaged_history_is_backed_up_as_far_as_it_can_be_read(old, caplog):
    whole = len(read_history(old)[0].time_s)
    disks.zero_page(old, START_S - 5 * DAY_S)
    assert run("backup", "old/site.toml", "--out", "b") == run("restore", "b", "new/site.toml") == 0
    assert whole - 120 < len(read_history(Path("new/site.state"))[0].time_s) < whole
    assert "is damaged" in caplog.text


def test_a_backup_with_any_byte_changed_or_cut_is_refused_or_restores_the_same(backup, capsys):
    assert run("restore", backup, "sound/site.toml") == 0
    sound, dice, refused = backup.read_bytes(), random.Random(0), 0
    for number in range(150):
        data = bytearray(sound)
        at = dice.choice([dice.randrange(len(data)), len(data) - dice.randint(1, 700)])
        data[at] ^= 1 << dice.randrange(8)
        backup.write_bytes(data[:at] if number % 10 == 0 else data)
        status, new = run("restore", backup, "new/site.toml"), Path("new")
        assert (status, tree(new)) in ((2, {}), (0, tree(Path("sound"))))
        assert not status or capsys.readouterr().err.startswith("edgepv: roof.backup")
        refused += status == 2
        shutil.rmtree(new, ignore_errors=True)
    assert refused > 80


def repack(backup, more=(), **manifest):
    with zipfile.ZipFile(backup) as packed:
        members = {name: packed.read(name) for name in packed.namelist()} | dict(more)
    manifest = json.loads(members.pop("manifest.json")) | {"members": list(members)} | manifest
    with zipfile.ZipFile(backup, "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in {"manifest.json": json.dumps(manifest), **members}.items():
            packed.writestr(name, content)


@pytest.mark.parametrize(
    ("more", "manifest", "said"),
    [
        ({"state/../../outside": "x"}, {}, "not part of a backup"),
        ({"state/models/..": "x"}, {}, "not part of a backup"),
        ({"state/learner.state": bytes(archive.MAX_MEMBER_BYTES + 1)}, {}, "larger than the limit"),
        ({f"state/models/{n:0200}": "" for n in range(5000)}, {}, "list of contents is over"),
        ({"state/history.db": "no database"}, {}, "its history is damaged"),
        ({"site.toml": "[site"}, {}, "not valid TOML"),
        ({}, {"format": 2}, "a newer edgepv wrote it"),
        ({}, {"kind": None}, "not a backup"),
        ({}, {"members": ["state/weather.json"]}, "is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_backup_is_refused_and_writes_nothing(backup, more, manifest, said, capsys):
    repack(backup, more, **manifest)
    before = tree(Path())
    assert run("restore", backup, "new/site.toml") == 2
    assert said in capsys.readouterr().err and tree(Path()) == before


def test_a_backup_that_unpacks_past_the_limit_is_refused(backup, monkeypatch, capsys):
    monkeypatch.setattr(archive, "MAX_BACKUP_BYTES", backup.stat().st_size)
    assert run("restore", backup, "new/site.toml") == 2
    assert "than the limit" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["../outside", "{tmp}/outside", ".hidden", "link/outside"])
def test_a_named_file_is_written_only_beside_the_config(backup, name, tmp_path, capsys):
    name = name.format(tmp=tmp_path)
    repack(backup, {"site.toml": CONFIG.replace("ca.pem", name)}, files=[name, "root.json"])
    Path("new").mkdir()
    Path("new/link").symlink_to(tmp_path)
    assert run("restore", backup, "new/site.toml") == 0
    assert not Path("outside").exists() and not Path("new/.hidden").exists()
    assert "writes only beside the config" in capsys.readouterr().out


def test_the_new_gateway_refuses_an_update_that_the_old_one_had_left_behind(tmp_path, monkeypatch):
    monkeypatch.setattr("edgepv_ota.updater.run_trial", lambda *_: Verdict(True, "untried"))
    office = updates.Office(tmp_path / "office")
    gateway = updates.Gateway(tmp_path / "gateway", office)
    Store(gateway.state, write=True).close()
    office.publish(gateway.bundle(1))
    earlier = office.copy("earlier")
    office.publish(gateway.bundle(2))
    assert gateway.update() == 0
    assert run("backup", gateway.site_file, "--state", gateway.state, "--out", "b") == 0
    shutil.rmtree(tmp_path / "gateway")
    assert run("restore", "b", gateway.site_file, "--state", gateway.state) == 0
    assert gateway.update() == 0 and gateway.outcome == "up_to_date: roof-2026-01-02 serves"
    assert run("restore", "b", gateway.site_file, "--state", gateway.state, "--force") == 0
    shutil.rmtree(office.repo)
    earlier.rename(office.repo)
    assert gateway.update() != 0 and "older than what this gateway has" in gateway.outcome


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_what_a_release_stored_comes_back_whole(release, tmp_path):
    copy, _ = copy_of(release, tmp_path)
    backup = copy / "roof.backup"
    if not backup.exists():  # releases since 0.3.0 have made their own
        assert run("backup", copy / "site.toml", "--state", copy / "state", "--out", backup) == 0
    assert run("restore", backup, "new/site.toml") == 0
    np.testing.assert_equal(history(Path("new/site.state")), history(copy / "state"))
    assert tree(Path("new/site.state/models")) == tree(copy / "state/models")


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root")
def test_what_root_restores_belongs_to_the_directory_s_owner(backup):
    Path("state").mkdir()
    os.chown("state", 1234, 1234)
    assert run("restore", backup, "new/site.toml", "--state", "state") == 0
    assert {path.stat().st_uid for path in Path("state").rglob("*")} == {1234}
