"""`edgepv forget` beside the running daemon."""

from dataclasses import replace

import numpy as np
import pytest

from edgepv.cli import main
from edgepv.core.times import DAY_S, format_date
from edgepv.history.store import Store
from tests.support import weather_days
from tests.support.daemon import START_S, codes

pytestmark = pytest.mark.slow


def test_the_daemon_learns_anew_without_the_bad_days_and_with_them_again(gateway):
    def learned():
        gateway.next("health", lambda health: "relearning" in codes(health))
        days = gateway.next("health", lambda h: "relearning" not in codes(h))["days_learned"]
        gateway.advance(300)
        return days, gateway.latest("summary")["tomorrow_kwh"]

    span_s = START_S - 14 * DAY_S, START_S
    true = weather_days.readings(*span_s)
    bad = true.time_s > START_S - 4 * DAY_S
    with Store(gateway.state, write=True) as store:
        wrong = replace(true, power_w=true.power_w * np.where(bad, 0.6, 1))
        store.import_history([wrong], weather_days.runs(*span_s))
    days, spoiled_kwh = learned()

    words = ["forget", str(gateway.config), "--state", str(gateway.state)]
    words += ["--from", format_date(START_S - 4 * DAY_S), "--to", format_date(START_S)]
    assert main(words) == 0
    fewer_days, kwh = learned()
    assert fewer_days == days - 4 and kwh > spoiled_kwh
    assert main([*words, "--undo"]) == 0
    assert learned() == (days, pytest.approx(spoiled_kwh, rel=0.02))
