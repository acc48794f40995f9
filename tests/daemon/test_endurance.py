"""Left alone for long, the daemon neither grows nor wears out the disk."""

import re
import shutil
from pathlib import Path

import pytest

from edgepv.core.times import DAY_S, HOUR_S, SLOT_S, SLOTS_PER_DAY
from edgepv.history.store import read_history
from tests.support import weather_days
from tests.support.daemon import START_S, codes

pytestmark = pytest.mark.slow

KEEP_DAYS = 45
ACCOUNT_BYTES_A_DAY = 1000
MOST_BYTES_A_DAY, MOST_SYNCS_A_DAY = 1_000_000, 100


def test_a_year_leaves_memory_flat_and_the_store_bounded(make_gateway):
    gateway = make_gateway(f"[storage]\nkeep_days = {KEEP_DAYS}")
    gateway.start()
    process, marks = Path(f"/proc/{gateway.pid}"), []
    for day in range(1, 366):
        for _ in range(2):
            gateway.live(12 * HOUR_S, weather_days.power_w)
        health = gateway.next("health")
        gateway.ems.forget()
        if day in (120, 365):
            status = (process / "status").read_text()
            marks.append({
                "objects": gateway.ask("objects"),
                "resident_kib": int(re.search(r"VmRSS:\s*(\d+)", status)[1]),
                "handles": len(list((process / "fd").iterdir())),
                "stored_bytes": sum(path.stat().st_size for path in gateway.state.iterdir()),
            })  # fmt: skip
    early, late = marks
    print(early, late)
    assert late["objects"] < early["objects"] + 1000
    assert late["resident_kib"] < early["resident_kib"] + 2048
    assert late["handles"] <= early["handles"] + 1
    # Only the account of each day is kept for good.
    assert late["stored_bytes"] < early["stored_bytes"] + (365 - 120) * ACCOUNT_BYTES_A_DAY

    assert health["days_learned"] >= 360 and not codes(health)
    assert health["accuracy"]["skill_pct"] > 30
    readings, runs = read_history(gateway.state)
    assert KEEP_DAYS - 1 <= len(readings.time_s) / SLOTS_PER_DAY <= KEEP_DAYS + 1
    assert runs[0].issue_s >= gateway.now_s - (KEEP_DAYS + 1) * DAY_S
    assert len(gateway.log.splitlines()) < 50


def test_a_day_s_writes_are_few_and_do_not_grow_with_the_meter_s_rate(make_gateway, tmp_path):
    strace = shutil.which("strace") or pytest.skip("needs strace")
    trace = tmp_path / "trace"
    calls = "trace=fsync,fdatasync,write,pwrite64"
    wrapper = (strace, "-fqqy", "--seccomp-bpf", "-s0", "-e", calls, "-e", "signal=none")
    gateway = make_gateway(wrapper=(*wrapper, "-o", trace), now_s=START_S - 8 * HOUR_S)
    gateway.start()

    def day(every_s):
        before = trace.stat().st_size
        for _ in range(SLOTS_PER_DAY):
            gateway.live(SLOT_S, weather_days.power_w, every_s)
            gateway.ems.forget()
        ours = [line for line in trace.read_text()[before:].splitlines() if "/state" in line]
        sizes = (re.search(r'write\w*\(.*""\.\.\., (\d+)', line) for line in ours)
        return sum(int(size[1]) for size in sizes if size), sum("sync(" in line for line in ours)

    slow, fast = day(SLOT_S), day(1)
    print("bytes and syncs:", slow, fast)
    for written, syncs in (slow, fast):
        assert 50_000 < written < MOST_BYTES_A_DAY and 20 < syncs < MOST_SYNCS_A_DAY
    assert fast[0] < 1.25 * slow[0] and fast[1] < 1.1 * slow[1]
    assert len(gateway.stored()) > 2 * SLOTS_PER_DAY - 36
