"""Sharing the site's output with its neighbours over a common broker, and hearing theirs.

A message holds the last day per unit of capacity, and no position, size or consumption. So a
gateway that restarts has all it needs from the retained messages, and stores nothing.
"""

import json
import math
import threading
from collections.abc import Iterable

import numpy as np

from edgepv.config import Config
from edgepv.config.neighbours import NeighboursConfig
from edgepv.core.errors import InputError
from edgepv.core.grid import on_grid
from edgepv.core.notice import Notice
from edgepv.core.series import Floats, Readings
from edgepv.core.times import DAY_S, SLOT_S, SLOTS_PER_DAY, format_time, parse_time
from edgepv.forecaster.report import Report
from edgepv.mqtt.broker import Connection

SCHEMA = 1
MAX_SHARE_BYTES = 8192
_CLOCK_SLACK_S = 60
# With these warnings, the meter's readings follow the household as much as the sky.
_HOUSEHOLD_CODES = {"sign", "battery", "curtailment"}


def encode(end_s: int, output_pu: Floats) -> bytes:
    values = [round(value, 3) if math.isfinite(value) else None for value in output_pu.tolist()]
    message = {"schema": SCHEMA, "end": format_time(end_s), "step_s": SLOT_S, "output": values}
    return json.dumps(message, separators=(",", ":")).encode()


def decode(payload: bytes) -> Readings:
    """Return a neighbour's output per unit. The model judges whether its values can be true."""
    if len(payload) > MAX_SHARE_BYTES:
        raise InputError(f"its message is larger than {MAX_SHARE_BYTES} bytes")
    try:
        message = json.loads(payload, parse_int=float)
    except (ValueError, RecursionError):
        raise InputError("its message is not JSON") from None
    if not isinstance(message, dict) or message.get("schema") != SCHEMA:
        raise InputError(f"its message is not of schema {SCHEMA}; upgrade the older gateway")
    end, output = message.get("end"), message.get("output")
    if not (
        isinstance(end, str)
        and message.get("step_s") == SLOT_S
        and isinstance(output, list)
        and 0 < len(output) <= SLOTS_PER_DAY
        and all(value is None or type(value) is float for value in output)
    ):
        raise InputError("its message does not hold up to a day of five-minute values")
    try:
        end_s = parse_time(end)
    except (InputError, OverflowError):
        raise InputError("its message has no valid end time") from None
    if end_s % SLOT_S:
        raise InputError("its message does not end on a five-minute mark")
    output_pu = np.array(output, dtype=float)
    # Absurd values are clipped to be finite, but stay absurd enough for the model to refuse them.
    return Readings(end_s + SLOT_S * np.arange(-len(output), 0), SLOT_S, np.clip(output_pu, -9, 9))


class Sharing:
    """Shares and receives output, for use by the daemon's thread alone.

    Each neighbour's latest message waits unparsed until the daemon asks for it.
    """

    def __init__(self, config: Config) -> None:
        settings = config.neighbours or NeighboursConfig()
        self._broker = settings.broker(config.mqtt)
        self._site = config.site
        self._shares = settings.share
        self._end_s, self._output_pu = 0, np.full(SLOTS_PER_DAY, np.nan)
        self._message = b""
        # Whether the readings may show the household's consumption. Nothing is shared while this is
        # None.
        self._household: bool | None = None
        self._expected_s: dict[str, float] = {}  # since when each neighbour has been awaited
        self._lock = threading.Lock()
        self._followed: dict[str, str] = {}  # by topic
        self._inbox: dict[str, bytes] = {}
        self._latest: dict[str, Readings] = {}
        self._problems: dict[str, str] = {}
        self._connection = Connection(self._broker, (), self._received, on_connect=self._publish)

    def start(self) -> None:
        self._connection.start()

    def stop(self) -> None:
        self._connection.stop()

    def follow(self, names: Iterable[str]) -> None:
        followed = {self._topic(name): name for name in names if name != self._site.name}
        with self._lock:
            self._followed = followed
            for kept in (self._inbox, self._latest, self._problems, self._expected_s):
                for name in kept.keys() - followed.values():
                    del kept[name]
        self._connection.subscribe(followed)

    def share(self, readings: Readings) -> None:
        if not self._shares or self._household or not len(readings.time_s):
            return
        output_pu = readings.power_w / self._site.capacity_w
        if readings.curtailed is not None:
            # Throttled output follows the household's consumption, not the sky.
            output_pu = np.where(readings.curtailed, np.nan, output_pu)
        end_s = int(readings.time_s[-1]) + readings.step_s
        before_s = self._end_s + SLOT_S * np.arange(-SLOTS_PER_DAY, 0)
        old = on_grid(before_s, SLOT_S, self._output_pu, end_s - DAY_S, SLOTS_PER_DAY)
        new = on_grid(readings.time_s, readings.step_s, output_pu, end_s - DAY_S, SLOTS_PER_DAY)
        self._end_s, self._output_pu = end_s, np.clip(np.where(np.isnan(new), old, new), 0, 9)
        self._message = encode(end_s, self._output_pu)
        self._publish()

    def heed(self, report: Report) -> None:
        """Stop sharing, and take the last day back, while the readings may show consumption."""
        before = self._household
        codes = {notice.code for notice in (*report.warnings, *report.findings)}
        self._household = self._shares and bool(codes & _HOUSEHOLD_CODES)
        if self._household:
            self._message, self._output_pu = b"", np.full(SLOTS_PER_DAY, np.nan)
        if self._shares and self._household != before:
            self._publish()

    def take(self, now_s: float) -> list[tuple[str, Readings]]:
        """Return the last day of each neighbour that has been heard."""
        self._read_inbox(now_s)
        return [(name, day.between(now_s - DAY_S, now_s)) for name, day in self._latest.items()]

    def waiting(self, slot_end_s: int) -> bool:
        """Whether a neighbour that sent the slot before has yet to send this one."""
        self._read_inbox(slot_end_s)
        return any(_end_s(day) == slot_end_s - SLOT_S for day in self._latest.values())

    def warnings(self, now_s: float) -> tuple[Notice, ...]:
        if not self._connection.connected and self._connection.problem:
            return (Notice("neighbours_unreachable", self._connection.problem),)
        self._read_inbox(now_s)
        notices = [
            Notice("neighbour_unreadable", f"neighbour {name} is ignored: {problem}")
            for name, problem in self._problems.items()
        ]
        if self._household:
            message = "output is not shared while the meter may show the household's consumption"
            notices.append(Notice("sharing_paused", message))
        # Many meters sleep at night, so only a whole day's silence is worth a word.
        silent = [
            name
            for name in self._followed.values()
            if name not in self._problems and self._is_silent(name, now_s)
        ]
        if silent:
            message = f"nothing heard for a day from {', '.join(silent)}; is share = true there?"
            notices.append(Notice("neighbours_silent", message))
        return tuple(notices)

    def _is_silent(self, name: str, now_s: float) -> bool:
        if name in self._latest:
            return _end_s(self._latest[name]) < now_s - DAY_S
        # Its retained message takes a moment to arrive.
        return now_s - self._expected_s.setdefault(name, now_s) >= SLOT_S

    def _topic(self, name: str) -> str:
        return f"{self._broker.root_topic(name)}/share"

    def _publish(self) -> None:
        # With sharing off, the empty message removes what the broker had retained.
        if self._household or not self._shares or (self._message and self._household is False):
            self._connection.publish(self._topic(self._site.name), self._message)

    def _received(self, topic: str, payload: bytes, _retained: bool) -> None:
        with self._lock:
            if payload and topic in self._followed:
                self._inbox[self._followed[topic]] = payload[: MAX_SHARE_BYTES + 1]

    def _read_inbox(self, now_s: float) -> None:
        with self._lock:
            inbox, self._inbox = self._inbox, {}
        for name, payload in inbox.items():
            try:
                day = decode(payload)
                if _end_s(day) > now_s + SLOT_S + _CLOCK_SLACK_S:
                    raise InputError("its readings lie in the future; one of the clocks is wrong")
            except InputError as error:
                self._problems[name] = str(error)
            else:
                self._latest[name] = day
                self._problems.pop(name, None)


def _end_s(readings: Readings) -> int:
    return int(readings.time_s[-1]) + readings.step_s
