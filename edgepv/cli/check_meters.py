"""The lines of `edgepv check` about the broker and the meters."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from edgepv.cli.device import MAX_CANDIDATES, amount, pasteable
from edgepv.cli.verdicts import FAIL, HINT, OK, WARN, Line
from edgepv.config import Config
from edgepv.config.meter import PV
from edgepv.config.meter_kinds import MqttMeter
from edgepv.core.errors import EdgepvError
from edgepv.core.site import Site
from edgepv.core.times import SLOT_S, floor_to
from edgepv.meter.checking.doubts import BRIGHT_PU, doubt
from edgepv.meter.checking.finding import Finder
from edgepv.meter.checking.listening import Heard, Listener
from edgepv.meter.checking.probing import inverters_left_out
from edgepv.meter.sources import Sources
from edgepv.mqtt.broker import Connection
from edgepv.outputs.units import count_of
from edgepv.physics.ephemeris import compute_sun
from edgepv.physics.power import clear_sky_w

LISTEN_S = 15
_ASKING_S = 60  # enough to try every usual Modbus unit in vain


def meter_lines(config: Config, sources: Sources, most_s: int | None) -> Iterator[Line]:
    listen_s = most_s or LISTEN_S
    listener = Listener(sources.meter)
    finder = Finder(config.mqtt.prefix, [topic for h in listener.heard for topic in h.topics])

    def hear(topic: str, data: bytes, retained: bool) -> None:
        finder.see(topic, data)
        listener.hear(topic, data, retained)

    publish = None
    with ExitStack() as stack:
        if config.needs_broker:
            # The meters' own topics too, in case the broker allows this user no more than those.
            topics = ["#", *sources.meter.topics]
            try:
                connection = stack.enter_context(Connection(config.mqtt, topics, hear))
            except EdgepvError as error:
                yield FAIL, "broker", str(error)
            else:
                publish = partial(connection.publish, retain=False)
                yield OK, "broker", "{}:{}".format(*config.mqtt.address) + ", connected"
        if sys.stderr.isatty():
            print(f"{'':16}Listening for up to {listen_s} s...", file=sys.stderr)
        sources.start()
        stack.callback(sources.stop)
        listener.wait(listen_s, most_s or _ASKING_S, publish)
    heard = [each for each in listener.heard if publish or not each.topics]
    clear_w = _clear_now_w(config.site) if heard else 0
    for each in heard:
        if each.values or not each.device.optional:
            verdict, text = _judge(each, finder, clear_w, listen_s)
            if each.values and verdict != FAIL and (unsure := _reason_to_doubt_total(each, config)):
                verdict, text = WARN, f"{text.rstrip('.')}; but {unsure}."
            measures = each.device.config.measures
            yield verdict, "meter" if measures == PV else measures, text
    if not config.meters:
        yield (
            WARN,
            "meter",
            ("None is configured, so edgepv cannot learn this roof. Add a [[meter]] table."),
        )
    silent = any(h.topics and not (h.values or h.device.problem or h.settled) for h in heard)
    if publish and (silent or not config.meters):
        yield from _candidates(finder)


def _reason_to_doubt_total(heard: Heard, config: Config) -> str:
    """Says why a value that looks right may not be the whole plant's."""
    device = heard.device
    return device.partial or inverters_left_out(device.config, config.meters) or device.unsure


def _clear_now_w(site: Site) -> float:
    """Return the highest clear-sky power within a quarter hour of now."""
    now_s = floor_to(time.time(), SLOT_S)
    return float(clear_sky_w(site, compute_sun(site, now_s - 3 * SLOT_S, now_s + 3 * SLOT_S)).max())


def _judge(heard: Heard, finder: Finder, clear_w: float, listen_s: int) -> tuple[str, str]:
    device = heard.device
    name = heard.topic or device.name
    bright = clear_w > BRIGHT_PU * device.capacity_w
    if device.config.is_imported:
        return OK, f"{name}: a statistic, which is imported and has no live value"
    if heard.values:
        return _judge_values(heard, name, clear_w, bright)
    if device.problem and (heard.topics or device.unreadable):
        return FAIL if device.unreadable else WARN, f"{name}: {device.problem}."
    if device.problem:
        asleep = "" if bright else " It may only be asleep: try again by day."
        return FAIL if bright else WARN, f"{name}: {device.problem}.{asleep}"
    if heard.topic or device.reading_s:
        return WARN, f"{name}: the counter did not rise in {listen_s} s; try --listen 10min."
    silent = f"{name}: nothing came in {listen_s} s."
    if not heard.topics:
        return FAIL if bright else WARN, f"{silent} Check its address, or try --listen 1min."
    for each in finder.candidates():
        if (
            each.sure
            and isinstance(device.config, MqttMeter)
            and each.table["preset"] == device.config.preset
            and device.config.measures == PV
        ):
            return FAIL, f'{silent} Did you mean topic = "{each.table["topic"]}"?'
    if nearest := finder.nearest(name):
        return FAIL, f"{silent} Did you mean {nearest}?"
    asleep = "" if bright else "many devices sleep at night, and "
    cure = f"Check the topic. Or wait: {asleep}some send only every 5 minutes (--listen 6min)."
    return FAIL if bright and not device.config.is_state else WARN, f"{silent} {cure}"


def _judge_values(heard: Heard, name: str, clear_w: float, bright: bool) -> tuple[str, str]:
    meter = heard.device.config
    found = f"{name}: {amount(meter.measures, heard.values[-1])}"
    if meter.measures == PV and (
        problem := doubt(meter, heard.values, heard.device.capacity_w, clear_w)
    ):
        return FAIL if heard.live else WARN, f"{found}; {problem}"
    if not heard.live:
        return WARN, f"{found}, but only as a retained message; try --listen 6min by day."
    if meter.measures != PV:
        turn = " (if the power really flows the other way, change the meter's `invert`)" * (
            not meter.is_state and not meter.reports
        )
        return OK, found + turn
    if not bright:
        return OK, f"{found} (check sign and unit again by day)"
    if not any(heard.values):
        return WARN, f"{found}, though the sun is up. Is this the right meter?"
    return OK, f"{found}; a clear sky would give {clear_w:,.0f} W"


def _candidates(finder: Finder) -> Iterator[Line]:
    found = finder.candidates()
    if not finder.count:
        yield HINT, "", "No topic was heard. Is this the meter's broker, and may this user read it?"
    elif not found:
        heard = count_of(finder.count, "topic")
        yield HINT, "", f"Nothing else among {heard} heard looks like solar power."
    for each in found[:MAX_CANDIDATES]:
        value = "" if each.value is None else f" ({each.value:g})"
        yield (
            HINT,
            "",
            (f"{each.topic}{value} may be the roof's power. To use it:\n{pasteable(each.table)}"),
        )
