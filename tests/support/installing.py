"""Tools for the tests that install edgepv."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]

needs_downloads = pytest.mark.skipif(
    not os.environ.get("EDGEPV_TEST_DOWNLOADS"),
    reason="downloads packages; set EDGEPV_TEST_DOWNLOADS=1",
)


def needs(*programs):
    missing = [program for program in programs if not shutil.which(program)]
    return pytest.mark.skipif(bool(missing), reason=f"needs {', '.join(missing)}")


def run(*command, status=0, cwd=None, **variables):
    """What it printed on stdout, or on stderr if it is meant to fail. None unsets a variable."""
    environment = {**os.environ, "PYTHONPATH": None, **variables}
    done = subprocess.run(
        list(map(str, command)),
        cwd=cwd,
        env={name: str(value) for name, value in environment.items() if value is not None},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert done.returncode == status, f"{command}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stderr if status else done.stdout


def scratch_system(root, arch):
    """As much of a Debian 12 as dpkg and the package's scripts look at."""
    for folder in ("etc", "usr/bin", "var/lib/dpkg/info", "var/lib/dpkg/updates"):
        (root / folder).mkdir(parents=True, exist_ok=True)
    (root / "usr/bin/python3").symlink_to("python3.11")
    (root / "etc/passwd").write_text("root:x:0:0:root:/root:/bin/sh\n")
    (root / "etc/group").write_text("root:x:0:\n")
    (root / "var/lib/dpkg/arch").write_text(f"{arch}\n")
    entries = []
    for name in ("dpkg", "python3.11", "libc6", "libstdc++6", "zlib1g", "systemd"):
        (root / f"var/lib/dpkg/info/{name}.list").touch()
        entries.append(
            f"Package: {name}\nStatus: install ok installed\nArchitecture: {arch}\n"
            "Version: 2.36\nMaintainer: none\nDescription: stands in for the real one\n"
        )
    (root / "var/lib/dpkg/status").write_text("\n".join(entries))
    return root


def dpkg(root, *words):
    options = ["--log=/dev/null", "--force-script-chrootless", "--force-architecture"]
    return run("dpkg", f"--root={root}", *options, "--force-unsafe-io", *words)
