"""Secrets and certificates in files, which systemd may hand over in place of the file itself."""

import os
import ssl
from pathlib import Path

from edgepv.core.errors import InputError
from edgepv.disk.text import read_exactly

MAX_SECRET_BYTES = 8192


def credential_path(path: Path) -> Path:
    """The service's copy of `credentials/NAME`, which only root may read; else `path` itself."""
    folder = os.environ.get("CREDENTIALS_DIRECTORY")
    if folder and path.parent.name == "credentials":
        copy = Path(folder) / f"edgepv_{path.name}"
        if copy.exists():
            return copy
        if not os.access(path, os.R_OK):
            raise InputError(
                f"{path}: the service has no copy of it, and gets one only as it starts; "
                "put it in /etc/edgepv/credentials and run `sudo systemctl restart edgepv`"
            )
    return path


def read_secret(path: Path) -> str:
    secret = read_exactly(credential_path(path), MAX_SECRET_BYTES).strip("\r\n")
    if not secret.strip() or "\n" in secret or "\r" in secret:
        raise InputError(f"{path}: must hold the secret alone, on one line")
    return secret


def read_password(path: Path) -> str:
    try:
        return read_secret(path)
    except InputError as error:
        cure = "it is a file with the broker's password in it, which this user may read"
        raise InputError(f"password_file {error}; {cure}") from None


def tls_context(ca: Path | None, cert: Path | None, key: Path | None) -> ssl.SSLContext:
    ca, cert, key = (path and credential_path(path) for path in (ca, cert, key))
    for name, path in (("ca_file", ca), ("cert_file", cert), ("key_file", key)):
        try:
            if path:
                path.open("rb").close()
        except OSError as error:
            raise InputError(f"{name} {path}: {error.strerror}") from None
    try:
        context = ssl.create_default_context(cafile=ca)
    except ssl.SSLError:
        raise InputError(f"{ca}: ca_file must hold certificates in PEM form") from None
    # Python 3.13 would refuse the home-made authorities that most brokers' guides produce.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    if cert:
        try:
            context.load_cert_chain(cert, key, password="")
        except ssl.SSLError:
            raise InputError(
                f"{cert}: cert_file and key_file must be a PEM certificate and its own key, "
                "with no passphrase"
            ) from None
    return context
