"""Which rule tells a site's throttling from its meters."""

import math
from collections.abc import Sequence

from edgepv.config.meter import MeterConfig, setting
from edgepv.meter.throttling.export_limit import FULL_PCT, ExportLimit
from edgepv.meter.throttling.off_grid import OffGrid

Rule = ExportLimit | OffGrid


def rule_of(meters: Sequence[MeterConfig], capacity_w: float) -> Rule | None:
    """Return the rule that detects this site's throttling, or None if its export is unlimited."""
    max_charge_w = 1000 * (setting(meters, "max_charge_kw") or math.inf)
    full_pct = setting(meters, "full_pct") or FULL_PCT
    if any(meter.off_grid for meter in meters):
        return OffGrid(capacity_w, full_pct, max_charge_w)
    limit_kw = setting(meters, "export_limit_kw")
    if limit_kw is None:
        return None
    return ExportLimit(1000 * limit_kw, capacity_w, full_pct, max_charge_w)
