"""Writing the records in a site's inbox to the files of its folder.

What comes after a file's last row is appended, which costs the same however long the history is.
Anything else, such as a correction or an older past, is merged as `edgepv export` would merge it.
"""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from edgepv.account.days import updated
from edgepv.config import MAX_CONFIG_BYTES, parse_config
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.series import Ints, Readings, WeatherRun
from edgepv.core.times import format_time
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_text
from edgepv.history import days_file
from edgepv.history.folder import POWER_HEADER, power_rows, stream_weather
from edgepv.history.folder_update import merge_power, merge_weather
from edgepv.history.intervals import as_measured
from edgepv.history.observed import merge_observed
from edgepv.history.store_rows import unpack_run
from edgepv.history.table import find_file, table_bytes
from edgepv_training.office import checks
from edgepv_training.office.checks import parse_name
from edgepv_training.office.ledger import FileState, Ledger, open_ledger
from edgepv_training.office.weather_lines import weather_bytes

# A site.toml that someone else had put in the folder gets this name when the site changes.
EARLIER_CONFIG = "site.before.toml"


@dataclass(frozen=True)
class _Task:
    """The records in the inbox that belong in one file."""

    folder: Path
    ledger: Ledger
    subject: str
    newest: int
    path: Path | None  # the subject's file, if there is one
    state: FileState | None  # None unless the file is as `collect` left it

    def records(self) -> Iterator[tuple[str, bytes]]:
        return self.ledger.inbox(self.subject, self.newest)

    def can_append(self, first: str) -> bool:
        return self.state is not None and first > self.state.last

    def append(self, data: bytes) -> None:
        """Append all of `data` or none of it. After a crash, `_undo_append` removes a part."""
        assert self.path and self.state
        marked = replace(self.state, appending_to=str(self.path.stat().st_ino))
        self.ledger.note_file(self.subject, marked)
        try:
            with self.path.open("ab") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
        except OSError:
            os.truncate(self.path, self.state.size)
            raise

    def finish(self, last: str, remembered: Iterable[tuple[str, bytes]] = ()) -> None:
        path = self.path or find_file(self.folder, _SUBJECTS[self.subject][0])
        state = FileState(path.stat().st_size if path else 0, last)
        self.ledger.finish(self.subject, self.newest, state, remembered)


def file_inbox(folder: Path) -> None:
    """Write the inbox to the files. If one file cannot be written, the others still are."""
    failure: Exception | None = None
    with open_ledger(folder) as ledger:
        waiting, states = ledger.waiting(), ledger.files()
        for subject, (name, write) in _SUBJECTS.items():
            try:
                path = find_file(folder, name)
                state = _trusted_state(ledger, subject, path, states.get(subject))
                if subject in waiting:
                    write(_Task(folder, ledger, subject, waiting[subject], path, state))
            except (EdgepvError, OSError) as error:
                failure = error
    if failure:
        raise failure


def _trusted_state(
    ledger: Ledger, subject: str, path: Path | None, state: FileState | None
) -> FileState | None:
    """Return the file's state as `collect` left it, or None if someone else has changed the file.

    The gateway is asked again for any records that such a change took out.
    """
    if state is None:
        return None
    if path and state.appending_to:
        _undo_append(path, state)
        ledger.note_file(subject, state := replace(state, appending_to=None))
    size = path.stat().st_size if path else 0
    if size < state.size:
        ledger.ask_again("run" if subject in ("weather", "observed") else subject)
        ledger.note_file(subject, FileState(0, ""))
    return state if size == state.size > 0 else None


def _undo_append(path: Path, state: FileState) -> None:
    found = path.stat()
    if str(found.st_ino) == state.appending_to and found.st_size > state.size:
        os.truncate(path, state.size)


def _write_site(task: _Task) -> None:
    """Write `site.toml`, unless it already describes the same site.

    An existing file is kept because it may also hold the gateway's other tables.
    """
    for _, body in task.records():
        text = checks.read_description(task.folder.name, body)
        before = read_text(task.path, MAX_CONFIG_BYTES) if task.path else ""
        with suppress(InputError):
            if parse_config(before, task.folder).site == parse_config(text, task.folder).site:
                continue
        if before:
            write_atomically(task.folder / EARLIER_CONFIG, before.encode())
        write_atomically(task.path or task.folder / "site.toml", text.encode())
    task.finish("")


def _write_readings(task: _Task) -> None:
    parts: list[Readings] = []
    forgotten: list[Ints] = [np.empty(0, np.int64)]
    records = list(task.records())
    for name, body in records:
        day = checks.read_readings(parse_name(name), body)
        is_new, is_forgotten = ~np.isnan(day.power_w) & ~day.forgotten, day.forgotten
        if task.state and (written := task.ledger.written(name)):
            before = checks.read_readings(parse_name(name), written)
            is_new &= (day.power_w != before.power_w) | (day.throttled != before.throttled)
            is_forgotten = is_forgotten & ~before.forgotten
        parts += [day.select(is_new)] * bool(is_new.any())
        forgotten.append(day.time_s[is_forgotten])
    forgotten_s = np.concatenate(forgotten)
    last = task.state.last if task.state else ""
    stretches: list[Readings] = []
    if parts and not len(forgotten_s) and task.can_append(format_time(parts[0].time_s[0])):
        assert task.path
        stretches = [each for part in parts for each in as_measured(part)]
        rows = (row for each in stretches for row in power_rows(each, POWER_HEADER))
        task.append(table_bytes(task.path, rows, len(POWER_HEADER)))
    elif parts or (task.path and (len(forgotten_s) or not task.state)):
        rows_now = merge_power(task.folder, parts, forgotten_s, all_columns=True)
        last = format_time(rows_now.end_s - 1) if rows_now.count else ""
    if stretches:
        last = format_time(stretches[-1].time_s[-1] + stretches[-1].step_s - 1)
    task.finish(last, records)


def _write_account(task: _Task) -> None:
    days = [checks.read_account(parse_name(name), body) for name, body in task.records()]
    if days and task.can_append(str(days[0].date)):
        task.append(b"".join(map(days_file.day_line, days)))
        task.finish(str(days[-1].date))
        return
    kept = {day.date: day for day in days_file.read_days(task.folder)}
    for day in days:
        # A gateway with a new card knows its past from a replay, and not what it forecast then.
        earlier = kept.get(day.date) if day.replayed else None
        kept[day.date] = updated(earlier, day, day.replayed) or day
    days_file.merge_days(task.folder, kept.values())
    task.finish(str(max(kept, default="")))


def _write_weather(task: _Task) -> None:
    last = task.state.last if task.state else ""

    def runs() -> Iterator[WeatherRun]:
        nonlocal last
        for run in _runs(task):
            last = max(last, _position(run))
            yield run

    first, _ = next(task.records(), ("", b""))
    if first and task.can_append(first.removeprefix("run/")):
        assert task.path
        task.append(weather_bytes(task.path, runs()))
    elif first:
        merge_weather(task.folder, runs())
        if task.path and not task.state:  # it may end later than all that the gateway has sent
            last = max([last, *map(_position, deque(stream_weather(task.path), maxlen=1))])
    else:
        return  # the one record was replaced by a newer one meanwhile
    task.finish(last)


def _write_observed(task: _Task) -> None:
    merge_observed(task.folder, _runs(task))
    task.finish("")


def _runs(task: _Task) -> Iterator[WeatherRun]:
    for name, body in task.records():
        about = parse_name(name)
        yield unpack_run(about.time_s, about.source, body)


def _position(run: WeatherRun) -> str:
    return f"{format_time(run.issue_s)}/{run.source}"


_SUBJECTS: dict[str, tuple[str, Callable[[_Task], None]]] = {
    "site": ("site.toml", _write_site),
    "readings": ("power.csv", _write_readings),
    "account": (days_file.FILE_NAME, _write_account),
    "weather": ("weather.csv", _write_weather),
    "observed": ("observed.csv", _write_observed),
}
