"""Reading a file within a limit, and as text."""

import gzip
import random
import tracemalloc

import pytest

from edgepv.core.errors import InputError
from edgepv.disk.text import read_bytes, read_exactly, read_text

either_way = pytest.mark.parametrize("pack", [bytes, gzip.compress])


@either_way
def test_a_small_file_takes_little_memory_however_high_the_limit(tmp_path, pack):
    (path := tmp_path / "file").write_bytes(pack(b"time,power_w\n"))
    tracemalloc.start()
    try:
        assert read_bytes(path, 2**30) == b"time,power_w\n"
        assert tracemalloc.get_traced_memory()[1] < 2**22
    finally:
        tracemalloc.stop()


@either_way
@pytest.mark.parametrize("size", [1, 2**18 - 1, 2**18, 2**19 + 1])
def test_the_limit_is_exact(tmp_path, pack, size):
    data = random.Random(size).randbytes(size)
    (path := tmp_path / "file").write_bytes(pack(data))
    assert read_bytes(path, size) == data
    with pytest.raises(InputError, match="larger than the limit"):
        read_bytes(path, size - 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("name", ["Süd", "på tak øst", "Tromsø", "Château", "Produção"])
def test_a_name_in_a_config_keeps_its_letters(tmp_path, encoding, name):
    (path := tmp_path / "file").write_bytes(f'[site]\r\nname = "{name}"\r\n'.encode(encoding))
    assert read_text(path, 1000) == f'[site]\nname = "{name}"\n'


def test_a_comment_in_another_code_page_does_not_stop_a_config(tmp_path):
    """Windows-1252 has no letter for the byte of this "ť"."""
    (path := tmp_path / "file").write_bytes('# síť\nname = "Müller"\n'.encode("cp1250"))
    assert read_text(path, 1000).endswith('\nname = "Müller"\n')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_secret_is_utf_8_or_declares_utf_16(tmp_path, encoding):
    (path := tmp_path / "file").write_bytes("heslo-č".encode(encoding))
    assert read_exactly(path, 100) == "heslo-č"


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16-le", "utf-16-be", "utf-32"])
def test_a_secret_is_never_guessed(tmp_path, encoding):
    (path := tmp_path / "file").write_bytes("heslo-č".encode(encoding))
    with pytest.raises(InputError, match="save it as UTF-8") as caught:
        read_exactly(path, 100)
    assert "heslo" not in str(caught.value)
