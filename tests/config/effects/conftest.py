"""Each test here runs twice: its configs reach the daemon at a start, and by a reload.

A daemon is forked for each from one process, which is cheap, and leaves nothing for the next.
"""

from contextlib import ExitStack

import pytest

from tests.support.daemon import SITE, Gateway
from tests.support.home import Home


@pytest.fixture(scope="session")
def launcher(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    with Gateway(folder, None, f"weather = []\n{SITE}", sun=False) as gateway:
        yield gateway


@pytest.fixture(params=["start", pytest.param("reload", marks=pytest.mark.slow)])
def home(request, launcher):
    with ExitStack() as stack:
        made = Home(launcher, stack, by_reload=request.param == "reload")
        yield made
    claimed = getattr(request.function, "covers", ())
    if len(request.node.callspec.params) > 1:  # each of its runs uses one of the choices
        claimed = {setting.partition("=")[0] for setting in claimed}
    assert set(claimed) <= made.used, "the test does not use all that it says it covers"
