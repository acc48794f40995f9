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


@pytest.fixture(scope="module")
def fixed_clock():
    """The system's clock starts at `NOW_S`, and runs on until the file's last test has ended."""
    with clock_started_at(NOW_S):
        yield
