"""What the running daemon costs: memory, time to start, and wear of the disk."""

import os
import re
import shutil
import statistics
import subprocess
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

from benchmarks.costs.gateway import Gateway, proc_figure
from edgepv.core.times import DAY_S, HOUR_S, SLOT_S
from edgepv.demo.roof import World

_SUN_CHILD, _WEATHER_CHILD = "edgepv.daemon.children.jobs", "edgepv.system.http_child"
_DISK_DAYS = 2
_SETTLED_DAYS = 60
_GROWTH_STEP_S = 8 * HOUR_S  # with a publication every five minutes, it would take half an hour


@dataclass(frozen=True)
class Footprint:
    resident_mib: float
    sun_child_mib: float
    weather_child_mib: float
    start_s: float
    start_cpu_s: float


@dataclass(frozen=True)
class Wear:
    """For one day."""

    process_mb: float
    device_mb: float | None
    syncs: float | None


@contextmanager
def scratch_folder() -> Iterator[Path]:
    # /tmp may be in memory, where nothing is written.
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder:
        yield Path(folder)


def mib(pid: int, name: str) -> float:
    return proc_figure(pid, "status", name) / 1024


def footprint(world: World, now_s: int, bundle: bytes) -> Footprint:
    """The peak over a first start and a day, and then the median of five more starts."""
    with scratch_folder() as folder:
        gateway = Gateway(folder, world, now_s, bundle)
        with _peaks_of_children() as child_mib, gateway.running():
            assert gateway.first["basis"]["model"]
            for _ in range(DAY_S // SLOT_S):
                gateway.live(SLOT_S)
            resident_mib = mib(gateway.process.pid, "VmHWM")
            assert gateway.model == gateway.first["basis"]["model"]
        starts_s = []
        for _ in range(5):
            with gateway.running():
                starts_s.append((gateway.started_s, gateway.started_cpu_s))
    medians_s = map(statistics.median, zip(*starts_s, strict=True))
    return Footprint(resident_mib, child_mib[_SUN_CHILD], child_mib[_WEATHER_CHILD], *medians_s)


@contextmanager
def _peaks_of_children() -> Iterator[dict[str, float]]:
    """The peaks of the daemon's first children, by the module that they run."""
    peaks = dict.fromkeys((_SUN_CHILD, _WEATHER_CHILD), 0.0)
    done = threading.Event()

    def watch() -> None:
        seen: list[psutil.Process] = []
        # Looking for children takes much CPU time, so one of each kind is enough.
        while (seen or not all(peaks.values())) and not done.wait(0.005 if seen else 0.1):
            try:
                everyone = seen or psutil.Process().children(recursive=True)
                seen = [child for child in everyone if peaks.keys() & child.cmdline()]
                for child in seen:
                    module = child.cmdline()[-1]
                    peaks[module] = max(peaks[module], mib(child.pid, "VmHWM"))
            except (psutil.Error, OSError, IndexError):  # a child has ended meanwhile
                seen = []

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield peaks
    finally:
        done.set()
        watcher.join()


def growth_mib(world: World, now_s: int, end_s: int, bundle: bytes) -> tuple[float, float]:
    """Resident size once the store's caches have filled, and at the end."""
    with scratch_folder() as folder:
        gateway = Gateway(folder, world, now_s, bundle)
        daily_mib = []
        # A child for each of a year's requests would take several times as long as all the rest.
        with gateway.running(flags=["--no-weather-child"]):
            while gateway.now_s + DAY_S <= end_s:
                for _ in range(DAY_S // _GROWTH_STEP_S):
                    gateway.live(_GROWTH_STEP_S)
                daily_mib.append(mib(gateway.process.pid, "VmRSS"))
            assert gateway.model
    settled = daily_mib[_SETTLED_DAYS - 7 : _SETTLED_DAYS]
    return statistics.median(settled), statistics.median(daily_mib[-7:])


def wear(world: World, now_s: int, bundle: bytes, message_every_s: int) -> Wear:
    """The simulated days pass in seconds, so every slot's dirty pages are flushed by hand, as the
    kernel would have done in five minutes."""
    with scratch_folder() as scratch, _own_disk(scratch) as (folder, device):
        gateway = Gateway(folder, world, now_s, bundle)
        with gateway.running():
            pass  # the sun's table is not written every day
        trace = scratch / "syncs"
        strace = ["strace", "-fqq", "--seccomp-bpf", "-e", "fsync,fdatasync", "-o", str(trace)]
        traced = shutil.which("strace") is not None
        with gateway.running(strace if traced else ()):
            process = psutil.Process(gateway.process.pid)
            pid = (process.children()[0] if traced else process).pid

            def counters() -> list[float]:
                _flush(gateway.state, whole_disk=device is not None)
                return [
                    proc_figure(pid, "io", "write_bytes") / 1e6,
                    int(device.read_text().split()[6]) * 512 / 1e6 if device else 0,
                    len(re.findall(r"sync\(", trace.read_text())) if traced else 0,
                ]

            # The store's log grows for some hours after a start, and is then reused.
            for _ in range(DAY_S // SLOT_S):
                gateway.live(SLOT_S)
            before = counters()
            for _ in range(_DISK_DAYS * DAY_S // SLOT_S):
                gateway.live(SLOT_S, message_every_s)
                after = counters()
    process_mb, device_mb, syncs = (
        (b - a) / _DISK_DAYS for a, b in zip(before, after, strict=True)
    )
    return Wear(process_mb, device_mb if device else None, syncs if traced else None)


def _flush(state: Path, whole_disk: bool) -> None:
    if whole_disk:
        subprocess.run(["sync", "--file-system", state], check=True)
        return
    for path in filter(Path.is_file, state.rglob("*")):
        with path.open("rb") as file:
            os.fsync(file.fileno())


@contextmanager
def _own_disk(scratch: Path) -> Iterator[tuple[Path, Path | None]]:
    """An ext4 of its own and its device's counters, which see the journal too. That needs root."""
    image, folder = scratch / "disk", scratch / "mounted"
    folder.mkdir()
    make = ["mkfs.ext4", "-q", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=0"]
    try:
        subprocess.run([*make, image, "512M"], check=True, capture_output=True)
        mount = ["mount", "-o", "loop,noatime", image, folder]
        subprocess.run(mount, check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        mounted = False
    else:
        mounted = True
    if not mounted:
        yield folder, None
        return
    try:
        device = folder.stat().st_dev
        yield folder, Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
    finally:
        subprocess.run(["umount", folder], check=True)
