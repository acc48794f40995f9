from pathlib import Path

import pytest

from tests.support.home_assistant import run_isolated

pytestmark = pytest.mark.slow


def test_the_whole_story_with_the_real_home_assistant(fixed_clock):
    run_isolated(Path(__file__).with_name("whole_story.py"))
