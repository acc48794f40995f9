"""Putting a backup or a site folder in place as a gateway's config and state directory.

Everything is first unpacked and checked in a staging folder, and then renamed into place. During
the renames, a marker file keeps the daemon from starting on a mixture of old and new files.
"""

import shutil
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from edgepv.backup import needs
from edgepv.backup.contents import Contents
from edgepv.backup.sources import Setup, read_setup, unpack_state
from edgepv.config import MAX_CONFIG_BYTES
from edgepv.core.errors import EdgepvError, InputError
from edgepv.daemon.state.learning import FILE_NAME as LEARNED_NAME
from edgepv.daemon.state.lock import RESTORING_NAME, is_running
from edgepv.daemon.state.recorder import UNSAVED_FOLDER
from edgepv.disk.damage import free_name, set_aside
from edgepv.disk.files import replacing, sync_folder, write_atomically
from edgepv.disk.folders import claimed, for_owner_of
from edgepv.disk.text import read_text
from edgepv.history.store_file import FILE_NAME, SUCCESSOR_NAME
from edgepv.history.store_salvage import DRAFT_FOLDER

_STAGE = ".restore"
_OLD = "before-restore"
# The files that restoring a site folder replaces. A folder has no bundles, so existing ones stay.
_OF_THE_HISTORY = (
    FILE_NAME, f"{FILE_NAME}-wal", f"{FILE_NAME}-shm", SUCCESSOR_NAME,
    DRAFT_FOLDER, UNSAVED_FOLDER, LEARNED_NAME,
)  # fmt: skip
_OF_A_BACKUP = (*_OF_THE_HISTORY, "weather.json", "models", "update")


@dataclass(frozen=True)
class Restored:
    contents: Contents
    set_aside: list[Path]
    lacking: list[str]  # what the config needs, and the gateway does not have


@dataclass(frozen=True)
class _File:
    content: bytes
    mode: int = 0o644


def restore(source: Path, config: Path, state: Path, force: bool, keep_config: bool) -> Restored:
    setup = read_setup(source)
    if config.is_dir():
        raise InputError(f"{config} is a folder; name the config, such as {config / 'site.toml'}")
    if is_running(state):
        raise EdgepvError(f"{state}: the daemon is running; stop it first")
    text = read_text(config, MAX_CONFIG_BYTES) if keep_config else setup.config_text
    files = _files_to_write(setup, text, config)
    if not keep_config:
        files[config] = _File(text.encode())
    files = {path: file for path, file in files.items() if not _holds(path, file.content)}
    names = _OF_THE_HISTORY if source.is_dir() else _OF_A_BACKUP
    if not force:
        _require_nothing_in_the_way(files, config, state, names)
    with claimed(state), _stage(state) as stage:
        with for_owner_of(state, _STAGE):
            contents = unpack_state(source, stage)
        moved = _put_in_place(stage, names, files)
    return Restored(contents, moved, _lacking(setup, text, config.parent))


def _files_to_write(setup: Setup, config_text: str, config: Path) -> dict[Path, _File]:
    """Return the files to restore beside the config.

    A backup may come from anybody, so hidden files and paths outside that folder are left out.
    """
    folder, files = config.parent.resolve(), {}
    for file in needs.named_files(config_text):
        path, content = (folder / file.path).resolve(), setup.files.get(file.path)
        if content is None or not path.is_relative_to(folder) or path in (folder, config.resolve()):
            continue
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):
            files[path] = _File(content, 0o600 if file.is_secret(content) else 0o644)
    return files


def _holds(path: Path, content: bytes) -> bool:
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


def _require_nothing_in_the_way(
    files: Iterable[Path], config: Path, state: Path, names: Iterable[str]
) -> None:
    is_resumed = (state / RESTORING_NAME).exists()
    for path in (*files, *([] if is_resumed else _old_state(state, names))):
        if path.exists():
            cure = "Add --force to set it aside and restore anyway"
            if path == config:
                cure += ", or --keep-config to keep the present config"
            raise InputError(f"{path} exists already. {cure}")


def _old_state(state: Path, names: Iterable[str]) -> list[Path]:
    paths = (state / name for name in names)
    return [path for path in paths if path.is_file() or (path.is_dir() and any(path.iterdir()))]


@contextmanager
def _stage(state: Path) -> Iterator[Path]:
    stage = state / _STAGE
    shutil.rmtree(stage, ignore_errors=True)
    stage.mkdir()
    try:
        yield stage
    finally:
        shutil.rmtree(stage, ignore_errors=True)


def _put_in_place(stage: Path, names: Iterable[str], files: Mapping[Path, _File]) -> list[Path]:
    """Move the restored files into place, and return where the old ones were set aside."""
    state, moved = stage.parent, []
    with ExitStack() as drafts:
        for path, file in files.items():
            is_private = path.parent.name == "credentials"
            path.parent.mkdir(0o700 if is_private else 0o777, parents=True, exist_ok=True)
            draft = drafts.enter_context(replacing(path, file.mode))
            draft.write(file.content)
            draft.flush()  # so a full disk shows before anything is moved
        write_atomically(state / RESTORING_NAME, b"")
        if old := _old_state(state, names):
            moved.append(free_name(state / "state", _OLD))
            moved[0].mkdir()
            for path in old:
                path.rename(moved[0] / path.name)
        for path in list(stage.iterdir()):
            if not path.name.endswith(("-wal", "-shm")):
                path.rename(state / path.name)
        sync_folder(state)
        moved += [set_aside(path, _OLD) for path in files if path.exists()]
    (state / RESTORING_NAME).unlink()
    sync_folder(state)
    return moved


def _lacking(setup: Setup, config_text: str, folder: Path) -> list[str]:
    found = []
    for file in needs.named_files(config_text):
        if not (folder / file.path).exists():
            hint = "; it is in the backup, but restore writes only beside the config"
            found.append(f"{folder / file.path} ({file.key}{hint * (file.path in setup.files)})")
    return found + needs.other_needs(config_text)
