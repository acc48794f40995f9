"""Which file a secret is read from under systemd."""

import pytest

from edgepv.core.errors import InputError
from edgepv.disk.credentials import read_secret


def test_the_services_copy_comes_first_and_its_lack_asks_for_a_restart(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    (path := tmp_path / "credentials/key").parent.mkdir()
    with pytest.raises(InputError, match="systemctl restart edgepv"):
        read_secret(path)
    path.write_text("readable\n")
    assert read_secret(path) == "readable"
    (tmp_path / "edgepv_key").write_text("handed over\n")
    assert read_secret(path) == "handed over"
