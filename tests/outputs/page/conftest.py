"""The status page, served by the real server and drawn by Chromium."""

import os
import shutil
from dataclasses import replace

import pytest

from edgepv.config.outputs import HttpConfig
from edgepv.outputs.http import HttpServer
from tests.support.pages import keep, made_up_days, seasoned


@pytest.fixture(scope="session")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("needs chromium and chromedriver")
    webdriver = pytest.importorskip("selenium.webdriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    flags = ["--headless=new", "--disable-gpu", "--disable-dev-shm-usage"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
    for flag in flags + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="session")
def state(tmp_path_factory):
    folder = tmp_path_factory.mktemp("state")
    keep(folder, made_up_days())
    return folder


@pytest.fixture(scope="session")
def server(state):
    server = HttpServer(replace(seasoned().config, http=HttpConfig(port=0)), state)
    server.start()
    yield server
    server.stop()


@pytest.fixture
def find(browser):
    return lambda selector: browser.find_elements("css selector", selector)


@pytest.fixture
def device(browser):
    """Makes the browser another device, without loading the page again."""

    def device(width=1200, scheme="light", text_px=16):
        screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"features": features})
        browser.execute_cdp_cmd("Page.setFontSizes", {"fontSizes": {"standard": text_px}})

    return device


@pytest.fixture
def visit(browser, server, device):
    def visit(route="", snapshot=None, **settings):
        device(**settings)
        server.show(snapshot or seasoned())
        browser.get(server.url + route)

    return visit
