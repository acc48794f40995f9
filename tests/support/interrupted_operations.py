"""Stops each operation that writes state at random writes, restarts the daemon, and judges.

    python -m tests.support.interrupted_operations kill|full FOLDER BROKER_TOML TRIES [OPERATION]

It prints a line of JSON for each try. The daemon is the real one. Only its clock is set by hand,
and its relearning runs in its own process, so that those writes can be stopped too.
"""

import json
import random
import shutil
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from edgepv.bundles.store import ModelStore
from edgepv.cli import _COMMANDS, main
from edgepv.config import parse_config
from edgepv.core.errors import EdgepvError
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, floor_to, format_date
from edgepv.daemon.children import jobs
from edgepv.daemon.loop import Daemon
from edgepv.daemon.state import learning, sun_cache
from edgepv.daemon.timing.clock import Moment
from edgepv.demo.clock import SetClock
from edgepv.history.days_file import read_days
from edgepv.history.folder import read_folder, write_power
from edgepv.history.store import Store
from tests.support import disks, interrupting, weather_days
from tests.support.bundles import make_bundle
from tests.support.daemon import METER_TOPIC, SITE, START_S, _sun_file

FAULT, DISK, BROKER_TOML, TRIES, *ONLY = sys.argv[1:]
HOME = Path(DISK) / "gateway"
CONFIG, STATE = HOME / "site.toml", HOME / "site.state"
EVENING_S = START_S + 15 * HOUR_S  # the solar day ends 40 minutes later
END_S = EVENING_S + HOUR_S + SLOT_S
FIRST_S = START_S - 6 * DAY_S
BAD_DAY = format_date(START_S - 2 * DAY_S)
# As the manual says: a kill costs what was measured since the last write.
STATED_LOSS_S = 30 * 60


class Relearning:
    def __init__(self, _name, site, _limit_s, **arguments):
        self._site, self._arguments = site, arguments

    def done(self):
        return True

    def result(self):
        return jobs.relearn(self._site, **self._arguments)

    def cancel(self):
        pass


class Hurried(Daemon):
    """Lives through `times_s`, with a reading in each slot if it `measures`, and then stops."""

    def __init__(self, times_s, measures=False):
        self._times_s, self._measures = list(times_s), measures
        super().__init__(CONFIG, STATE, SetClock(Moment(times_s[0], times_s[0], True)))

    def step(self):
        now_s = self._times_s.pop(0)
        self._clock.moment = Moment(now_s, now_s, True)
        super().step()
        print(f"reached {now_s}", flush=True)
        if self._measures:
            self.wiring.meter.receive(METER_TOPIC, b"5", False, now_s)
        if not self._times_s:
            learned = self._forecasting._learning.forecaster
            kwh = learned.forecast(now_s).energy(now_s, now_s + DAY_S).kwh
            codes = sorted(notice.code for notice in self._alerts.notices())
            print("shown", json.dumps([learned.days_learned, round(kwh, 2), codes]))
            self.stop()
        self.wake()


def daemon(times_s, measures=False):
    def run():
        try:
            Hurried(times_s, measures).run()
        except EdgepvError as error:
            print(error)
            return 1
        return 0

    return run


def command(*words):
    return lambda: main([str(word) for word in words])


# A relearning takes two steps, and the daily check comes after ten minutes.
RESTART = daemon([END_S] * 3 + [END_S + 2 * SLOT_S] * 3)
A_WHILE = daemon([EVENING_S] * 3 + [EVENING_S + 2 * SLOT_S] * 3)
FORGET = command("forget", CONFIG, "--from", BAD_DAY, "--to", BAD_DAY)
EXPORT = command("export", CONFIG, "--out", HOME / "roof")
BACKUP = command("backup", CONFIG, "--out", HOME / "roof.backup")


def done(*functions):
    for function in functions:
        ending = interrupting.run(lambda f=function: f() or 0, HOME, traced=False)
        assert ending.status == 0, ending.said
    return ending


def make_gateway():
    HOME.mkdir()
    CONFIG.write_text(f'weather = []\n{SITE}\n[[meter]]\ntopic = "{METER_TOPIC}"\n{BROKER_TOML}')
    site = parse_config(CONFIG.read_text(), HOME).site
    with Store(STATE, write=True) as store:
        readings = weather_days.readings(FIRST_S, EVENING_S)
        store.record([readings], weather_days.runs(FIRST_S, EVENING_S))
    (STATE / sun_cache.FILE_NAME).write_bytes(_sun_file(site, floor_to(START_S, DAY_S)))
    ModelStore(STATE).install(make_bundle(site), "roof-1")
    write_power(HOME / "portal.csv", weather_days.readings(FIRST_S - 2 * DAY_S, FIRST_S))
    done(daemon([EVENING_S] * 3), EXPORT, BACKUP)


def stored(state=STATE):
    with Store(state) as store:
        store.verify()
        readings = store.readings()
        return {
            "readings": dict(zip(readings.time_s.tolist(), readings.power_w.tolist(), strict=True)),
            "forgotten": store.forgotten_s().tolist(),
            "runs": [run.issue_s for run in store.runs()],
            "days": [(day.date, day.measured_kwh) for day in store.days()],
            "bundles": [model.sha256 for model in ModelStore(state).usable()],
        }


def restarted():
    shown = done(RESTART).said.rpartition("shown")[2].splitlines()[0]
    return stored() | dict(zip(("learned", "kwh", "codes"), json.loads(shown), strict=True))


def exported():
    folder = read_folder(HOME / "roof")
    return {
        "readings": folder.readings.time_s.tolist(),
        "runs": [run.issue_s for run in folder.runs],
        "days": [day.date for day in read_days(HOME / "roof")],
    }


def backed_up():
    with tempfile.TemporaryDirectory() as folder:
        done(command("restore", HOME / "roof.backup", Path(folder, "site.toml")))
        return stored(Path(folder, "site.state"))


def differences(found, wanted):
    return [name for name in wanted if found[name] != wanted[name]]


def whole_or_not_at_all(ending, found, before, after):
    return [] if ending.status and found == before else differences(found, after)


def each_file_whole(ending, found, before, after):
    return [n for n in differences(found, after) if not ending.status or found[n] != before[n]]


def as_if_undisturbed(_ending, found, _before, after):
    return differences(found, after)


def loses_no_more_than_stated(ending, found, before, after):
    times_s = [int(line.split()[1]) for line in ending.said.splitlines() if "reached" in line]
    safe_s = {0: END_S, 1: 0}.get(ending.status, max(times_s, default=0) - STATED_LOSS_S - SLOT_S)
    needed = before["readings"] | {t: w for t, w in after["readings"].items() if t < safe_s}
    problems = [] if found["readings"].items() >= needed.items() else ["readings"]
    if ending.status == 1 and "readings are lost" not in ending.said:
        problems.append("no word of the loss")
    if [date for date, _ in found["days"]] != [date for date, _ in after["days"]]:
        problems.append("days")
    return problems + differences(found, {n: after[n] for n in ("runs", "learned", "codes")})


@dataclass(frozen=True)
class Operation:
    run: Callable
    judge: Callable
    setting: tuple[Callable, ...] = ()
    look: Callable = restarted


def restore(source):
    run = command("restore", HOME / source, CONFIG, "--force")

    def look():
        if (STATE / "restore.unfinished").exists():
            assert "run it again" in interrupting.run(RESTART, HOME, traced=False).said
            done(run)
        return restarted()

    return Operation(run, whole_or_not_at_all, (FORGET,), look)


def more_history():
    with Store(STATE, write=True) as store:
        store.record([weather_days.readings(EVENING_S, END_S)], [weather_days.run(EVENING_S)])


def damage():
    disks.zero_page(STATE, FIRST_S + DAY_S)


OPERATIONS = {
    "an evening": Operation(
        daemon(range(EVENING_S, END_S + 1, SLOT_S), measures=True), loses_no_more_than_stated
    ),
    "salvage": Operation(A_WHILE, as_if_undisturbed, (damage,)),
    "relearning after forget": Operation(A_WHILE, as_if_undisturbed, (FORGET,)),
    "relearning a lost state": Operation(
        A_WHILE, as_if_undisturbed, (damage, (STATE / learning.FILE_NAME).unlink)
    ),
    "import": Operation(
        command("import", CONFIG, HOME / "portal.csv", "--no-weather"), whole_or_not_at_all
    ),
    "forget": Operation(FORGET, whole_or_not_at_all),
    "export": Operation(EXPORT, each_file_whole, (more_history, RESTART), exported),
    "backup": Operation(BACKUP, whole_or_not_at_all, (more_history, RESTART), backed_up),
    "restore a backup": restore("roof.backup"),
    "restore a folder": restore("roof"),
}


def reset(source):
    shutil.rmtree(HOME)
    shutil.copytree(source, HOME)


def try_out(name, operation, scratch):
    reset(scratch / "gateway")
    if operation.setting:
        done(*operation.setting)
    start = shutil.copytree(HOME, scratch / name)
    before = operation.look()
    reset(start)
    clean = interrupting.run(operation.run, HOME)
    assert clean.status == 0, clean.said
    after = operation.look()
    dice, calls = random.Random(f"{FAULT} {name}"), sorted({each.call for each in clean.writes})
    for _ in range(int(TRIES)):
        # First the kind, since a rename is rare among the writes, and is where things go wrong.
        call = dice.choice(calls)
        write = dice.choice([each for each in clean.writes if each.call == call])
        reset(start)
        ending = interrupting.run(operation.run, HOME, FAULT, write)
        problems = operation.judge(ending, operation.look(), before, after)
        problems += ["a traceback"] * ("Traceback" in ending.said)
        said = ending.said[-1500:] if problems else ""
        row = {"operation": name, "at": vars(write), "status": ending.status, "problems": problems}
        print(json.dumps(row | {"said": said}), flush=True)


if __name__ == "__main__":
    learning.start_job = Relearning
    for name in ("import", "forget", "export", "backup", "restore"):
        __import__(_COMMANDS[name][0])
    make_gateway()
    with tempfile.TemporaryDirectory() as scratch:
        shutil.copytree(HOME, Path(scratch, "gateway"))
        for name in ONLY or OPERATIONS:
            try_out(name, OPERATIONS[name], Path(scratch))
