"""What the condition stage makes of days without readings, and of days with no free hour."""

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.models.condition.level import Level
from edgepv.models.condition.model import Condition

CLEAR = np.sin(np.linspace(-np.pi / 2, 3 * np.pi / 2, 24)).clip(0)


@pytest.mark.parametrize(("missed_days", "least", "most"), [(2, 0.02, 0.03), (21, 0.15, 0.2)])
def test_only_a_long_gap_makes_the_roofs_output_unknown(missed_days, least, most):
    known = Level(variance=np.full_like(Level().variance, 0.02**2))
    level = Condition(known, judged_s=DAY_S).after_gap((2 + missed_days) * DAY_S)
    assert least < level.drift_spread < most


@pytest.mark.parametrize(("first_hour", "is_always"), [(7, True), (11, False)])
def test_a_roof_with_free_mornings_is_not_always_throttled(first_hour, is_always):
    condition = Condition(throttled_share=0.6 * (np.arange(24) >= first_hour))
    assert condition.is_always_throttled(CLEAR) == is_always
