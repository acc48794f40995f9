"""Making a backup of a gateway while its daemon keeps running."""

import logging
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from edgepv.backup import archive, needs
from edgepv.backup.contents import Contents, contents_of
from edgepv.config import MAX_CONFIG_BYTES
from edgepv.core.errors import InputError
from edgepv.daemon.state.recorder import UNSAVED_FOLDER
from edgepv.disk.text import read_text
from edgepv.history.store import FILE_NAME, DamagedStoreError, Store
from edgepv.history.store_salvage import copy_readable

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Made:
    contents: Contents
    left_out: list[str]  # what a new gateway will need beside the backup


def make_backup(config_path: Path, state: Path, out: Path, with_secrets: bool) -> Made:
    if out.exists() and not (out.is_file() and (archive.is_backup(out) or not out.stat().st_size)):
        raise InputError(f"{out} exists and is not a backup; give --out a new file's name")
    text = read_text(config_path, MAX_CONFIG_BYTES)
    text = text if with_secrets else needs.without_secrets(text)
    files, left_out = _named_files(text, config_path.parent, with_secrets)
    # The copy is not made in /tmp, which may be in RAM. Its name is fixed, so that crashes cannot
    # pile up leftovers.
    scratch = out.absolute().with_name(f".{out.name}.history")
    shutil.rmtree(scratch, ignore_errors=True)
    if not scratch.parent.is_dir():
        raise InputError(f"{scratch.parent}: no such folder")
    scratch.mkdir(mode=0o700)
    try:
        # The history is copied first, so that its counters are never ahead of the learned state.
        _copy_history(state, scratch)
        members = {FILE_NAME: scratch / FILE_NAME, **_small_files(state)}
        contents = contents_of(scratch, members)
        archive.write_backup(out, text, members, files)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
    return Made(contents, left_out + needs.other_needs(text))


def _named_files(
    text: str, folder: Path, with_secrets: bool
) -> tuple[dict[Path, bytes], list[str]]:
    files, left_out = {}, []
    for file in needs.named_files(text):
        content = None
        if with_secrets or not file.is_secret():
            try:
                content = _read_small(folder / file.path)
            except OSError as error:
                if with_secrets and isinstance(error, PermissionError):
                    raise InputError(f"{error.filename}: {error.strerror}; use sudo") from None
                log.warning("%s is left out: %s", folder / file.path, error.strerror)
        if content is not None and (with_secrets or not file.is_secret(content)):
            files[file.path] = content
        else:
            left_out.append(f"{file.path} ({file.key})")
    return files, left_out


def _copy_history(state: Path, scratch: Path) -> None:
    try:
        with Store(state) as store:
            store.copy_to(scratch)
        with Store(scratch) as copy:
            copy.verify()
    except DamagedStoreError:
        log.warning("%s is damaged; the backup holds all that can be read", state / FILE_NAME)
        for path in scratch.iterdir():
            path.unlink()
        copy_readable(state / FILE_NAME, scratch, lambda: None)
    with Store(scratch, write=True) as copy:
        with suppress(InputError, DamagedStoreError), Store(state / UNSAVED_FOLDER) as unsaved:
            days = [(day, day.replayed) for day in unsaved.days()]
            copy.record([unsaved.readings()], list(unsaved.runs()), days)
        copy.checkpoint()


def _small_files(state: Path) -> dict[str, Path | bytes]:
    """Read the learned state, the bundles and the update metadata. Retry if a file vanishes."""
    while True:
        paths = sorted(_small_paths(state))
        try:
            return {path.relative_to(state).as_posix(): _read_small(path) for path in paths}
        except FileNotFoundError:
            continue


def _small_paths(state: Path) -> Iterator[Path]:
    for path in state.rglob("*"):
        name = archive.STATE + path.relative_to(state).as_posix()
        is_wanted = archive.MEMBER_NAME.fullmatch(name) and name != archive.HISTORY
        if is_wanted and path.is_file() and not path.is_symlink():
            yield path


def _read_small(path: Path) -> bytes:
    if path.stat().st_size > archive.MAX_MEMBER_BYTES:
        raise InputError(f"{path}: larger than the limit of {archive.MAX_MEMBER_BYTES:,} bytes")
    return path.read_bytes()
