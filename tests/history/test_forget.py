"""`edgepv forget` and `edgepv import --replace`, on a real store."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.series import Readings
from edgepv.core.times import SLOT_S, parse_time
from edgepv.history.folder import read_power
from edgepv.history.store import Store, read_history
from edgepv.history.store_salvage import salvage
from tests.support.exports import SITE_TOML, lines, roof
from tests.support.releases import RELEASES

DAYS = ("2025-10-24", 4)  # the third has 25 hours
BAD_S = parse_time("2025-10-25T00:00+02:00"), parse_time("2025-10-27T00:00+01:00")


@pytest.fixture
def state(tmp_path, monkeypatch):
    """Two days were measured at a tenth."""
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    monkeypatch.chdir(tmp_path)
    true = roof(*DAYS)
    (tmp_path / "site.toml").write_text(SITE_TOML)
    (tmp_path / "portal.csv").write_text(
        lines("Time,PV (W)", true.rows(5), lambda r: f"{r.start.isoformat()},{r.w}")
    )
    power_w = (true.power_w * np.where(is_bad(true.time_s), 0.1, 1)).round(3)
    with Store(tmp_path / "site.state", write=True) as store:
        store.record([Readings(true.time_s, SLOT_S, power_w, true.power_w > 1000)])
    return tmp_path / "site.state"


def is_bad(time_s):
    return (time_s >= BAD_S[0]) & (time_s < BAD_S[1])


def forget(*flags, first="2025-10-25", last="2025-10-26"):
    return main(["forget", "site.toml", "--from", first, "--to", last, *flags])


def stored(state):
    return vars(read_history(state)[0])


def test_whole_local_days_are_withheld_and_come_back(state, capsys):
    before = stored(state)
    assert forget() == forget() == 0
    assert "588 readings" in capsys.readouterr().out
    assert np.array_equal(stored(state)["time_s"], before["time_s"][~is_bad(before["time_s"])])
    assert forget("--undo", last="2025-10-25") == 0
    assert len(stored(state)["time_s"]) == 3 * 288
    assert forget("--undo") == forget("--undo") == 0
    np.testing.assert_equal(stored(state), before)
    with Store(state) as store:
        assert store.imports == 3  # each change asks the daemon to learn anew, and nothing else


def test_an_earlier_export_loses_them_too(state, tmp_path):
    export = ["export", "site.toml", "--out", "roof"]
    assert main(export) == forget() == main(export) == 0
    time_s = read_power(tmp_path / "roof/power.csv").time_s
    assert len(time_s) == 2 * 288 and not is_bad(time_s).any()


@pytest.mark.parametrize("forgotten", [False, True])
def test_an_import_replaces_them_only_on_request(state, forgotten, caplog, capsys):
    measured = stored(state)
    assert not forgotten or forget() == 0
    before, words = stored(state), ["import", "site.toml", "portal.csv", "--no-weather"]
    assert main(words) == 0
    assert "--replace" in caplog.text
    np.testing.assert_equal(stored(state), before)

    capsys.readouterr()
    assert main([*words, "--replace"]) == main([*words, "--replace"]) == 0
    assert capsys.readouterr().out.count("has all of this already") == 1
    np.testing.assert_allclose(stored(state)["power_w"], roof(*DAYS).power_w, atol=0.001)
    assert np.array_equal(stored(state)["curtailed"], measured["curtailed"])
    assert forget("--undo") == 0
    np.testing.assert_equal(stored(state), measured)


def test_a_salvaged_history_still_withholds_them(state):
    forget()
    salvage(state)
    assert len(stored(state)["time_s"]) == 2 * 288


@pytest.mark.parametrize(
    ("first", "last", "flags", "said"),
    [
        ("2025-10-26", "2025-10-25", [], "swap them"),
        ("2024-10-25", "2024-10-26", [], "only from 2025-10-24 to 2025-10-27"),
        ("2025-10-25", "2025-10-26", ["--state", "elsewhere"], "no history here"),
    ],
)
def test_a_slip_is_named_and_changes_nothing(state, first, last, flags, said, capsys):
    assert forget(*flags, first=first, last=last) == 2
    assert said in capsys.readouterr().err
    assert len(stored(state)["time_s"]) == len(roof(*DAYS).time_s)
    assert not state.with_name("elsewhere").exists()


def test_the_first_format_is_read_as_it_is_and_migrated_by_a_writer(tmp_path):
    shutil.copyfile(RELEASES[0] / "state/history.db", tmp_path / "history.db")

    def content():
        readings, runs = read_history(tmp_path)
        with closing(sqlite3.connect(tmp_path / "history.db")) as db:
            (version,) = db.execute("PRAGMA user_version").fetchone()
        return version, [vars(each) for each in (readings, *runs)]

    old_version, before = content()
    with Store(tmp_path, write=True) as store:
        first_s, end_s = store.span_s()
        store.forget(first_s, end_s)
        assert not len(store.readings().time_s)
        store.remember(first_s, end_s)
    assert old_version == 1 and len(before) > 20
    np.testing.assert_equal(content(), (3, before))


def test_the_future_is_never_withheld_though_a_wrong_clock_left_readings_there(state, monkeypatch):
    now_s = parse_time("2025-10-28T12:00Z")
    monkeypatch.setattr("time.time", lambda: now_s)
    with Store(state, write=True) as store:
        store.record([Readings(np.array([parse_time("2031-01-01")]), SLOT_S, np.ones(1))])
        assert forget(last="2026-12-31") == 0
        assert forget(first="2025-10-29", last="2026-12-31") == 2
        store.record([Readings(now_s + SLOT_S * np.arange(-1, 2), SLOT_S, np.ones(3))])
        assert store.readings(now_s - SLOT_S, now_s + 10**6).time_s.tolist() == [now_s, now_s + 300]
