"""Passwords, TLS and client certificates, against mosquitto."""

import ipaddress
import ssl
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from edgepv.config.mqtt import MqttConfig
from edgepv.core.errors import EdgepvError, InputError
from edgepv.mqtt.broker import Connection
from tests.support.broker import Broker
from tests.support.daemon import Gateway, config_text

PEM = serialization.Encoding.PEM


def certify(folder, name, authority=None):
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    issuer, signer = authority or (subject, key)
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    span = (datetime(2020, 1, 1, tzinfo=UTC), datetime(2120, 1, 1, tzinfo=UTC))
    certificate = (
        x509.CertificateBuilder(issuer, subject, key.public_key(), 1, *span)
        .add_extension(x509.BasicConstraints(authority is None, None), critical=True)
        .add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
        .sign(signer, hashes.SHA256())
    )
    (folder / f"{name}.crt").write_bytes(certificate.public_bytes(PEM))
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    (folder / f"{name}.key").write_bytes(key.private_bytes(PEM, *plain))
    return subject, key


@pytest.fixture
def keys(tmp_path):
    authority = certify(tmp_path, "ca")
    certify(tmp_path, "server", authority)
    certify(tmp_path, "client", authority)
    certify(tmp_path, "stranger")
    return tmp_path


@pytest.fixture
def secured(keys):
    settings = (
        f"cafile {keys}/ca.crt\ncertfile {keys}/server.crt\nkeyfile {keys}/server.key\n"
        "require_certificate true"
    )
    with Broker({"pv": "pässword"}, settings) as broker:
        yield broker


@pytest.fixture
def config(keys, secured):
    (keys / "password").write_bytes("pässword\r\n".encode("utf-16"))
    files = [keys / name for name in ("ca.crt", "client.crt", "client.key")]
    return MqttConfig("127.0.0.1", secured.port, "pv", keys / "password", True, *files)


def test_the_daemon_takes_its_secrets_from_systemd_credentials(keys, secured):
    """The config names files in `credentials/`, of which the service sees only copies."""
    handed = keys / "handed"
    handed.mkdir()
    (handed / "edgepv_mqtt").write_text("pässword\n")
    (handed / "edgepv_client.key").write_bytes((keys / "client.key").read_bytes())
    more = (
        'username = "pv"\npassword_file = "credentials/mqtt"\ntls = true\nca_file = "ca.crt"\n'
        'cert_file = "client.crt"\nkey_file = "credentials/client.key"'
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.load_verify_locations(keys / "ca.crt")
    context.load_cert_chain(keys / "client.crt", keys / "client.key")
    with Gateway(keys, secured, config_text(secured, more=more)) as gateway:
        gateway.listen(context)
        gateway.start(env={"CREDENTIALS_DIRECTORY": str(handed)})
        gateway.produce(900)
        assert gateway.latest("health")["reading_age_s"] == 0
        assert "pässword" not in gateway.log


def test_each_wrong_setting_is_named(config, keys):
    with Connection(config) as connection:
        assert connection.publish("a", b"b") and connection.flush(60)
    (keys / "wrong").write_text("guess")
    stranger = {"cert_file": keys / "stranger.crt", "key_file": keys / "stranger.key"}
    for changes, cure in (
        ({"password_file": keys / "wrong"}, "check username and password_file"),
        ({"ca_file": keys / "stranger.crt"}, "certificate is refused"),
        ({"ca_file": None}, "certificate is refused"),
        ({"host": "localhost"}, "Hostname mismatch"),
        ({"cert_file": None, "key_file": None}, "client certificate"),
        (stranger, "client certificate"),
        ({"tls": False, "ca_file": None, "cert_file": None, "key_file": None}, "tls"),
    ):
        with pytest.raises(EdgepvError, match=cure), Connection(replace(config, **changes)):
            pass


def test_unusable_files_are_refused_before_connecting(config, keys):
    (keys / "empty").write_text("\n")
    for changes, cause in (
        ({"password_file": keys / "absent"}, "absent: No such file"),
        ({"password_file": keys / "empty"}, "the secret alone"),
        ({"ca_file": keys / "empty"}, "PEM"),
        ({"key_file": keys / "absent"}, "absent: No such file"),
        ({"key_file": keys / "stranger.key"}, "its own key"),
    ):
        with pytest.raises(InputError, match=cause):
            Connection(replace(config, **changes))


@pytest.mark.parametrize(
    "settings",
    [
        {"host": "mqtt://me:secret@broker"},
        {"host": "broker:1883"},
        {"port": 0},
        {"prefix": "a/#"},
        {"prefix": "a/"},
        {"prefix": ""},
        {"password_file": "x"},
        {"ca_file": "x"},
    ],
)
def test_settings_that_cannot_work_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))) as refusal:
        MqttConfig(**settings)
    assert "secret" not in str(refusal.value)
