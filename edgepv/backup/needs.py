"""The files, secrets and environment variables that a config depends on."""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

from edgepv.config import parse_config

LEFT_OUT = "LEFT-OUT"  # replaces a password or key in a URL

# Every other file is treated as a secret, so that a new config key cannot leak one.
_PUBLIC_KEYS = ("ca_file", "cert_file", "trusted_root")
_SECRET_IN_ADDRESS = re.compile(
    r"""(?<=://)(?P<user>[^\s"'/:]*:)?[^\s"'/]+(?=@)"""
    r"""|(?P<key>[?&][\w-]*(?:key|token|pass|pwd|secret|auth)[\w-]*=)[^\s"'&]+""",
    re.IGNORECASE,
)


@dataclasses.dataclass(frozen=True)
class NamedFile:
    path: Path  # as written in the config, so relative to the config's folder
    key: str

    def is_secret(self, content: bytes = b"") -> bool:
        """Tell whether the file is secret, as a certificate is if it holds its private key."""
        return self.key not in _PUBLIC_KEYS or b"PRIVATE KEY" in content


def named_files(config_text: str) -> list[NamedFile]:
    files: dict[Path, NamedFile] = {}
    for key, value in _settings(parse_config(config_text, Path())):
        if isinstance(value, Path) and not (value in files and files[value].is_secret()):
            files[value] = NamedFile(value, key)
    return list(files.values())


def without_secrets(config_text: str) -> str:
    """Remove the passwords and keys from all URLs in the config, even those in comments."""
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
