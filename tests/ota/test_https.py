"""Updates over TLS, with a certificate that the test makes."""

import ipaddress
import ssl
from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

from tests.support.updates import FileServer, Gateway


def self_signed(path):
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=updates")
    span = datetime(2000, 1, 1, tzinfo=UTC), datetime(2999, 1, 1, tzinfo=UTC)
    loopback = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *span)
    certificate = builder.add_extension(loopback, critical=False).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    path.write_bytes(certificate.public_bytes(Encoding.PEM) + private)
    return path


def test_https_works_with_a_certificate_that_the_system_trusts(
    tmp_path, office, no_trial, monkeypatch
):
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(self_signed(tmp_path / "server.pem"))
    with FileServer(office.repo, tls) as server:
        gateway = Gateway(tmp_path / "gateway", office, server.url)
        office.publish(gateway.bundle(1))
        assert gateway.update() == 1
        assert "certificate verify failed" in gateway.outcome
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "server.pem"))
        assert gateway.update() == 0
    assert gateway.serving == "roof-2026-01-01"
