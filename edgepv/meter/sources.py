"""A site's meter together with the clients that read its devices, as a config describes them."""

from collections.abc import Callable, Set
from importlib import import_module
from types import ModuleType

from edgepv.config import Config
from edgepv.config.meter import MeterConfig
from edgepv.config.meter_kinds import PolledMeter
from edgepv.core.errors import InputError
from edgepv.meter import Meter
from edgepv.meter.feed import Feed, Source
from edgepv.meter.polling import Polling, Reader


class Sources:
    """The meter and its clients.

    Creating them reads the secrets and contacts nothing. MQTT messages have no client here: they
    come through `Meter.receive`.
    """

    def __init__(
        self, config: Config, now_s: Callable[[], float], before: "Sources | None" = None
    ) -> None:
        self._made_from = config.meters, config.site
        self.meter: Meter = Meter(config.meters, config.site.capacity_w, config.site)
        if before and before._made_from == self._made_from:
            self.meter = before.meter  # so that the unfinished slot survives a reload
        self._sources: list[Source] = []
        for index, table in enumerate(config.meters):
            if table.kind == "mqtt":
                continue
            try:
                self._sources.append(_open(config, table, self.meter.feed(index, now_s)))
            except InputError as error:
                raise InputError(f"[[meter]] {index + 1}: {error}") from None

    def start(self) -> None:
        for source in self._sources:
            source.start()

    def stop(self) -> None:
        for source in self._sources:
            source.stop()


def reader_of(table: PolledMeter, wanted: Set[str]) -> Reader:
    reader: Reader = _module(table).Reader(table, wanted)
    return reader


def _open(config: Config, table: MeterConfig, feed: Feed) -> Source:
    if isinstance(table, PolledMeter):
        return Polling(table, reader_of(table, feed.wanted), feed)
    # A kind that keeps a connection has `open_source` in place of a `Reader`.
    source: Source = _module(table).open_source(config, table, feed)
    return source


def _module(table: MeterConfig) -> ModuleType:
    # A site pays only for the memory of the clients that it uses.
    return import_module(f"edgepv.meter.{table.module}")
