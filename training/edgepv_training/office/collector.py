"""The service that `edgepv-train collect` runs, which receives every gateway's history.

The broker's thread queues messages, the main thread checks and answers them, and a third thread
writes the files. So a long merge for one site holds up no other site's receipt.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import EdgepvError, InputError
from edgepv.core.site import is_site_name
from edgepv.disk.files import write_atomically
from edgepv.disk.folders import claimed
from edgepv.mqtt.broker import Connection
from edgepv.uplink import messages
from edgepv_training.office import ledger
from edgepv_training.office.filing import file_inbox
from edgepv_training.office.health import PROBLEM_FILE, keep_health, one_line
from edgepv_training.office.intake import answer
from edgepv_training.office.queues import Arrivals, Message, Unwritten

log = logging.getLogger(__name__)

MAX_SITES = 100_000

_GLANCE_S = 0.2
_COMPLAIN_EVERY_S = 3600


class Collector:
    """Receives and files the gateways' records. Any thread or signal handler may call `stop`."""

    def __init__(
        self, broker: MqttConfig, out: Path, clock: Callable[[], float] = time.time
    ) -> None:
        self._broker, self._out, self._clock = broker, out, clock
        self._arrivals, self._unwritten = Arrivals(), Unwritten()
        self._stopping = self._is_closed = False
        self._names: dict[str, str] = {}  # of the sites' folders, by their name in lower case
        self._complained_s: dict[str, float] = {}
        topics = [messages.topic(broker, "+", kind) for kind in ("health", "parcel")]
        self._connection = Connection(broker, topics, self._received, on_connect=self._call)

    def stop(self) -> None:
        self._stopping = True

    def run(self) -> None:
        with claimed(self._out):
            for folder in sorted(self._out.iterdir()):
                self._names[folder.name.casefold()] = folder.name
                if (folder / ledger.FILE_NAME).exists():  # the last run may have left an inbox
                    self._unwritten.add(folder.name)
            writer = threading.Thread(target=self._keep_writing, name="writer", daemon=True)
            writer.start()
            self._connection.start()
            try:
                while not self._stopping:
                    if message := self._arrivals.take(_GLANCE_S):
                        with self._reported(message.site):
                            self._handle(message)
                    elif problem := self._connection.problem or self._connection.refusal:
                        self._complain("", problem)
            finally:
                self._connection.stop()
                self._is_closed = True
                writer.join()

    def _call(self) -> None:
        self._complained_s.pop("", None)
        self._connection.publish(messages.call_topic(self._broker), b"", retain=False)

    def _received(self, topic: str, payload: bytes, retained: bool) -> None:
        """Queue a message under the site in its topic. The broker's ACL vouches for that."""
        site, _, kind = topic.split("/")[-3:]
        if not is_site_name(site):
            self._complain("?", "a message is ignored, since its topic holds no site's name")
        elif payload and not self._arrivals.put(Message(site, kind, payload, retained)):
            self._complain(site, f"{site}: it sends too fast, and some messages are dropped")

    def _handle(self, message: Message) -> None:
        folder = self._out / message.site
        if message.retained and (message.kind == "parcel" or not folder.is_dir()):
            return  # or a site that has left would get its folder back at every start
        if message.kind == "health":
            self._admit(message.site)
            keep_health(folder, message.payload, self._clock(), message.retained)
            return
        parcel = messages.decode_parcel(message.payload)
        self._admit(message.site)
        receipt = answer(folder, parcel, self._clock())
        # An offer alone changes no file. An empty parcel is the gateway's daily greeting, after
        # which the writer looks for files that have been deleted.
        if parcel.records or not parcel.offer:
            self._unwritten.add(message.site)
        if receipt is None:
            return
        topic = messages.topic(self._broker, message.site, "receipt")
        payload = messages.encode_receipt(receipt)
        if not self._connection.publish(topic, payload, retain=False) and self._connection.flush(
            30
        ):
            self._connection.publish(topic, payload, retain=False)
        for name, reason in receipt.refused.items():
            self._complain(message.site, f"{message.site}: {name} is refused: {reason}")

    def _admit(self, site: str) -> None:
        """Admit one spelling of a name, since on many disks `Roof` and `roof` are one folder."""
        known = self._names.get(site.casefold())
        if known == site:
            return
        if known and (self._out / known).exists():
            raise InputError(f"the folder {known} has the same name but for its letter case")
        if len(self._names) >= MAX_SITES:
            raise InputError(f"{self._out} holds {MAX_SITES:,} sites already")
        self._names[site.casefold()] = site
        log.info("%s is a new site", site)

    def _keep_writing(self) -> None:
        while True:
            is_closed = self._is_closed
            if site := self._unwritten.take(is_closed, is_busy=self._arrivals.is_busy):
                began_s = time.monotonic()
                with self._reported(site):
                    self._write(self._out / site)
                self._unwritten.rest(site, time.monotonic() - began_s)
            elif is_closed:
                return
            else:
                time.sleep(_GLANCE_S)

    def _write(self, folder: Path) -> None:
        try:
            file_inbox(folder)
        except (EdgepvError, OSError) as error:
            with suppress(OSError):
                write_atomically(folder / PROBLEM_FILE, str(error).encode())
            raise
        (folder / PROBLEM_FILE).unlink(missing_ok=True)

    @contextmanager
    def _reported(self, site: str) -> Iterator[None]:
        """Log an error of one site, so that the other sites are still served."""
        try:
            yield
        except (EdgepvError, OSError) as error:
            self._complain(site, f"{site}: {error}")
        except Exception as error:
            self._complain(site, f"{site}: unexpected {error!r}", traceback=True)

    def _complain(self, subject: str, text: str, traceback: bool = False) -> None:
        """Log a problem, but at most one line an hour for each site."""
        now_s = time.monotonic()
        if now_s >= self._complained_s.get(subject, now_s):
            self._complained_s[subject] = now_s + _COMPLAIN_EVERY_S
            log.warning("%s", one_line(text), exc_info=traceback)
