"""CPU time of this checkout and of an earlier release, which take turns at the same work.

The release's source comes from git, and runs on the libraries of this environment.
"""

import compileall
import io
import resource
import shutil
import sqlite3
import statistics
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import shared_data
from benchmarks.costs import history
from edgepv.core.series import OBSERVED
from edgepv.history.store import FILE_NAME as HISTORY_FILE

VERSION, COMMIT = "0.2.0", "e75d0b1"
CHECKOUT = Path(__file__).parents[2]

_COMMAND = "from edgepv.cli import main; raise SystemExit(main())"
_RELEARN = """
import pathlib, sys
from {jobs} import relearn
from edgepv.config import load_config
config, state, until_s = sys.argv[1:]
assert relearn(load_config(pathlib.Path(config)).site, state, int(until_s), None, [])
"""


@dataclass(frozen=True)
class Turns:
    """The medians of both times, and the median of the ratio within each turn."""

    ours_s: float
    released_s: float
    ratio: float


@contextmanager
def released_source(commit: str = COMMIT) -> Iterator[Path]:
    """Yields a folder with the release's `edgepv` package, compiled as an install has it."""
    command = ["git", "-C", str(CHECKOUT), "archive", commit, "edgepv"]
    archive = subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout
    with TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        for source in (Path(folder), CHECKOUT):
            compileall.compile_dir(source / "edgepv", quiet=1)
        yield Path(folder)


def program_s(source: Path, program: str, *words: object) -> float:
    """The CPU time of a whole Python program, which imports edgepv from the folder `source`."""
    command = [sys.executable, "-c", program, *map(str, words)]
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, cwd=source, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def backtest(turns: int, site: str, *flags: str) -> Turns:
    with TemporaryDirectory() as scratch:
        words = "backtest", shared_data() / "sites" / site, "--out", f"{scratch}/out.csv", *flags
        return _in_turns(turns, lambda source: program_s(source, _COMMAND, *words))


def relearning(turns: int, days: int) -> Turns:
    """Times the daemon's child that learns a simulated gateway's whole history anew."""
    with TemporaryDirectory() as scratch:
        config = history.write_gateway(Path(scratch), days, "http://127.0.0.1")

        def relearn_s(source: Path) -> float:
            with TemporaryDirectory() as state:
                shutil.copytree(config.with_suffix(".state"), state, dirs_exist_ok=True)
                jobs = "edgepv.daemon.children.jobs"
                if source != CHECKOUT:
                    jobs = "edgepv.daemon.jobs"
                    _as_released(Path(state, HISTORY_FILE))
                return program_s(source, _RELEARN.format(jobs=jobs), config, state, history.END_S)

        return _in_turns(turns, relearn_s)


def _as_released(store: Path) -> None:
    """Takes out what the release does not know: the account, and the satellite's sky."""
    with closing(sqlite3.connect(store)) as db, db:
        db.executescript("DROP TABLE days; PRAGMA user_version = 2")
        db.execute("DELETE FROM runs WHERE source = ?", [OBSERVED])


def _in_turns(turns: int, cpu_s: Callable[[Path], float]) -> Turns:
    with released_source() as released:
        pairs_s = [(cpu_s(CHECKOUT), cpu_s(released)) for _ in range(turns)]
    ratios = [ours_s / released_s for ours_s, released_s in pairs_s]
    return Turns(*map(statistics.median, (*zip(*pairs_s, strict=True), ratios)))
