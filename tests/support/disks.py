"""A disk that is really full, and a history with a bad page."""

import shutil
import subprocess
from contextlib import contextmanager

import pytest

PAGE_BYTES = 1024
_LEAF = 13  # the first byte of a page that holds rows


@contextmanager
def small_disk(folder, size="8m"):
    """Mount a small file system on the new `folder`, or skip the test."""
    folder.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", f"size={size}", "tmpfs", folder]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("needs the right to mount")
    try:
        yield folder
    finally:
        subprocess.run(["umount", "--lazy", folder], check=True)


def fill(folder, free_bytes=0):
    """Fill the disk of `folder` but for `free_bytes`. Removing the returned file frees it again."""
    filler = folder / "filler"
    filler.write_bytes(bytes(max(shutil.disk_usage(folder).free - free_bytes, 0)))
    return filler


def zero_page(state, time_s):
    """Zero the page of `history.db` that holds the reading of `time_s`."""
    path = state / "history.db"
    image = bytearray(path.read_bytes())
    # A row begins with its key, which is seven bits to a byte, and a header of five bytes.
    key = bytes(time_s >> shift & 0x7F | 0x80 * bool(shift) for shift in (28, 21, 14, 7, 0))
    for at in range(0, len(image), PAGE_BYTES):
        if key + b"\5" in image[at : at + PAGE_BYTES] and image[at] == _LEAF:
            image[at : at + PAGE_BYTES] = bytes(PAGE_BYTES)
    path.write_bytes(image)
