"""Jobs in this process, in local processes, and on a real scheduler with two workers."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest

from benchmarks.loopback import Loopback
from edgepv.core.errors import EdgepvError, InputError
from edgepv_training.cli import main
from edgepv_training.fleet.cluster import jobs as cluster_module
from edgepv_training.fleet.cluster.jobs import Cluster, Failed
from edgepv_training.fleet.cluster.journal import Journal
from tests.support import cluster_jobs as jobs
from tests.support.broker import free_port, wait_until

pytestmark = pytest.mark.slow

TRAIN = [sys.executable, "-c", "import sys, edgepv_training.cli as c; sys.exit(c.main())"]


@pytest.fixture(scope="module")
def started(tmp_path_factory):
    with Loopback(tmp_path_factory.mktemp("dask")) as loopback:
        yield loopback


@pytest.fixture
def two(started):
    """With both workers, whatever the last test did to them."""
    started.add_workers(2 - sum(worker.poll() is None for worker in started.workers))
    return started


def run(function, work, **where):
    with Cluster(**where) as cluster:
        return list(cluster.map(function, work, len(work), "jobs"))


def files_of(folder):
    return {p.relative_to(folder): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_results_keep_their_order_and_a_bad_job_stops_no_other(two):
    numbers = list(range(-15, 15))
    expected = [1 / n if n else Failed("ZeroDivisionError: division by zero") for n in numbers]
    assert run(jobs.invert, numbers, workers=1) == expected
    assert run(jobs.invert, numbers, scheduler=two.address) == expected


def test_jobs_are_made_only_a_little_ahead(two):
    made = []
    work = (made.append(number) or number for number in range(1, 1001))
    with Cluster(two.address) as cluster:
        assert next(cluster.map(jobs.invert, work, 1000, "jobs")) == 1
    assert len(made) <= 8


def test_the_job_of_a_killed_worker_goes_to_the_other(two, tmp_path):
    marker = tmp_path / "pid"
    with ThreadPoolExecutor() as pool:
        work = ["", str(marker), "", ""]
        results = pool.submit(run, jobs.hang_the_first_time, work, scheduler=two.address)
        pid = int(wait_until(lambda: marker.exists() and marker.read_text(), "the job to start"))
        (worker,) = (worker for worker in two.workers if worker.pid == pid)
        worker.kill()
        worker.wait()
        assert results.result() == ["done"] * 4


def test_a_job_that_kills_its_workers_is_given_up_and_local_workers_come_back():
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}), Cluster(None, 2) as local:
        _, fatal = local.map(jobs.kill_the_worker, [False, True], 2, "jobs")
        assert "more memory" in fatal.reason
        assert list(local.map(jobs.invert, [1, 2, 4], 3, "jobs")) == [1, 0.5, 0.25]


def test_a_journal_spares_finished_jobs_but_not_changed_or_damaged_ones(tmp_path, capsys):
    log, journal = tmp_path / "log", Journal(tmp_path / "journal")

    def doubled(*numbers):
        log.write_text("")
        found = run(
            jobs.note_and_double, [(str(log), n) for n in numbers], workers=1, journal=journal
        )
        assert found == [2 * n for n in numbers]
        return log.read_text().split()

    assert doubled(1, 2) == ["1", "2"]
    assert doubled(1, 2, 3) == ["3"]
    assert "jobs (2 resumed): 3 of 3" in capsys.readouterr().err
    for path in (tmp_path / "journal").iterdir():
        path.write_bytes(path.read_bytes()[:40])
    assert doubled(1, 2) == ["1", "2"]
    journal.clear()
    assert not (tmp_path / "journal").exists()


def test_a_killed_fit_resumes_past_a_killed_worker_to_the_same_files(
    two, fit_words, models, tmp_path
):
    out = tmp_path / "models"
    command = [*TRAIN, *fit_words, "--out", str(out), "--scheduler", two.address]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as first:
        try:
            wait_until(
                lambda: first.poll() is not None or list(out.glob("*.bundle")), "a site", 600
            )
        finally:
            first.kill()
    assert first.returncode == -signal.SIGKILL
    assert not (out / "fleet.model").exists()

    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as second:
        said = next(line for line in second.stderr if line.startswith("sites"))
        os.kill(two.workers[0].pid, signal.SIGKILL)
        said += second.stderr.read()
    two.workers[0].wait()
    assert second.returncode == 0, said
    assert "sites (1 resumed): 1 of 5" in said
    assert "sim4: failed: it has no readings" in said
    assert files_of(out) == files_of(models)


def test_a_backtest_on_the_cluster_equals_the_one_in_this_process(two, folder, tmp_path):
    words = ["fleet", "backtest", str(folder), "--method", "sites", "--from", "2025-03-05"]
    for name, where in (("here", ["--workers", "1"]), ("there", ["--scheduler", two.address])):
        out = tmp_path / f"{name}.csv"
        assert main([*words, "--to", "2025-03-08", "--out", str(out), *where]) == 0
    assert "total," in (tmp_path / "here.csv").read_text()
    assert (tmp_path / "here.csv").read_text() == (tmp_path / "there.csv").read_text()


def test_a_lost_scheduler_says_how_to_resume(tmp_path):
    with Loopback(tmp_path, workers=1) as doomed, Cluster(doomed.address) as cluster:
        work = ["", str(tmp_path / "pid")]
        results = cluster.map(jobs.hang_the_first_time, [""], 1, "jobs")
        assert list(results) == ["done"]
        doomed.scheduler.kill()
        with pytest.raises(EdgepvError, match="lost the scheduler; run the same command"):
            list(cluster.map(jobs.hang_the_first_time, work, 2, "jobs"))


def test_a_wrong_scheduler_or_count_of_workers_is_named(monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_S", 0.5)
    with pytest.raises(EdgepvError, match="no Dask scheduler answers"):
        run(jobs.invert, [1], scheduler=f"tcp://127.0.0.1:{free_port()}")
    with pytest.raises(InputError, match="write it as tcp://"):
        run(jobs.invert, [1], scheduler="tcp://127.0.0.1:port")
    with pytest.raises(InputError, match="--workers"):
        Cluster(workers=0)
