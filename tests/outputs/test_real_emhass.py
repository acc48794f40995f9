from pathlib import Path

import pytest

from tests.support.home_assistant import run_isolated

pytestmark = pytest.mark.slow


def test_in_the_real_emhass(fixed_clock):
    run_isolated(Path(__file__).parent / "real/emhass_plans.py", needs="EDGEPV_EMHASS")
