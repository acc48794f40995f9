"""The forecast in the form that each energy manager reads, switched on by `[[output]]`."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from edgepv.config import Config
from edgepv.config.outputs import OutputConfig
from edgepv.core.notice import Notice
from edgepv.outputs.ems import emhass, eos, evcc, home_assistant, solcast
from edgepv.outputs.payloads import encode
from edgepv.outputs.push import Pusher, host_of
from edgepv.outputs.snapshot import Snapshot

Query = Mapping[str, str]


@dataclass(frozen=True)
class Form:
    # Makes the payload that is published on the topic, and served at the path, named after the
    # format.
    payload: Callable[[Snapshot, OutputConfig], object] | None = None
    # Makes payloads by topic, given those that were sent last time.
    messages: Callable[[Snapshot, OutputConfig, Mapping[str, Any]], dict[str, object]] | None = None
    # Makes the reply to a path, or gives None if the path is not this form's.
    reply: Callable[[Snapshot, str, Query], object | None] | None = None


FORMS: Mapping[str, Form] = {
    "evcc": Form(evcc.payload),
    "home-assistant": Form(messages=home_assistant.messages),
    "emhass": Form(emhass.payload),
    "eos": Form(eos.payload),
    "solcast": Form(reply=solcast.reply),
}


class EmsOutputs:
    def __init__(self, config: Config, before: "EmsOutputs | None" = None) -> None:
        self._outputs = config.outputs
        self._sent: dict[str, object] = before._sent if before else {}
        # Only EOS is sent its forecast. The config allows a `url` for no other output.
        self._pushers = {
            output: Pusher(eos.server_at(output.url)) for output in config.outputs if output.url
        }

    def messages(self, snapshot: Snapshot) -> list[tuple[str, bytes]]:
        """Return the topics and payloads to publish, all of them retained."""
        payloads: dict[str, object] = {}
        for output in self._outputs:
            form = FORMS[output.format]
            if form.payload:
                payloads[f"{snapshot.root_topic}/{output.format}"] = form.payload(snapshot, output)
            if form.messages:
                payloads |= form.messages(snapshot, output, self._sent)
        self._sent = {
            topic: payload
            for topic, payload in payloads.items()
            if topic.removeprefix(f"{snapshot.root_topic}/") not in FORMS
        }
        return [(topic, encode(payload)) for topic, payload in payloads.items()]

    def push(self, snapshot: Snapshot) -> None:
        """Start sending to the outputs that have a `url`, and return at once."""
        for output, pusher in self._pushers.items():
            pusher.start(partial(eos.push, snapshot, output))

    def warnings(self) -> tuple[Notice, ...]:
        problems = (pusher.problem for pusher in self._pushers.values())
        return tuple(Notice("output_failed", problem) for problem in problems if problem)


def whereabouts(config: Config, output: OutputConfig) -> str:
    """Say in words where the EMS finds its forecast."""
    form = FORMS[output.format]
    if form.messages:
        return f"sensor.{home_assistant.device_id(config.site)}_today and others, by discovery"
    if output.url:
        return f"sent to {host_of(output.url)}"
    if form.payload:
        return f"topic {config.mqtt.root_topic(config.site.name)}/{output.format}"
    return f"{config.http.url}rooftop_sites" if config.http else "nowhere, without [http]"


def reply(snapshot: Snapshot, path: str, query: Query) -> object | None:
    """Return what a configured output serves at `path`, or None if none serves that path."""
    for output in snapshot.config.outputs:
        form = FORMS[output.format]
        if form.payload and path == f"/{output.format}":
            return form.payload(snapshot, output)
        if form.reply and (found := form.reply(snapshot, path, query)) is not None:
            return found
    return None
