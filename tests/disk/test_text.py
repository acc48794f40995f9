"""Reading a file within a limit."""

import gzip
import random
import tracemalloc

import pytest

from edgepv.core.errors import InputError
from edgepv.disk.text import read_bytes

pytestmark = pytest.mark.parametrize("pack", [bytes, gzip.compress])


def test_a_small_file_takes_little_memory_however_high_the_limit(tmp_path, pack):
    (path := tmp_path / "file").write_bytes(pack(b"time,power_w\n"))
    tracemalloc.start()
    try:
        assert read_bytes(path, 2**30) == b"time,power_w\n"
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("size", [1, 2**18 - 1, 2**18, 2**19 + 1])
def test_the_limit_is_exact(tmp_path, pack, size):
    data = random.Random(size).randbytes(size)
    (path := tmp_path / "file").write_bytes(pack(data))
    assert read_bytes(path, size) == data
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, size - 1)
