"""Disks for the guest: a minimal Debian 12, the same with the last release, and one of files."""

import hashlib
import shutil
import sys
import tempfile
from pathlib import Path

from tests.support.installing import CHECKOUT, run

# The release from which the upgrade is tried, and its commit.
LAST_VERSION, LAST_COMMIT = "0.2.0", "e75d0b1"

# Only what the package declares, a kernel and a broker, so that an undeclared need shows.
_PACKAGES = (
    "systemd-sysv,udev,dbus,python3.11,libstdc++6,linux-image-cloud-amd64,zstd,"
    "mosquitto,mosquitto-clients"
)
_FILES = {
    "etc/hostname": "gateway\n",
    "etc/hosts": "127.0.0.1 localhost gateway\n",
    "etc/fstab": "LABEL=root / ext4 noatime 0 0\nLABEL=files /mnt ext4 ro 0 0\n",
    "etc/initramfs-tools/conf.d/guest": "MODULES=list\nRESUME=none\n",
    "usr/share/initramfs-tools/modules.d/guest": "nfit\nnd_pmem\next4\n",
    "etc/systemd/system/agent.service": (
        "[Unit]\nRequires=dev-vport.device\nAfter=dev-vport.device\n"
        "[Service]\nExecStart=/usr/bin/python3.11 -I /mnt/agent.py /dev/vport\n"
        "[Install]\nWantedBy=multi-user.target\n"
    ),
    "etc/udev/rules.d/99-agent.rules": 'KERNEL=="vport*", SYMLINK+="vport", TAG+="systemd"\n',
}
_RECIPE = hashlib.sha256(repr((LAST_COMMIT, _PACKAGES, _FILES)).encode()).hexdigest()[:12]
CACHE = CHECKOUT / "build" / f"guest-{_RECIPE}"


def build_package(checkout, folder):
    script = checkout / "firmware_tools/deb/build.sh"
    options = {"PYTHON": sys.executable, "DEB_COMPRESSION": "none"}
    return Path(run("sh", script, folder, "amd64", "3.11", **options).strip())


def make_disk(folder, disk, label, size_mib):
    run("mke2fs", "-qF", "-t", "ext4", "-L", label, "-d", folder, disk, f"{size_mib}M")


def cached():
    """A folder with `vmlinuz`, `initrd.img`, `debian.disk` and `released.disk`."""
    if not CACHE.exists():
        CACHE.parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE.parent) as work:
            _build(Path(work)).rename(CACHE)
    return CACHE


def _build(work):
    root, overlay, out = work / "root", work / "overlay", work / "out"
    out.mkdir()
    for name, text in _FILES.items():
        (overlay / name).parent.mkdir(parents=True, exist_ok=True)
        (overlay / name).write_text(text)
    run(
        "mmdebstrap", "--variant=apt", f"--include={_PACKAGES}",
        f'--essential-hook=cp -R "{overlay}/." "$1"',
        '--customize-hook=systemctl --root="$1" enable agent.service',
        "bookworm", root,
    )  # fmt: skip
    for name in ("vmlinuz", "initrd.img"):
        shutil.copy(root / name, out)
    make_disk(root, out / "debian.disk", "root", 2048)

    # Installed here and not under emulation, where it would take minutes of every run.
    (source := work / "source").mkdir()
    run("git", "-C", CHECKOUT, "archive", "--output", work / "source.tar", LAST_COMMIT)
    run("tar", "-xf", work / "source.tar", "-C", source)
    package = build_package(source, root)
    run("chroot", root, "dpkg", "--install", f"/{package.name}")
    package.unlink()
    make_disk(root, out / "released.disk", "root", 2048)
    return out
