"""A kill at every step of an update, or a full disk, leaves the old model or the new."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from edgepv.disk.folders import claimed

OLD, NEW = "roof-2026-01-01", "roof-2026-01-02"


@pytest.mark.slow
@pytest.mark.parametrize(("fault", "statuses"), [("kill", {-9}), ("full", {0, 1})])
def test_either_model_is_left_and_the_next_update_ends_the_job(
    office, gateway, no_trial, fault, statuses
):
    office.publish(gateway.bundle(1))
    gateway.update()
    office.run("rotate")
    office.publish(gateway.bundle(2))
    script = [sys.executable, "-m", "tests.support.interrupted_update"]
    done = subprocess.run(
        [*script, fault, gateway.site_file, gateway.state],
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    rows = [json.loads(line) for line in done.stdout.splitlines()]
    assert len(rows) > 20
    assert {row["status"] for row in rows} == statuses
    assert {row["left"] for row in rows} == {OLD, NEW}
    assert {(row["retry"], row["then"], *row["drafts"]) for row in rows} == {(0, NEW)}


def test_two_updates_do_not_run_at_once(gateway, capsys):
    with claimed(gateway.state / "update"):
        assert gateway.update() == 1
    assert "another command is at work" in capsys.readouterr().err


@pytest.mark.parametrize("garbage", [b"", b"{", b"\0" * 500, b"[]"])
def test_damaged_metadata_on_the_gateway_is_fetched_again(office, gateway, no_trial, garbage):
    office.run("rotate")
    gateway.update()
    for path in (gateway.state / "update").rglob("*.json"):
        path.write_bytes(garbage)
    office.publish(gateway.bundle(1))
    assert gateway.update() == 0
    assert gateway.serving == OLD
