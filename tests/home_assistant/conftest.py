import pytest

from edgepv.config import load_config
from edgepv.home_assistant import session
from tests.support.daemon import SITE
from tests.support.home_assistant_server import TOKEN, StandIn


@pytest.fixture
def hass():
    with StandIn() as running:
        yield running
    session._refused.clear()  # the next may get the same port


@pytest.fixture
def configure(tmp_path, hass):
    """Writes site.toml with a [[meter]] for each text, and loads it."""

    def write(*meters, weather="weather = []", more=""):
        (tmp_path / "token").write_text(TOKEN + "\n")
        table = f'[home_assistant]\nurl = "{hass.url}"\ntoken_file = "token"'
        tables = [f"[[meter]]\n{meter}" for meter in meters]
        (tmp_path / "site.toml").write_text("\n".join([weather, SITE, table, *tables, more]))
        return load_config(tmp_path / "site.toml")

    return write
