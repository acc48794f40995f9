"""A publisher, a web server and a gateway, for the tests of signed updates."""

import shutil
import threading
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from edgepv.bundles.store import ModelStore
from edgepv.config import load_config
from edgepv.core.times import DAY_S
from edgepv_ota.cli import main as ota
from tests.support.bundles import make_bundle

SITE_TOML = """\
weather = []

[site]
name = "{name}"
latitude = 52.0
longitude = 5.0
timezone = "Europe/Amsterdam"

[[array]]
kwp = 5
tilt = 30
azimuth = 180
"""
FIRST_DAY_S = 1_767_225_600  # 2026-01-01


class _Handler(SimpleHTTPRequestHandler):
    def do_GET(self):
        self.server.requests.append(self.path)
        for ending, answer in self.server.faults.items():
            if self.path.endswith(ending):
                with suppress(ConnectionError):
                    return answer(self)
                return None
        return super().do_GET()

    def log_message(self, *_):
        pass


class FileServer(ThreadingHTTPServer):
    """Serves a folder on loopback. `faults` maps a path's ending to what answers in its place."""

    def __init__(self, folder, tls=None):
        super().__init__(("127.0.0.1", 0), partial(_Handler, directory=folder))
        if tls:
            self.socket = tls.wrap_socket(self.socket, server_side=True)
        self.url = f"{'https' if tls else 'http'}://127.0.0.1:{self.server_port}"
        self.faults, self.requests, self.closing = {}, [], threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_):
        self.closing.set()
        self.shutdown()
        self.server_close()


class Office:
    """The publisher's folders and commands."""

    def __init__(self, folder):
        self.folder, self.repo, self.keys = folder, folder / "repo", folder / "keys"
        assert self.run("init") == 0

    def run(self, command, *words):
        return ota([command, str(self.repo), *map(str, words), "--keys", str(self.keys)])

    def publish(self, data, *options):
        path = self.folder / "new.bundle"
        path.write_bytes(data)
        assert self.run("publish", path, *options) == 0

    def copy(self, name):
        return shutil.copytree(self.repo, self.folder / name)


class Gateway:
    def __init__(self, folder, office, url=None, name="roof", more=""):
        folder.mkdir(parents=True, exist_ok=True)
        self.site_file, self.state = folder / "site.toml", folder / "state"
        shutil.copy(office.repo / "metadata" / "1.root.json", folder / "root.json")
        self.site_file.write_text(
            SITE_TOML.format(name=name)
            + f'\n[update]\nurl = "{url or office.repo}"\ntrusted_root = "root.json"\n{more}\n'
        )
        self.site = load_config(self.site_file).site
        self.store = ModelStore(self.state)

    def bundle(self, day, gap=0.0, **options):
        """A bundle for this site that is named after that day of January 2026."""
        return make_bundle(self.site, gap, until_s=FIRST_DAY_S + (day - 1) * DAY_S, **options)

    def update(self, *options):
        """The exit status."""
        return ota(["update", str(self.site_file), "--state", str(self.state), *map(str, options)])

    @property
    def serving(self):
        current = self.store.current()
        return current and current.name

    @property
    def outcome(self):
        outcome = self.store.outcome()
        return f"{outcome.result}: {outcome.message}"
