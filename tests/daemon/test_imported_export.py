"""`edgepv import` beside the running daemon."""

from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S
from tests.support import weather_days
from tests.support.daemon import START_S, codes
from tests.support.skies import previous_runs

pytestmark = pytest.mark.slow


def test_the_daemon_learns_from_a_portals_export(gateway, tmp_path):
    true = weather_days.readings(START_S - 10 * DAY_S, START_S)
    local = (datetime.fromtimestamp(t, ZoneInfo("Europe/Amsterdam")) for t in true.time_s.tolist())
    rows = (f"{at:%d.%m.%Y %H:%M};{w:.0f}\n" for at, w in zip(local, true.power_w, strict=True))
    (tmp_path / "export.csv").write_text("Zeit;Erzeugung [W]\n" + "".join(rows))
    gateway.weather.script(
        lambda seen: (previous_runs if "start_date" in seen.params else gateway.fair)(seen)
    )
    files = [str(gateway.config), str(tmp_path / "export.csv")]
    assert main(["import", *files, "--state", str(gateway.state)]) == 0
    gateway.next("health", lambda h: h["days_learned"] >= 9 and "relearning" not in codes(h))
