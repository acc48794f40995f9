"""The `[home_assistant]` table."""

import re
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from edgepv.core.errors import InputError

_USUAL_PORT = 8123
_SCHEMES = {"http": "http", "ws": "http", "https": "https", "wss": "https"}


@dataclass(frozen=True)
class HomeAssistantConfig:
    url: str
    token_file: Path | None = None
    token_env: str | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "url", base_url(self.url))
        if (self.token_file is None) == (self.token_env is None):
            raise InputError("give token_file, the file that holds the token, or else token_env")
        # The value is left out of the message: it may be the token.
        if self.token_env is not None and not re.fullmatch(r"[A-Za-z_]\w*", self.token_env, re.A):
            raise InputError(
                'token_env is the name of an environment variable, such as "SUPERVISOR_TOKEN"'
            )


def base_url(text: str) -> str:
    """Return the base URL, given a host alone or the address of any page of Home Assistant.

    Home Assistant is always at the root of its host. Only a proxy such as the Supervisor's has a
    path, which ends in /core or /websocket.
    """
    text = text.strip()
    try:
        parts = urlsplit(text if "://" in text else f"http://{text}")
        plain = re.fullmatch(r"([\w.-]{1,253}|\[[0-9a-fA-F:.]+\])(:\d+)?", parts.netloc, re.A)
        if plain and parts.scheme in _SCHEMES and parts.port != 0:
            port = f":{_USUAL_PORT}" if "://" not in text and not parts.port else ""
            proxy = re.fullmatch(r"(/[\w-]+)*/(core|websocket)", parts.path.rstrip("/"), re.A)
            return f"{_SCHEMES[parts.scheme]}://{parts.netloc}{port}{proxy[0] if proxy else ''}"
    except ValueError:
        pass
    # The value is left out of the message: a URL may hold a password.
    raise InputError('url is Home Assistant\'s address, such as "http://homeassistant.local:8123"')
