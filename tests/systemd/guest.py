"""Debian under qemu, with one processor and no network card.

Its clock counts instructions, one to the nanosecond, and skips ahead while it is idle. So the
units keep their own minutes and hours, and a busy host cannot trip a watchdog. The disks are
memory, since the clock would also skip during a wait for a real one.
"""

import json
import signal
import socket
import subprocess

from edgepv.core.times import format_time

# By the host's clock, for one script: only a guest that has hung gets there.
_ANSWER_LIMIT_S = 3600
_KERNEL_LINE = "root=LABEL=root console=ttyS0 quiet mitigations=off tsc=reliable panic=0"


class Guest:
    """`with Guest(...) as guest:`. What it writes outlives a reboot, and never reaches `disks`."""

    def __init__(self, kernel_folder, disks, start_s, console):
        self._console = console
        self._words = [
            "qemu-system-x86_64", "-nodefaults", "-display", "none", "-nic", "none",
            "-machine", "pc,nvdimm=on", "-accel", "tcg", "-cpu", "Westmere", "-smp", "1",
            "-m", "1G,slots=2,maxmem=8G", "-icount", "shift=0,sleep=off",
            "-rtc", f"base={format_time(start_s).removesuffix('Z')},clock=vm",
            "-kernel", kernel_folder / "vmlinuz", "-initrd", kernel_folder / "initrd.img",
            "-append", _KERNEL_LINE, "-serial", f"file:{console}",
            "-device", "virtio-serial", "-device", "virtserialport,chardev=agent",
        ]  # fmt: skip
        for number, disk in enumerate(disks):
            memory = f"id=disk{number},mem-path={disk},size={disk.stat().st_size},share=off"
            self._words += ["-object", f"memory-backend-file,{memory}"]
            self._words += ["-device", f"nvdimm,memdev=disk{number}"]

    def __enter__(self):
        ours, theirs = socket.socketpair()
        with ours, theirs:
            words = [*self._words, "-chardev", f"socket,id=agent,fd={theirs.fileno()}"]
            self._qemu = subprocess.Popen(
                words, stdin=subprocess.DEVNULL, pass_fds=[theirs.fileno()]
            )
            ours.settimeout(_ANSWER_LIMIT_S)
            self._port = ours.makefile("rw")
        try:
            self._await_boot()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self._qemu.kill()
        self._qemu.wait()

    def run(self, script, status=0):
        """What the script printed, as root. The guest stands still between two scripts."""
        self._port.write(json.dumps(script) + "\n")
        self._port.flush()
        ended, output, errors = self._answer()
        assert ended == status, f"{script}\nexit {ended}\n{output[-3000:]}\n{errors[-3000:]}"
        return output.strip()

    def reboot(self):
        self.run("systemd-run --quiet --on-active=2 --timer-property=AccuracySec=1s reboot")
        self._port.write(json.dumps("sleep infinity") + "\n")
        self._port.flush()
        self._await_boot()

    def _await_boot(self):
        while self._answer() != "booted":
            pass

    def _answer(self):
        self._qemu.send_signal(signal.SIGCONT)
        line = self._port.readline()
        assert line, f"qemu has ended; see {self._console}"
        self._qemu.send_signal(signal.SIGSTOP)
        return json.loads(line)
