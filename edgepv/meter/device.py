"""One `[[meter]]`: its power, and the signals that say whether to believe it."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from edgepv.config.meter import UNITS, MeterConfig
from edgepv.config.presets import Signal
from edgepv.core.errors import InputError
from edgepv.meter import payload
from edgepv.meter.averaging import Counter, HeldPower, Means

# Takes the topic, the decoded payload and the time.
Handler = Callable[[str, object, float], None]

# An inverter this near its limit is taken to be held back by it.
_AT_LIMIT = 0.9


class Device:
    def __init__(self, config: MeterConfig, most_w: float) -> None:
        self.config = config
        self.wiring = config.wiring()
        self.reading_s: float | None = None
        self.problem: str | None = None  # why the latest message was not a reading
        self.unreadable = False  # the config or the device is to blame for that, not the night
        self._most_w = most_w
        self._unit = config.unit or "W"
        self._invalid = False
        self._curtailing: set[str] = set()
        self._limited: set[str] = set()
        self._limits_w: dict[str, float] = {}
        self.reset()

    def reset(self) -> None:
        """Forget all that has a time."""
        kind = Counter if self.config.counts_energy else HeldPower
        self.power: Counter | HeldPower = kind(self.wiring.hold_s, self._most_w)
        self.curtailed = Means()
        self.reading_s = None
        self._parts: dict[str, float] = {}
        self._heard_s = -math.inf
        self._curtailed_from_s: float | None = None

    def handlers(self) -> Iterator[tuple[str, Handler]]:
        """By topic filter. All but the power are states, which count when retained too."""
        wiring = self.wiring
        for topic in wiring.topics:
            yield topic, self._on_power
        if wiring.invalid:
            yield wiring.invalid.topic, partial(self._on_invalid, wiring.invalid)
        if wiring.gone:
            yield wiring.gone.topic, partial(self._on_gone, wiring.gone)
        if wiring.curtailed:
            yield wiring.curtailed.topic, partial(self._on_curtailed, wiring.curtailed)
        if wiring.limits_under:
            yield f"{wiring.limits_under}/limit_relative", self._on_limit_pct
            yield f"{wiring.limits_under}/limit_absolute", self._on_limit_w
        if wiring.unit_topic:
            yield wiring.unit_topic, self._on_unit

    def read(self, handler: Handler, topic: str, data: bytes, retained: bool, now_s: float) -> None:
        is_power = handler == self._on_power
        if is_power and retained:
            self.problem = self.problem or "only a retained message came, whose age is unknown"
            return
        try:
            handler(topic, payload.decode(data), now_s)
        except InputError as error:
            about_other_things = isinstance(error, payload.AbsentError) and self.reading_s
            if is_power and not about_other_things:
                self.problem, self.unreadable = str(error), True
        self.settle(now_s)

    def settle(self, now_s: float) -> float:
        """Bring the means up to date, and say until when they are final."""
        if self._curtailed_from_s is not None:
            self.curtailed.add(self._curtailed_from_s, now_s, 1)
        held_back = bool(self._curtailing) or (
            bool(self._limited)
            and bool(self._limits_w)
            and self.power.power_w(now_s) >= _AT_LIMIT * sum(self._limits_w.values())
        )
        self._curtailed_from_s = now_s if held_back else None
        return self.power.settle(now_s)

    def interrupt(self, now_s: float) -> None:
        self._parts.clear()
        self.power.add(math.nan, now_s)

    def _on_power(self, topic: str, content: object, now_s: float) -> None:
        value = payload.number(payload.select(content, self.wiring.json_paths))
        if self._invalid:
            return
        if not self.config.counts_energy and self._unit.endswith("h"):
            raise InputError(f'this is an energy counter; set unit = "{self._unit}"')
        parts = {**self._parts} if now_s - self._heard_s <= self.wiring.hold_s else {}
        parts[topic] = value * UNITS[self._unit] * self.config.scale
        known = [part for part in parts.values() if not math.isnan(part)]
        total = sum(known) if known else math.nan
        total = abs(total) if self.wiring.absolute else -total if self.config.invert else total
        if not self.power.add(total, now_s):
            raise InputError(
                f"{value:g} {self._unit} is far more than the panels can give; check unit and kwp"
            )
        self._parts, self._heard_s = parts, now_s
        self.unreadable = False
        if math.isnan(total):
            self.problem = "the device says that it has no value"
        else:
            self.reading_s, self.problem = now_s, None

    def _on_invalid(self, signal: Signal, topic: str, content: object, now_s: float) -> None:
        self._invalid = _is_on(signal, content)
        self._on_gone(signal, topic, content, now_s)

    def _on_gone(self, signal: Signal, topic: str, content: object, now_s: float) -> None:
        if _is_on(signal, content):
            self.interrupt(now_s)
            self.problem = f"{topic} says that the device is out of reach"
            self.unreadable = False

    def _on_curtailed(self, signal: Signal, topic: str, content: object, now_s: float) -> None:
        _switch(self._curtailing, topic, _is_on(signal, content))

    def _on_limit_pct(self, topic: str, content: object, now_s: float) -> None:
        _switch(self._limited, topic, payload.number(content) < 100)

    def _on_limit_w(self, topic: str, content: object, now_s: float) -> None:
        if math.isfinite(limit_w := payload.number(content)):
            self._limits_w[topic] = limit_w

    def _on_unit(self, topic: str, content: object, now_s: float) -> None:
        if isinstance(content, str) and content in UNITS:
            self._unit = content


def _is_on(signal: Signal, content: object) -> bool:
    paths = (signal.json_path,) if signal.json_path else ()
    return payload.is_one_of(payload.select(content, paths), signal.when)


def _switch(topics: set[str], topic: str, on: bool) -> None:
    if on:
        topics.add(topic)
    else:
        topics.discard(topic)
