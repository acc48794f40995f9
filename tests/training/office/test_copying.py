"""A real store's history on its way into a site folder, with the broker left out."""

import json
import random
import shutil
import zlib
from contextlib import suppress
from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.config import load_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.notice import Notice
from edgepv.core.series import OBSERVED, Readings
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, parse_time
from edgepv.history import store_rows
from edgepv.history.days_file import read_days
from edgepv.history.observed import folder_observed
from edgepv.history.store import Store
from edgepv.uplink import messages, records
from edgepv.uplink.messages import Parcel
from edgepv.uplink.sending import OfficeChangedError, Sender, day_digest
from edgepv_training.office import filing, intake, ledger
from edgepv_training.office.filing import file_inbox
from tests.support import weather_days
from tests.support.daemon import SITE
from tests.support.kept_days import kept_day
from tests.support.office import in_folder, in_store

FIRST_S = parse_time("2026-05-01")
NOW_S = FIRST_S + 60 * DAY_S
NONE_S = np.empty(0, np.int64)
RUN = "run/2026-05-01T00:00:00Z/open-meteo"


class Pair:
    """A gateway's store and the office's folder. `lose()` decides whether a message is lost."""

    def __init__(self, path):
        self.config, self.state, self.folder = path / "site.toml", path / "state", path / "roof"
        self.config.write_text(SITE)
        self.store = Store(self.state, write=True)
        self.sender, self.sent, self.lose = Sender(self.exchange), [], lambda: False

    def exchange(self, parcel):
        if self.lose():
            raise TimeoutError
        self.sent += parcel.records
        receipt = self.answer(parcel)
        if self.lose():
            raise TimeoutError
        return messages.decode_receipt(messages.encode_receipt(receipt))

    def answer(self, parcel):
        return intake.answer(
            self.folder, messages.decode_parcel(messages.encode_parcel(parcel)), NOW_S
        )

    def add(self, start_s, end_s):
        issues_s = range(-(-start_s // (6 * HOUR_S)) * 6 * HOUR_S, end_s, 6 * HOUR_S)
        runs = [weather_days.run(issue_s, 1) for issue_s in issues_s]
        self.store.record([weather_days.readings(start_s, end_s)], runs)
        numbers = range((start_s - FIRST_S) // DAY_S, (end_s - FIRST_S) // DAY_S)
        self.store.restore_days(map(kept_day, numbers))

    def send(self):
        forgotten_s = self.store.forgotten_s()
        days = {"site": {records.SITE_RECORD: records.site_record(load_config(self.config).site)}}
        for day in records.stored_dates(self.store, records.utc_date(NOW_S)):
            days[str(day)] = records.day_records(self.store, day, forgotten_s, NOW_S, False)
        with suppress(OfficeChangedError):
            self.sender.greet()
        for day in self.sender.lacking({n: day_digest(each) for n, each in days.items() if each}):
            self.sender.send(day, days[day])

    def copy(self):
        """Returns the names of the records that had to be sent."""
        self.sent = []
        self.send()
        file_inbox(self.folder)
        return self.sent

    def assert_equal(self):
        assert in_folder(self.folder) == in_store(self.state)
        times = [line[:20] for line in (self.folder / "power.csv").read_text().split()[1:]]
        assert times == sorted(set(times))


@pytest.fixture
def pair(tmp_path):
    made = Pair(tmp_path)
    made.add(FIRST_S, FIRST_S + 3 * DAY_S + 10 * HOUR_S)
    with made.store:
        yield made


def test_what_is_new_is_appended_and_nothing_is_sent_twice(pair):
    pair.copy()
    files = [pair.folder / name for name in ("power.csv", "weather.csv.gz", "days.jsonl")]
    inodes = [path.stat().st_ino for path in files]
    pair.add(FIRST_S + 3 * DAY_S + 10 * HOUR_S, FIRST_S + 3 * DAY_S + 11 * HOUR_S)
    assert pair.copy() == ["readings/2026-05-04"]
    pair.add(FIRST_S + 3 * DAY_S + 11 * HOUR_S, FIRST_S + 5 * DAY_S)
    pair.copy()
    pair.assert_equal()
    assert [path.stat().st_ino for path in files] == inodes
    pair.sender = Sender(pair.exchange)  # a restart
    assert pair.copy() == []


@pytest.mark.parametrize("seed", range(3))
def test_the_copy_ends_equal_whatever_changes_and_whatever_is_lost(pair, seed, tmp_path):
    rng, end_s, backup = random.Random(seed), FIRST_S + 3 * DAY_S + 10 * HOUR_S, tmp_path / "backup"
    pair.copy()
    shutil.copytree(pair.folder, backup)
    for _ in range(20):
        some_s = rng.randrange(FIRST_S, end_s, HOUR_S)
        match rng.randrange(9):
            case 0:
                pair.store.forget(some_s, some_s + 9 * HOUR_S)
            case 1:
                pair.store.remember(FIRST_S, end_s)
            case 2:
                other = Readings(some_s + 900 * np.arange(8), 900, np.arange(8.0) + seed)
                older = weather_days.run(some_s + 77, 1)
                pair.store.import_history([other], [older], replace=True)
            case 3:
                pair.store.restore_days([kept_day(1, lost={"outage": rng.randrange(9)})])
            case 4:
                pair.sender = Sender(pair.exchange)
            case 5:
                shutil.rmtree(pair.folder)
                shutil.copytree(backup, pair.folder)
            case _:
                pair.add(end_s, end_s := end_s + rng.randrange(1, 200) * SLOT_S)
        pair.lose = lambda: rng.random() < 0.1
        with suppress(TimeoutError):
            pair.send()
        if rng.random() < 0.7:
            file_inbox(pair.folder)
    pair.lose = lambda: False
    pair.copy()
    pair.assert_equal()


def test_the_office_keeps_what_the_gateway_prunes_or_loses(pair, tmp_path):
    pair.copy()
    whole = in_folder(pair.folder)
    pair.store.prune(1)
    assert pair.copy() == [] and in_folder(pair.folder) == whole

    with Store(tmp_path / "new card", write=True) as pair.store:
        pair.store.record([weather_days.readings(FIRST_S + DAY_S, FIRST_S + DAY_S + HOUR_S)])
        pair.store.restore_days([kept_day(1, forecast_kwh=5.0, replayed=True)])
        pair.sender = Sender(pair.exchange)
        assert len(pair.copy()) == 2
    assert in_folder(pair.folder) == whole


@pytest.mark.parametrize("name", ["power.csv", "weather.csv.gz", "days.jsonl", "site.toml"])
def test_a_deleted_file_comes_back(pair, name):
    pair.copy()
    (pair.folder / name).unlink()
    pair.copy()
    assert len({each.partition("/")[0] for each in pair.copy()}) == 1
    pair.assert_equal()


def test_a_damaged_ledger_is_made_anew(pair):
    pair.copy()
    (pair.folder / ledger.FILE_NAME).write_bytes(b"decayed" * 999)
    with pytest.raises(EdgepvError, match="not a database"):
        pair.copy()
    assert pair.copy()
    pair.assert_equal()


def test_an_exported_folder_is_taken_over_with_its_config(pair):
    pair.config.write_text(f'{SITE}\n[[meter]]\ntopic = "pv"\n')
    place = [str(pair.config), "--state", str(pair.state)]
    assert main(["export", *place, "--out", str(pair.folder)]) == 0
    for day in (4, 5):
        pair.add(FIRST_S + day * DAY_S, FIRST_S + (day + 1) * DAY_S)
        pair.copy()
        pair.assert_equal()
    assert load_config(pair.folder / "site.toml").meters

    more = '[[array]]\nkwp = 2\nname = "Süd \\"b\\""\nsince = 2026-05-03\ninverter = "a"\n'
    pair.config.write_text(
        f'{SITE}horizon = [[90, 5], [120, 9.5]]\n{more}[[inverter]]\nname = "a"\nmax_kw = 2\n'
    )
    pair.copy()
    assert load_config(pair.folder / "site.toml").site == load_config(pair.config).site
    assert load_config(pair.folder / filing.EARLIER_CONFIG).meters


@pytest.mark.parametrize("crash", [KeyboardInterrupt, OSError])
def test_half_an_append_is_undone(pair, monkeypatch, crash):
    def half_written(handle):
        filing.os.ftruncate(handle, filing.os.fstat(handle).st_size - 9)
        raise crash

    pair.copy()
    pair.add(FIRST_S + 4 * DAY_S, FIRST_S + 5 * DAY_S)
    with monkeypatch.context() as patch, pytest.raises(crash):
        patch.setattr(filing.os, "fsync", half_written)
        pair.copy()
    assert pair.copy() == []
    pair.assert_equal()


def test_the_satellite_s_view_has_its_own_file(pair):
    seen = replace(weather_days.run(FIRST_S, 1), source=OBSERVED, issue_s=FIRST_S + DAY_S)
    pair.store.record(runs=[seen])
    pair.copy()
    found = np.concatenate([run.fields["ghi_w_m2"] for run in folder_observed(pair.folder, 5)])
    assert found.tolist() == seen.fields["ghi_w_m2"].tolist()
    assert OBSERVED not in {source for _, source, _ in in_folder(pair.folder)[1]}


def test_days_on_which_the_meter_showed_the_household_stay_at_home(pair):
    pair.add(FIRST_S + 4 * DAY_S, FIRST_S + 8 * DAY_S)
    pair.store.restore_days([kept_day(5, notices=(Notice("battery", "power at night"),))])
    sent = {int(name[-2:]) for name in pair.copy() if name.startswith("readings")}
    assert sent == {1, 2, 3, 4, 8}
    assert [day.date.day for day in read_days(pair.folder)] == [1, 2, 3, 8]
    today = records.day_records(pair.store, date(2026, 5, 8), NONE_S, FIRST_S + 8 * DAY_S, True)
    assert {name.partition("/")[0] for name in today} == {"run"}


def run_body(**changes):
    return store_rows.of_run(replace(weather_days.run(FIRST_S, 1), **changes))[2]


def description(**changes):
    site = {"name": "roof", "latitude": 1, "longitude": 1, "timezone": "UTC", "inverters": []}
    return json.dumps(site | {"arrays": [{"kwp": 1, "horizon": []}]} | changes).encode()


def day_of(**changes):
    return json.dumps({"power_w": [1] * 288, "throttled": [], "forgotten": []} | changes).encode()


@pytest.mark.parametrize(
    ("name", "body", "reason"),
    [
        ("../barn/power.csv", b"1", "unknown"),
        ("readings/../../barn", day_of(), "unknown"),
        ("readings/2026-02-30", day_of(), "not a time"),
        ("readings/2099-01-01", day_of(), "future"),
        ("readings/2026-05-01", day_of(power_w=[1] * 287), "five-minute"),
        ("readings/2026-05-01", day_of(power_w=[float("inf")] * 288), "five-minute"),
        ("readings/2026-05-01", day_of(forgotten=[288]), "five-minute"),
        ("readings/2026-05-01", b"[" * 100_000, "not JSON"),
        ("account/2026-05-01", b"{}", "lacks"),
        ("site/description", description(name="barn"), "describes the site 'barn'"),
        ("site/description", description(timezone="../../etc"), "timezone"),
        ("site/description", description(**{"a = 1\n[update]\nurl": "x"}), "does not describe"),
        (RUN, zlib.compress(bytes(10**8)), "unpacks to over"),
        (RUN, zlib.compress(b'{"units":[]}\n'), "does not hold a weather run"),
        (RUN, run_body(step_s=7), "times"),
        (RUN, run_body(time_s=np.full(24, FIRST_S)), "times"),
        (RUN, run_body(fields={"load_w": np.ones(24)}), "upgrade the office"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_is_refused_and_changes_nothing(pair, name, body, reason):
    pair.copy()
    receipt = pair.answer(Parcel(1, records={name: body}, complete={"2026-05-09": "x"}))
    assert reason in receipt.refused[name] and receipt.before == receipt.after
    file_inbox(pair.folder)
    pair.assert_equal()


def test_no_garbled_parcel_spoils_the_folder(pair):
    pair.copy()
    rng = random.Random(0)
    bodies = records.day_records(pair.store, date(2026, 5, 1), NONE_S, NOW_S, False)
    bodies[records.SITE_RECORD] = description()
    for _ in range(400):
        name = rng.choice(list(bodies))
        is_run = name.startswith("run")
        body = bytearray(zlib.decompress(bodies[name]) if is_run else bodies[name])
        body[rng.randrange(min(len(body), 400))] = rng.choice(b'0189-e.,"[{\0\xff')
        parcel = Parcel(1, records={name: zlib.compress(body) if is_run else bytes(body)})
        plain = bytearray(zlib.decompress(messages.encode_parcel(parcel)))
        if rng.random() < 0.3:
            plain[rng.randrange(90)] = rng.choice(b'0189-e.,"[{\0\xff')
        with suppress(InputError):
            intake.answer(pair.folder, messages.decode_parcel(zlib.compress(plain)), NOW_S)
        if rng.random() < 0.03:
            file_inbox(pair.folder)
            assert in_folder(pair.folder) and list(read_days(pair.folder))


def test_a_full_folder_takes_no_more_and_the_gateway_knows_why(pair, monkeypatch):
    monkeypatch.setattr(intake, "MAX_FOLDER_BYTES", 1000)
    with pytest.raises(EdgepvError):
        pair.send()
    assert "larger than 1,000 bytes" in pair.sender.refusal
    monkeypatch.undo()
    pair.copy()
    assert pair.sender.refusal == ""


def test_a_refused_record_stops_no_other_and_is_not_sent_again_and_again(pair):
    pair.store.record(runs=[replace(weather_days.run(FIRST_S + 9), fields={"new": np.ones(120)})])
    pair.copy()
    assert "00:00:09Z/open-meteo: one of its fields is unknown" in pair.sender.refusal
    assert len(in_folder(pair.folder)[1]) == len(in_store(pair.state)[1]) - 1
    assert pair.copy() == []
    pair.sender.start_over()
    assert pair.copy() == ["run/2026-05-01T00:00:09Z/open-meteo"]
