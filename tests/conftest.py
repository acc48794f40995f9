import pytest
from hypothesis import HealthCheck, settings

from tests.support.clock import NOW_S, clock_started_at

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--skip-slow", action="store_true", help="skip the tests that are marked slow")


def pytest_configure(config):
    config.addinivalue_line("markers", "slow: `make test` skips it unless EDGEPV_TEST_SLOW is set")


def pytest_collection_modifyitems(config, items):
    # Files with slow tests go first, so that no process is left to work alone at the end.
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}
    items.sort(key=lambda item: item.path not in slow_files)
    if config.getoption("--skip-slow"):
        for item in items:
            if item.get_closest_marker("slow"):
                item.add_marker(pytest.mark.skip("slow: run `make test EDGEPV_TEST_SLOW=1`"))


@pytest.fixture(scope="module")
def fixed_clock():
    """The system's clock starts at `NOW_S`, and runs on until the file's last test has ended."""
    with clock_started_at(NOW_S):
        yield
