"""The uplink's traffic and the office's work: the tables of docs/results/fleet/office.md.

One real daemon lives a simulated day with its uplink on. Its messages are recorded, and then sent
to the real `edgepv-train collect` under the name of each simulated gateway, once all together as
after a day's absence of the office, and once hour by hour.

example:
  python -m benchmarks.office --gateways 200 --hour-by-hour 20
"""

import argparse
import os
import select
import shutil
import socket
import socketserver
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import psutil

from benchmarks.cases import print_table
from benchmarks.costs.gateway import SITE, Gateway, proc_figure, simulate
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, format_time, parse_time
from edgepv.uplink.messages import KEEPALIVE_S, Parcel, Receipt, decode_parcel, encode_parcel
from edgepv.uplink.sending import Sender
from edgepv_training.office.checks import parse_name
from edgepv_training.office.intake import answer
from edgepv_training.office.ledger import open_ledger
from tests.support.broker import Client, Message, wait_until
from tests.support.office import InstallersBroker, collect_command, collecting, in_folder, in_store

_START_S = parse_time("2026-06-01")
_PAST_DAYS = 3
# A ping and its answer are two bytes each, and TLS 1.3 adds 22 to each.
_PING_BYTES = 2 * 24


@dataclass
class Line:
    """What has passed between the gateway and the installer's broker, in both directions."""

    port: int = 0
    bytes: int = 0


@contextmanager
def _counted(broker_port: int) -> Iterator[Line]:
    line = Line()

    class Relay(socketserver.BaseRequestHandler):
        def handle(self) -> None:
            with socket.create_connection(("127.0.0.1", broker_port)) as broker, suppress(OSError):
                other = {self.request: broker, broker: self.request}
                while data := (end := select.select(list(other), [], [])[0][0]).recv(2**16):
                    line.bytes += len(data)
                    other[end].sendall(data)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Relay) as server:
        server.daemon_threads, line.port = True, server.server_address[1]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield line
        server.shutdown()


def _wait_until_steady(figure: Callable[[], float], for_s: float) -> None:
    before = None
    while before != (before := figure()):
        time.sleep(for_s)


def record_a_day(scratch: Path, broker: InstallersBroker) -> list[list[Message]]:
    """Return each hour's messages. The folder is left as `before`, and a day later as `after`."""
    now_s = _START_S + _PAST_DAYS * DAY_S
    gateway = Gateway(scratch, simulate(_START_S, now_s + 3 * DAY_S), now_s, None)
    spy, sites = broker.client_of("office", "edgepv/+/uplink/+"), scratch / "one"
    hours = []
    with _counted(broker.port) as line, collecting(broker, sites, now_s):

        def live(count: int, name: str) -> None:
            hours.clear()
            for _ in range(count):
                spy.forget()
                for _ in range(HOUR_S // SLOT_S):
                    gateway.live(SLOT_S)
                    _wait_until_steady(lambda: line.bytes, 0.2)
                hours.append(list(spy.messages))
            _wait_until_steady(lambda: line.bytes, 6)  # the collector writes its files
            shutil.copytree(sites / SITE.name, scratch / name)

        table = broker.table(SITE.name).replace(str(broker.port), str(line.port))
        with gateway.running(more_toml=table):
            live(3, "before")
            before = line.bytes
            live(24, "after")
            sent = line.bytes - before + _PING_BYTES * DAY_S // KEEPALIVE_S
            peak_mib = proc_figure(gateway.process.pid, "status", "VmHWM") / 1024
    runs = len(in_folder(scratch / "after")[1]) - len(in_folder(scratch / "before")[1])
    assert set(in_folder(scratch / "after")[1]) <= set(in_store(gateway.state)[1])
    rows = [
        ("kB in both directions, with TLS and pings", sent / 1000),
        ("messages from the gateway", sum(map(len, hours))),
        ("weather runs", runs),
        ("kB added to the folder", (_size(scratch / "after") - _size(scratch / "before")) / 1000),
        ("the daemon's peak, MiB", peak_mib),
    ]
    print_table("One gateway's day", ("what", "figure"), rows)
    return hours


def all_together(scratch: Path, hours: Sequence[Sequence[Message]]) -> list[Message]:
    """Return what the gateway would send of that day to an office that has just come back."""
    sent = [message for messages in hours for message in messages]
    *_, health = (each for each in sent if each.topic.endswith("health"))
    parcels = [each for each in sent if each.topic.endswith("parcel")]
    days: dict[str, dict[str, bytes]] = {}
    for each in parcels:
        for name, body in decode_parcel(each.payload).records.items():
            days.setdefault(parse_name(name).day, {})[name] = body
    folder, found = shutil.copytree(scratch / "before", scratch / "trial"), [health]

    def exchange(parcel: Parcel) -> Receipt | None:
        found.append(replace(parcels[0], payload=encode_parcel(parcel)))
        return answer(folder, parcel, _START_S)

    sender = Sender(exchange)
    sender.greet()
    for day, records in sorted(days.items()):
        sender.send(day, records)
    return found


def replay_for_all(
    scratch: Path, broker: InstallersBroker, hours: Sequence[Sequence[Message]], count: int
) -> None:
    sites, names = scratch / "sites", [f"sim{number:04}" for number in range(count)]
    for name in names:
        shutil.copytree(scratch / "before", sites / name)
    client = broker.client_of("simulator", "edgepv/+/uplink/receipt", "edgepv/collecting")
    with collect_command(broker, sites) as process:
        client.next("edgepv/collecting")
        collector, began_s = psutil.Process(process.pid), time.monotonic()
        for messages in hours:
            for message in messages:
                _send_from_all(client, names, message)
            # Real gateways would now be quiet for an hour, in which every inbox is written.
            _wait_until_steady(lambda: collector.io_counters().write_chars, 1.5)
            for name in names:
                wait_until(partial(_is_written, sites / name), f"the files of {name}", 600)
        wall_s, cpu_s = time.monotonic() - began_s, sum(collector.cpu_times()[:2])
        rows = [("`collect`", cpu_s, wall_s, proc_figure(process.pid, "status", "VmHWM") / 1024)]
    wanted = in_folder(scratch / "after")
    assert all(in_folder(sites / name) == wanted for name in names[:: max(count // 20, 1)])
    now = format_time(time.time())
    for form in ("text", "html"):
        words = "fleet", "status", str(sites), "--format", form, "--now", now
        rows.append((f"`fleet status`, {form}", *_cost(words)))
    header = ("command", "CPU, s", "wall, s", "peak, MiB")
    print_table(f"A day of {count:,} simulated gateways, in {len(hours)} batches", header, rows)
    shutil.rmtree(sites)


def _is_written(folder: Path) -> bool:
    with open_ledger(folder) as ledger:
        return not ledger.waiting()


def _send_from_all(client: Client, names: Sequence[str], message: Message) -> None:
    """All gateways send at the same moment, and then wait for their receipts."""
    client.forget()
    for name in names:
        client.publish(message.topic.replace(SITE.name, name), message.payload, qos=0)
    if message.topic.endswith("parcel"):
        wait_until(lambda: len(client.messages) >= len(names), "every receipt", 600)


def _cost(words: Sequence[str]) -> tuple[float, float, float]:
    """The peak is the command's own. A child's `ru_maxrss` would include this process's size."""
    code = (
        "import sys; from edgepv_training.cli import main; assert main() == 0;"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0], file=sys.stderr)"
    )
    before, began_s = os.times(), time.monotonic()
    done = subprocess.run([sys.executable, "-c", code, *words], capture_output=True, check=True)
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    return cpu_s, time.monotonic() - began_s, int(done.stderr) / 1024


def _size(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--gateways", type=int, default=2000)
    parser.add_argument("--hour-by-hour", type=int, default=200, metavar="GATEWAYS")
    args = parser.parse_args()
    # /tmp may be in memory, where a sync costs nothing.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as name:
        scratch = Path(name)
        broker = InstallersBroker(scratch, [SITE.name, "simulator"])
        with (broker.files / "edgepv.acl").open("a") as acl:
            acl.write("\nuser simulator\ntopic edgepv/#\n")
        with broker:
            hours = record_a_day(scratch, broker)
            replay_for_all(scratch, broker, [all_together(scratch, hours)], args.gateways)
            replay_for_all(scratch, broker, hours, args.hour_by_hour)


if __name__ == "__main__":
    main()
