import numpy as np
import pytest

for library in ("sklearn", "distributed"):
    pytest.importorskip(library)

from edgepv.core.times import DAY_S, format_time  # noqa: E402
from edgepv_training.cli import main  # noqa: E402
from edgepv_training.fleet.data.folder import write_fleet  # noqa: E402
from edgepv_training.fleet.methods import Task  # noqa: E402
from edgepv_training.fleet.neighbours.regression import fit_auto  # noqa: E402
from edgepv_training.fleet.simulate.rooftops import Scenario, simulate  # noqa: E402


@pytest.fixture(scope="session")
def county():
    """Simulated, and wide enough for its weather to differ."""
    return simulate(Scenario(sites=8, days=90, step_s=3600, width_km=200, weather=True, seed=2))


@pytest.fixture(scope="session")
def valley():
    """Simulated. The meter of `sim4` has never reported."""
    fleet = simulate(Scenario(sites=5, days=30, step_s=1800, width_km=30, weather=True, seed=5))
    fleet.power_w[4] = np.nan
    return fleet


@pytest.fixture(scope="session")
def folder(valley, tmp_path_factory):
    path = tmp_path_factory.mktemp("valley")
    write_fleet(path, valley)
    return path


@pytest.fixture(scope="session")
def fit_words(valley, folder):
    """`fleet fit` on all but the last two days, without its --out."""
    until = format_time(valley.end_s - 2 * DAY_S)
    return ["fleet", "fit", str(folder), "--until", until, "--method", "star", "--method", "sites"]


@pytest.fixture(scope="session")
def models(fit_words, tmp_path_factory):
    path = tmp_path_factory.mktemp("models")
    assert main([*fit_words, "--out", str(path), "--workers", "1"]) == 0
    return path


@pytest.fixture(scope="session")
def town():
    """Simulated, with the wind from the west."""
    return simulate(Scenario(sites=24, days=75, width_km=50, seed=3))


@pytest.fixture(scope="session")
def split_s(town):
    return town.end_s - 15 * DAY_S


@pytest.fixture(scope="session")
def downwind(town):
    """The four easternmost sites."""
    return tuple(town.names[row] for row in town.position_km[:, 0].argsort()[-4:])


@pytest.fixture(scope="session")
def auto(town, split_s, downwind):
    return fit_auto(town.until(split_s), Task(targets=downwind))
