"""What a config needs beside itself: files, secrets and variables of the environment."""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from edgepv.config import parse_config

LEFT_OUT = "LEFT-OUT"  # stands in an address for a password or key

# Any other file is taken for a secret, so that a new key of the config cannot leak one.
_PUBLIC_KEYS = ("ca_file", "cert_file", "trusted_root")
_SECRET_IN_ADDRESS = re.compile(
    r"""(?<=://)(?P<user>[^\s"'/:]*:)?[^\s"'/]+(?=@)"""
    r"""|(?P<key>[?&][\w-]*(?:key|token|pass|pwd|secret|auth)[\w-]*=)[^\s"'&]+""",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class NamedFile:
    path: Path  # as the config gives it, so it counts from the config's folder
    key: str

    def is_secret(self, content: bytes = b"") -> bool:
        """A certificate's file may hold its private key too."""
        return self.key not in _PUBLIC_KEYS or b"PRIVATE KEY" in content


def named_files(config_text: str) -> list[NamedFile]:
    files: dict[Path, NamedFile] = {}
    for key, value in _settings(parse_config(config_text, Path())):
        if isinstance(value, Path) and not (value in files and files[value].is_secret()):
            files[value] = NamedFile(value, key)
    return list(files.values())


def without_secrets(config_text: str) -> str:
    """Take out the passwords and keys that addresses hold, also in comments."""
    return _SECRET_IN_ADDRESS.sub(
        lambda found: (found["user"] or found["key"] or "") + LEFT_OUT, config_text
    )


def other_needs(config_text: str) -> list[str]:
    """Describe the secrets that are in no file, and that a new gateway must be given."""
    settings = _settings(parse_config(config_text, Path()))
    variables = dict.fromkeys(value for key, value in settings if key.endswith("_env") and value)
    lines = enumerate(config_text.split("\n"), 1)
    return [
        *(f"the environment variable {name}" for name in variables),
        *(
            f"the password or key in line {number} of the config, where it says {LEFT_OUT}"
            for number, line in lines
            if LEFT_OUT in line and not line.lstrip().startswith("#")
        ),
    ]


def _settings(table: object, key: str = "") -> Iterator[tuple[str, object]]:
    if dataclasses.is_dataclass(table):
        for field in dataclasses.fields(table):
            yield from _settings(getattr(table, field.name), field.name)
    elif isinstance(table, tuple):
        for item in table:
            yield from _settings(item, key)
    else:
        yield key, table
