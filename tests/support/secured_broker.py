"""A broker that wants TLS, a client certificate and a password."""

import ssl

from tests.daemon.test_broker_security import certify
from tests.support.broker import Broker

BROKER_KEYS = (
    "host", "port", "username", "password_file", "tls", "ca_file", "cert_file", "key_file",
)  # fmt: skip


def secure(home, username="pv"):
    """The keys of a table that gets in, with their files in place, and a client that hears all."""
    folder = home.folder
    authority = certify(folder, "ca")
    for name in ("server", "client"):
        certify(folder, name, authority)
    home.write("password", "sesame\n")
    settings = (
        f"cafile {folder}/ca.crt\ncertfile {folder}/server.crt\nkeyfile {folder}/server.key\n"
        "require_certificate true"
    )
    broker = home.stack.enter_context(Broker({username: "sesame"}, settings))
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(folder / "ca.crt")
    context.load_cert_chain(folder / "client.crt", folder / "client.key")
    table = {
        "host": "127.0.0.1", "port": broker.port, "username": username, "password_file": "password",
        "tls": True, "ca_file": "ca.crt", "cert_file": "client.crt", "key_file": "client.key",
    }  # fmt: skip
    return table, broker.client("#", tls=context)
