import pytest

from edgepv.bundles.trial import Verdict
from tests.support.updates import FileServer, Gateway, Office


@pytest.fixture
def office(tmp_path):
    return Office(tmp_path / "office")


@pytest.fixture
def server(office):
    with FileServer(office.repo) as server:
        yield server


@pytest.fixture
def gateway(tmp_path, office, server):
    return Gateway(tmp_path / "gateway", office, server.url)


@pytest.fixture
def no_trial(monkeypatch):
    """For tests of who gets what. Each real trial starts a Python and imports pvlib."""
    monkeypatch.setattr("edgepv_ota.updater.run_trial", lambda *_: Verdict(True, "untried"))
