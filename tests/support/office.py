"""The installer's broker and collector, set up as docs/installer/collecting.md says."""

import ssl
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from edgepv.config.mqtt import UplinkConfig
from edgepv.core.errors import InputError
from edgepv.history.days_file import read_days
from edgepv.history.folder import read_folder
from edgepv.history.store import Store
from edgepv.history.store_rows import of_readings, of_run
from edgepv_training.office.collector import Collector
from tests.daemon.test_broker_security import certify
from tests.support.broker import Broker, Client, wait_until
from tests.support.manual import blocks, page

GUIDE = page("installer/collecting.md")
_SET_BY_THE_TEST = ("listener", "allow_anonymous", "password_file")


def password_of(user):
    return f"sesame-of-{user}"


class InstallersBroker(Broker):
    """mosquitto over TLS, with the guide's settings and ACL, and a login for each site."""

    def __init__(self, folder, sites):
        self.files = folder / "broker"
        (self.files / "certs").mkdir(parents=True)
        certify(self.files / "certs", "server", certify(self.files, "ca"))
        (self.files / "edgepv.acl").write_text(blocks(GUIDE, "acl")[0])
        lines = blocks(GUIDE, "conf")[0].replace("/etc/mosquitto", str(self.files)).splitlines()
        settings = "\n".join(line for line in lines if not line.startswith(_SET_BY_THE_TEST))
        super().__init__({user: password_of(user) for user in ("office", *sites)}, settings)

    def login(self, user):
        (self.files / user).write_text(password_of(user))
        return UplinkConfig(
            "127.0.0.1", self.port, user, self.files / user, True, self.files / "ca.crt"
        )

    def table(self, user):
        return (
            f'\n[uplink]\nhost = "127.0.0.1"\nport = {self.port}\ntls = true\nusername = "{user}"\n'
            f'password_file = "{self.login(user).password_file}"\nca_file = "{self.files}/ca.crt"\n'
        )

    def client_of(self, user, *topics):
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        tls.load_verify_locations(self.files / "ca.crt")
        self._clients.append(Client(self.port, topics, (user, password_of(user)), tls))
        return self._clients[-1]


@contextmanager
def collecting(broker, out, now_s):
    """A collector in a thread, whose clock stands at `now_s`. It has written all when this ends."""
    called = threading.Event()

    class Watched(Collector):
        def _call(self):
            super()._call()
            called.set()

    collector = Watched(broker.login("office"), out, lambda: now_s)
    thread = threading.Thread(target=collector.run)
    thread.start()
    try:
        # Once the broker has its call, it has the subscriptions that went before.
        wait_until(
            lambda: called.is_set() and collector._connection.flush(1), "the collector's connection"
        )
        yield collector
    finally:
        collector.stop()
        thread.join()


@contextmanager
def collect_command(broker, out):
    """The real command, in a process of its own."""
    office = broker.files / "office.toml"
    office.write_text(broker.table("office"))
    code = "import sys; from edgepv_training.cli import main; sys.exit(main())"
    with subprocess.Popen([sys.executable, "-c", code, "collect", office, "--out", out]) as process:
        try:
            yield process
        finally:
            process.terminate()


def in_folder(folder):
    """A folder's readings by slot, runs and days, in a form that can be compared. None so far."""
    try:
        found = read_folder(folder)
    except InputError:
        return None
    return _plain(found.readings, found.runs, read_days(folder))


def in_store(state):
    with Store(state) as store:
        return _plain(store.readings(), store.runs(), store.days())


def _plain(readings, runs, days):
    return list(of_readings(readings)), [_packed(run) for run in runs], list(map(repr, days))


def _packed(run):
    """A folder has its own order of the fields, and no field without a value."""
    fields = {n: values for n, values in sorted(run.fields.items()) if not np.isnan(values).all()}
    return of_run(replace(run, fields=fields))
