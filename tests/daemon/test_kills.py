"""SIGKILL, which to the daemon is a power cut."""

import random
import signal
import threading
from contextlib import suppress

import pytest

from edgepv.core.times import HOUR_S, SLOT_S
from edgepv.history.store import Store
from tests.support.daemon import DaemonDied, codes

pytestmark = pytest.mark.slow

STATED_LOSS_S = 30 * 60


def test_a_hundred_kills_lose_no_stored_history_and_damage_nothing(make_gateway):
    gateway = make_gateway(history_days=2)
    gateway.start()
    gateway.stop()
    dice, stored = random.Random(0), gateway.stored()
    enough = len(stored) + 20
    for kill in range(300):
        if kill >= 100 and len(stored) > enough:  # a busy machine stores less between two kills
            break
        # Every second one comes inside a write; the others at any moment from the start on.
        gateway.spawn(die_in_write=dice.randint(1, 14) if kill % 2 else 0)
        timer = threading.Timer(dice.uniform(0, 0.3), gateway.signal, [signal.SIGKILL])
        if not kill % 2:
            timer.start()
        sent, dealt_with_s = {}, 0
        with suppress(DaemonDied):
            while True:
                power_w, slot_s = dice.randint(1, 4000), gateway.now_s
                gateway.produce(power_w)
                sent[slot_s], dealt_with_s = power_w, gateway.now_s
        assert gateway.wait() == -signal.SIGKILL
        before, stored = stored, gateway.stored()
        assert stored.items() >= before.items()
        for slot_s, power_w in sent.items():
            if slot_s + STATED_LOSS_S <= dealt_with_s:
                assert stored[slot_s] == power_w
        # The pause lets weather fall due and days end, so that every file gets written.
        pause_s = dice.choice([SLOT_S, 3 * HOUR_S, 12 * HOUR_S])
        gateway.now_s += pause_s
        gateway.steady_s += pause_s
        gateway.ems.forget()

    health = gateway.start()
    assert len(stored) > enough
    assert health["days_learned"] >= 2
    assert not {code for code in codes(health) if "damaged" in code or "unsaved" in code}
    assert not list(gateway.state.glob("*damaged*"))
    with Store(gateway.state) as store:
        store.verify()
