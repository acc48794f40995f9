"""What the condition stage makes of days without readings."""

import numpy as np
import pytest

from edgepv.core.times import DAY_S
from edgepv.models.condition.level import Level
from edgepv.models.condition.model import Condition


@pytest.mark.parametrize(("missed_days", "least", "most"), [(2, 0.02, 0.03), (21, 0.15, 0.2)])
def test_only_a_long_gap_makes_the_roofs_output_unknown(missed_days, least, most):
    known = Level(variance=np.full_like(Level().variance, 0.02**2))
    level = Condition(known, judged_s=DAY_S).after_gap((2 + missed_days) * DAY_S)
    assert least < level.drift_spread < most
