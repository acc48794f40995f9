"""The real Home Assistant, which `.ci/install-home-assistant` installs and EDGEPV_HASS names.

It calls the internet by default, so it runs only where loopback is the one interface. Its tests
stand in a file that pytest does not collect by itself, and a test calls `run_isolated` on that.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest
import requests
import websocket
from selenium import webdriver

from tests.support.broker import wait_until

ROOT = Path(__file__).parents[2]
URL = "http://127.0.0.1:8123"
START_S = 300
_UNSHARE = ("unshare", "--map-root-user", "--net")
# Without multicast, Home Assistant's HTTP client fails with errno 19.
_LOOPBACK = 'ip link set lo up multicast on && ip route add 224.0.0.0/4 dev lo && exec "$@"'
_CONFIGURATION = """
homeassistant:
  name: Simulated home
  latitude: {latitude}
  longitude: {longitude}
  elevation: 10
  time_zone: {timezone}
  country: NL
  currency: EUR
  unit_system: metric
energy:
"""
_SHIFTED_DATE = """{
  const systemNow = Date.now, offset = %d - systemNow(), now = () => systemNow() + offset;
  Date.now = now;
  Date = new Proxy(Date, {
    construct: (target, given, kind) =>
      Reflect.construct(target, given.length ? given : [now()], kind),
  });
}"""


def run_isolated(path, *options, needs="EDGEPV_HASS", as_root=False):
    """Run the tests in `path`, and all that they start, in a network namespace of their own."""
    if not os.environ.get(needs):
        pytest.skip(f"needs {needs}: a folder that its script in .ci/ has installed into")
    environment = {**os.environ, "PATH": f"{os.environ['PATH']}:/usr/sbin"}
    unshare = ("unshare", "--net") if as_root else _UNSHARE  # a user namespace has only one user
    isolated = [*unshare, "sh", "-c", _LOOPBACK, "sh"]
    if not shutil.which("unshare") or subprocess.call([*isolated, "true"], env=environment):
        pytest.skip("needs unshare, ip and user namespaces")
    command = [*isolated, sys.executable, "-m", "pytest", "-p", "no:cacheprovider", path, *options]
    assert subprocess.call(command, cwd=ROOT, env=environment) == 0


def rival_integration(folder, wh_hours):
    """Writes the integration `other`, which gives the Energy dashboard that solar forecast."""
    forecast = {"wh_hours": wh_hours}
    manifest = {"domain": "other", "name": "Other", "version": "1.0.0", "config_flow": True}
    folder.mkdir()
    for name, text in {
        "manifest.json": json.dumps(manifest),
        "__init__.py": "async def async_setup_entry(hass, entry):\n    return True",
        "energy.py": f"async def async_get_solar_forecast(hass, entry):\n    return {forecast}",
        "config_flow.py": (
            "from homeassistant.config_entries import ConfigFlow\n"
            "class Flow(ConfigFlow, domain='other'):\n"
            "    async def async_step_user(self, answer=None):\n"
            "        return self.async_create_entry(title='Other', data={})"
        ),
    }.items():
        (folder / name).write_text(text)
    return folder


@contextmanager
def browser_at(hass, path, timezone, size="1100,1000"):
    """Chromium, logged in as the owner. Its pages see the same time as the test."""
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in ("--headless=new", "--no-sandbox", "--disable-gpu", "--disable-dev-shm-usage"):
        options.add_argument(flag)
    options.add_argument(f"--window-size={size}")
    service = webdriver.ChromeService(shutil.which("chromedriver"))
    with webdriver.Chrome(options, service) as browser:
        browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": timezone})
        script = {"source": _SHIFTED_DATE % (1000 * time.time())}
        browser.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", script)
        browser.get(f"{URL}/manifest.json")
        login = {"hassUrl": URL, "access_token": hass.token, "expires": 1e15, "expires_in": 1e9}
        browser.execute_script("localStorage.hassTokens = arguments[0]", json.dumps(login))
        browser.get(f"{URL}/{path}")
        yield browser


class HomeAssistant:
    """`with HomeAssistant(folder) as hass:` is started, and has an owner.

    `integrations` are folders to copy to its `custom_components`, and `yaml` is more configuration.
    """

    def __init__(
        self, folder, integrations=(), yaml="", latitude=52, longitude=5,
        timezone="Europe/Amsterdam",
    ):  # fmt: skip
        assert [name for _, name in socket.if_nameindex()] == ["lo"], "use run_isolated"
        self.folder, self.process, self.token = folder, None, None
        folder.mkdir(parents=True, exist_ok=True)
        place = {"latitude": latitude, "longitude": longitude, "timezone": timezone}
        (folder / "configuration.yaml").write_text(_CONFIGURATION.format(**place) + yaml)
        # These steps of onboarding would start integrations that call out, so they count as done.
        done = {"done": ["core_config", "analytics", "integration"]}
        (folder / ".storage").mkdir()
        (folder / ".storage/onboarding").write_text(json.dumps({"version": 4, "data": done}))
        for source in integrations:
            shutil.copytree(source, folder / "custom_components" / source.name)

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.stop()
            raise
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def log(self):
        return (self.folder / "output.log").read_text()

    def start(self):
        program = Path(os.environ["EDGEPV_HASS"]) / "bin" / "hass"
        with (self.folder / "output.log").open("a") as log:
            command = [program, "--config", self.folder, "--skip-pip"]
            self.process = subprocess.Popen(command, stdout=log, stderr=log, cwd=self.folder)
        if self.token is None:
            self._wait_for(lambda: requests.get(f"{URL}/api/onboarding", timeout=60).ok)
            self._make_owner()
        self._wait_for(lambda: self.rest("config")["state"] == "RUNNING")
        for entry in self.call("config_entries/get", domain="marketplace"):  # it polls the internet
            self.call("config_entries/disable", entry_id=entry["entry_id"], disabled_by="user")

    def stop(self):
        if self.process:
            self.process.terminate()
            try:
                self.process.wait(START_S)
            finally:
                self.process.kill()

    def call(self, kind, token=None, **fields):
        """The result of one WebSocket command, as the owner unless another token is given."""
        address = f"{URL.replace('http', 'ws')}/api/websocket"
        with closing(websocket.create_connection(address, START_S)) as connection:
            connection.recv()
            connection.send(json.dumps({"type": "auth", "access_token": token or self.token}))
            assert json.loads(connection.recv())["type"] == "auth_ok"
            connection.send(json.dumps({"id": 1, "type": kind, **fields}))
            reply = json.loads(connection.recv())
        assert reply["success"], reply
        return reply["result"]

    def rest(self, path, body=None):
        """GET, or POST if there is a body, below /api/."""
        reply = requests.request(
            "GET" if body is None else "POST", f"{URL}/api/{path}", json=body,
            headers={"Authorization": f"Bearer {self.token}"}, timeout=START_S,
        )  # fmt: skip
        reply.raise_for_status()
        return reply.json()

    def set_state(self, entity, state, unit):
        body = {"state": str(state), "attributes": {"unit_of_measurement": unit}}
        self.rest(f"states/{entity}", body)

    def add_integration(self, domain, *answers):
        """Go through its config flow, and return the last step."""
        step = self.rest("config/config_entries/flow", {"handler": domain})
        for answer in answers:
            step = self.rest(f"config/config_entries/flow/{step['flow_id']}", answer)
        return step

    def read_only_token(self, name="edgepv"):
        user = self.call("config/auth/create", name=name, group_ids=["system-read-only"])["user"]
        login = {"username": name, "password": "password"}
        self.call("config/auth_provider/homeassistant/create", user_id=user["id"], **login)
        start = {"client_id": URL, "handler": ["homeassistant", None], "redirect_uri": URL}
        flow = _post("auth/login_flow", json=start)["flow_id"]
        code = _post(f"auth/login_flow/{flow}", json={"client_id": URL, **login})["result"]
        return self._long_lived_token(code)

    def _make_owner(self):
        owner = {"name": "Owner", "username": "owner", "password": "password", "language": "en"}
        code = _post("api/onboarding/users", json={"client_id": URL, **owner})["auth_code"]
        self.token = self._long_lived_token(code)

    def _long_lived_token(self, code):
        form = {"grant_type": "authorization_code", "code": code, "client_id": URL}
        token = _post("auth/token", data=form)["access_token"]
        return self.call("auth/long_lived_access_token", token, client_name="tests", lifespan=30)

    def _wait_for(self, condition):
        def holds():
            assert self.process.poll() is None, self.log[-3000:]
            with suppress(requests.RequestException):
                return condition()
            return False

        wait_until(holds, "Home Assistant", START_S)


def _post(path, **body):
    reply = requests.post(f"{URL}/{path}", timeout=START_S, **body)
    reply.raise_for_status()
    return reply.json()
