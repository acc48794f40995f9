import pytest

from edgepv.core.times import DAY_S
from edgepv_training.fleet.methods import Task
from edgepv_training.fleet.regression import fit_auto
from edgepv_training.fleet.simulate import Scenario, simulate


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
