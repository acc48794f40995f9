"""A home on loopback, in which a config is given to the real `edgepv run` and shows its effect."""

import datetime
import json
import shutil
import signal
import tomllib
from functools import cache
from urllib.parse import urlsplit

from edgepv.config import load_config
from edgepv.core.site import Array, Site
from edgepv.core.times import DAY_S, SLOT_S, floor_to
from edgepv.daemon.state import sun_cache
from edgepv.history.store import read_history
from edgepv.physics.ephemeris import compute_sun
from tests.support.broker import Broker, wait_until
from tests.support.daemon import SITE, START_S
from tests.support.service_replies import answering
from tests.support.weather_server import WeatherServer

VARIABLE, VARIABLES_KEY = "WEATHER_KEY", "key-in-a-variable"  # in the daemon's environment


def covers(*settings):
    """Marks a test as the case of each `table.key`, or `table.key=value` for one of its choices."""

    def marked(test):
        test.covers = settings
        return test

    return marked


class Home:
    """It has a `broker` and a `weather` server; enter further stand-ins into `stack`."""

    def __init__(self, gateway, stack, by_reload):
        self.gateway, self.stack, self._by_reload = gateway, stack, by_reload
        self.folder, self.state = gateway.config.parent, gateway.state
        self.used = set()  # the settings that have reached the daemon
        shutil.rmtree(self.folder)
        self.state.mkdir(parents=True)
        gateway.now_s, gateway.steady_s = START_S, 0
        self.broker = stack.enter_context(Broker())
        self.weather = stack.enter_context(WeatherServer())
        self.weather.script(answering(lambda: gateway.now_s))
        self._local = gateway.ems = self.broker.client("#")
        stack.callback(lambda: gateway.kill() or print(gateway.log[-3000:]))

    def use(self, settings="", heard_by=None):
        """Put TOML, or its tables, in force by a start or a reload, and wait for a publication.

        Unless they say otherwise the site is `SITE`, on `broker`, with no weather. `heard_by` is
        a client of the broker that they name instead.
        """
        gateway, tables = self.gateway, self._completed(settings)
        if self._by_reload and not gateway.pid:
            self._put_in_force(self._completed(""), self._local)
        self._put_in_force(tables, heard_by or self._local)
        for table, row in rows(tables):
            self.used |= {f"{table}.{key}" for key in row}
            self.used |= {f"{table}.{key}={value}" for key, value in row.items()}

    def write(self, name, text):
        """A file beside site.toml."""
        (self.folder / name).parent.mkdir(exist_ok=True)
        (self.folder / name).write_text(text)

    @property
    def heard(self):
        """The client that hears all topics."""
        return self.gateway.ems

    def published(self, name):
        """The latest payload on one of the site's topics."""
        return self.gateway.latest(name)

    def slots(self, key):
        """One value of each of today's slots in `forecast`."""
        return [slot[key] for slot in self.published("forecast")["slots"][:96]]

    def warnings(self):
        return {each["code"]: each["message"] for each in self.published("health")["warnings"]}

    def send(self, topic, payload):
        """Returns once a meter has it."""
        self.gateway.measure(json.dumps(payload) if isinstance(payload, dict) else payload, topic)

    def wait(self, seconds):
        self.gateway.advance(seconds)

    def recorded(self, seconds=SLOT_S):
        """All readings in the history, once this time has passed and the daemon has stopped."""
        self.wait(seconds)
        assert self.gateway.stop() == 0
        return read_history(self.state)[0]

    def _completed(self, settings):
        given = tomllib.loads(settings) if isinstance(settings, str) else settings
        usual = tomllib.loads(f"weather = []\n{SITE}\n{self.broker.toml}")
        tables = usual | given
        for name in ("site", "mqtt"):
            tables[name] = usual[name] | given.get(name, {})
        tables["weather"] = [
            row if row.get("provider") == "home-assistant" else {"url": self.weather.url} | row
            for row in tables["weather"]
        ]
        _require_stand_ins(tables)
        return tables

    def _put_in_force(self, tables, client):
        gateway = self.gateway
        if gateway.pid and not self._by_reload:
            assert gateway.stop() == 0
        gateway.config.write_text(_toml(tables))
        self.config = config = load_config(gateway.config)
        site = config.site
        table = _sun_file(site.latitude, site.longitude, site.altitude_m)
        (self.state / sun_cache.FILE_NAME).write_bytes(table)
        gateway.ems, gateway.root = client, config.mqtt.root_topic(site.name)
        gateway.drain()
        if gateway.pid:
            known = len(gateway.log)
            gateway.signal(signal.SIGHUP)
            wait_until(lambda: any(word in gateway.log[known:] for word in ("reloaded", "stays")))
            assert "The old config stays" not in gateway.log[known:]
        else:
            gateway.spawn(env={VARIABLE: VARIABLES_KEY})
        self.wait(0)
        gateway.next("health")
        self.wait(0)


def rows(tables):
    """Each table with its name; an array of tables gives several."""
    for name, content in tables.items():
        for row in content if isinstance(content, list) else [content]:
            yield name, row


def _require_stand_ins(tables):
    """A default address or port is not the test's own, so each must be given."""
    for name, row in rows(tables):
        addresses = [row["url"]] if "://" in row.get("url", "") else []
        if "host" in row or name == "http":
            port = f":{row['port']}" if "port" in row else ""
            addresses.append(f"//{row.get('host', '127.0.0.1')}{port}")
        for address in map(urlsplit, addresses):
            assert address.hostname.startswith("127.") and address.port, f"no stand-in: {row}"


def _toml(tables):
    def value(item):
        return item.isoformat() if isinstance(item, datetime.date) else json.dumps(item)

    lines = [f"{name} = []" for name, content in tables.items() if content == []]
    for name, row in rows(tables):
        lines.append(f"[[{name}]]" if isinstance(tables[name], list) else f"[{name}]")
        lines += [f"{key} = {value(item)}" for key, item in row.items()]
    return "\n".join(lines)


@cache
def _sun_file(latitude, longitude, altitude_m):
    """It spares each test the daemon's child process."""
    site = Site("roof", latitude, longitude, "UTC", (Array(1),), altitude_m=altitude_m)
    day_s = floor_to(START_S, DAY_S)
    table = compute_sun(site, day_s - 12 * DAY_S, day_s + 20 * DAY_S)
    return sun_cache.place_mark(site) + table.to_bytes()
