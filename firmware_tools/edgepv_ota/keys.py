"""The publisher's private keys, in a folder that is never served.

The `root` key says which signing key counts, and is needed only to rotate. The `signing` key
signs every release. A file's name holds its key's id, so no key is ever overwritten.
"""

from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.serialization import load_pem_private_key
from securesystemslib.signer import CryptoSigner
from tuf.api.metadata import Root

from edgepv.core.errors import InputError
from edgepv.disk.files import write_atomically
from edgepv.disk.text import read_exactly

ROLES_OF = {"root": ("root",), "signing": ("targets", "snapshot", "timestamp")}
# A copy of the first root, from which the publisher verifies the repository as a gateway does.
ANCHOR = "trusted-root.json"
_MAX_KEY_BYTES = 16 * 1024


def require_apart(keys: Path, repository: Path) -> None:
    if keys.resolve().is_relative_to(repository.resolve()):
        raise InputError(
            f"{keys} is inside {repository}, which is served to everyone; keep the keys elsewhere"
        )


def create_key(folder: Path, kind: str) -> CryptoSigner:
    signer = CryptoSigner.generate_ed25519()
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    write_atomically(key_path(folder, kind, signer.public_key.keyid), signer.private_bytes, 0o600)
    return signer


def load_key(folder: Path, kind: str, root: Root) -> CryptoSigner:
    """Load the private key of this kind that `root` trusts."""
    (keyid,) = root.roles[ROLES_OF[kind][0]].keyids
    path = key_path(folder, kind, keyid)
    if not path.exists():
        cure = "name its folder with --root-keys" if kind == "root" else "`rotate` makes a new one"
        raise InputError(f"{path}: the {kind} key is missing; {cure}")
    try:
        pem = read_exactly(path, _MAX_KEY_BYTES).encode()
        signer = CryptoSigner(load_pem_private_key(pem, None))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a private key; restore it from your backup") from None
    if signer.public_key.keyid != keyid:
        raise InputError(
            f"{path}: the key does not match the file's name; restore it from your backup"
        )
    return signer


def key_path(folder: Path, kind: str, keyid: str) -> Path:
    return folder / f"{kind}-{keyid[:12]}.pem"
