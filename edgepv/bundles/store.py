"""The bundles on a gateway: the one in use, the earlier ones, and the rejected ones.

There is no index that could be damaged or disagree with the files. A bundle is the file
`models/NUMBER.SHA256.NAME.bundle`, and the one with the highest number is in use. Each change is
one rename, so a crash leaves the old model or the new, and a rollback works on a full disk.
"""

import hashlib
import json
import logging
import re
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal, get_args

from edgepv.disk.files import write_atomically
from edgepv.disk.folders import claimed

log = logging.getLogger(__name__)

KEPT_BUNDLES = 4
_FORMAT = 1
_FILE_NAME = re.compile(r"(\d+)\.([0-9a-f]{64})\.(.*)\.(bundle|group|rejected|damaged)")

Result = Literal["installed", "up_to_date", "refused", "rolled_back", "failed"]


@dataclass(frozen=True)
class StoredModel:
    number: int
    sha256: str
    name: str
    path: Path

    @property
    def state(self) -> str:
        """The file's suffix: `bundle`, `group` (usable on any site), `rejected` or `damaged`."""
        return self.path.suffix[1:]


@dataclass(frozen=True)
class Outcome:
    """How the latest update, install or rollback ended."""

    time_s: int
    result: Result
    message: str


class ModelStore:
    def __init__(self, state: Path) -> None:
        self.folder = state / "models"

    def models(self) -> list[StoredModel]:
        """Return all stored models, including rejected and damaged ones, oldest first."""
        try:
            paths = list(self.folder.iterdir())
        except FileNotFoundError:
            return []
        found = [
            StoredModel(int(match[1]), match[2], match[3], path)
            for path in paths
            if (match := _FILE_NAME.fullmatch(path.name))
        ]
        return sorted(found, key=lambda model: (model.number, model.sha256))

    def usable(self) -> list[StoredModel]:
        return [model for model in self.models() if model.state in ("bundle", "group")]

    def current(self) -> StoredModel | None:
        """Return the model that should be in use. This only lists a folder, so it may be polled."""
        return next(reversed(self.usable()), None)

    def standing(self) -> str:
        current = self.current()
        return f"{current.name} serves" if current else "the gateway forecasts without a bundle"

    def read(self, model: StoredModel) -> bytes | None:
        """Return the bundle's bytes, or None if it is gone or damaged. Set a damaged one aside."""
        try:
            data = model.path.read_bytes()
        except FileNotFoundError:
            return None
        if hashlib.sha256(data).hexdigest() == model.sha256:
            return data
        # The disk is to blame, not the model, so the updater may fetch it again.
        log.warning("model %s has changed on disk and is set aside", model.name)
        with suppress(OSError):
            model.path.rename(model.path.with_suffix(".damaged"))
        return None

    def install(self, data: bytes, name: str, for_group: bool = False) -> StoredModel:
        """Store a bundle that has passed its checks, and make it the current one."""
        with claimed(self.folder):
            for leftover in self.folder.glob(".[0-9]*.part"):
                leftover.unlink(missing_ok=True)
            sha256 = hashlib.sha256(data).hexdigest()
            model = self._next(sha256, name, "group" if for_group else "bundle")
            write_atomically(model.path, data)
            self._tidy(model)
        return model

    def reject(self, sha256: str, name: str, reason: str) -> None:
        """Take a bundle out of service, if it is there, and bar it from later updates."""
        known = [model for model in self.usable() if model.sha256 == sha256]
        for model in known:
            model.path.rename(model.path.with_suffix(".rejected"))
        if known:
            with suppress(OSError):  # the suffix bars it, so the reason is optional
                write_atomically(known[-1].path.with_suffix(".rejected"), _note(reason))
        elif self.rejection(sha256) is None:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self._next(sha256, name, "rejected").path, _note(reason))

    def rejection(self, sha256: str) -> str | None:
        """Return why the bundle is barred, or None if it is not."""
        for model in reversed(self.models()):
            if model.sha256 == sha256 and model.state == "rejected":
                with suppress(OSError, ValueError, LookupError, TypeError, RecursionError):
                    return str(json.loads(model.path.read_bytes())["reason"])
                return "it was rolled back"
        return None

    def roll_back(self, model: StoredModel, reason: str, now_s: float) -> str:
        """Bar `model`, so that the one before it is used. Return a message that says so."""
        self.reject(model.sha256, model.name, reason)
        message = f"{model.name} was rolled back ({reason}); {self.standing()}"
        self.record(Outcome(int(now_s), "rolled_back", message))
        return message

    def record(self, outcome: Outcome) -> None:
        fields = {"format": _FORMAT, **asdict(outcome)}
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            write_atomically(self.folder / "outcome.json", json.dumps(fields).encode())
        except OSError as error:
            log.warning("cannot record the outcome in %s: %s", self.folder, error.strerror)

    def outcome(self) -> Outcome | None:
        """Return the latest outcome, or None if none can be read."""
        with suppress(OSError, ValueError, LookupError, TypeError, OverflowError, RecursionError):
            fields = json.loads((self.folder / "outcome.json").read_bytes())
            if fields["format"] == _FORMAT and fields["result"] in get_args(Result):
                return Outcome(int(fields["time_s"]), fields["result"], str(fields["message"]))
        return None

    def _next(self, sha256: str, name: str, state: str) -> StoredModel:
        number = 1 + max((model.number for model in self.models()), default=0)
        name = re.sub(r"[^\w.-]", "_", name).encode()[:150].decode(errors="ignore")
        path = self.folder / f"{number:04}.{sha256}.{name}.{state}"
        return StoredModel(number, sha256, name, path)

    def _tidy(self, newest: StoredModel) -> None:
        """Drop the oldest bundles, and any earlier record of the one just installed."""
        for model in self.models():
            if model.sha256 == newest.sha256 and model != newest and model.state != "damaged":
                model.path.unlink(missing_ok=True)
        for model in self.usable()[:-KEPT_BUNDLES]:
            model.path.unlink(missing_ok=True)


def _note(reason: str) -> bytes:
    return json.dumps({"format": _FORMAT, "reason": reason}).encode()
