"""A certificate authority for tests."""

import datetime
import ipaddress
from types import SimpleNamespace

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


def make_certificates(folder, names=None):
    """Write PEM files, and return their paths: ca, server_cert, server_key, client_cert and client_key.

    They are for loopback, unless other host `names` are given.
    """
    now = datetime.datetime.now(datetime.timezone.utc)
    authority = ec.generate_private_key(ec.SECP256R1())
    loopback = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
    hosts = [x509.DNSName(name) for name in names] if names else loopback
    signs = x509.KeyUsage(True, False, False, False, False, True, True, False, False)
    paths = {}
    for role in ("ca", "server", "client"):
        key = authority if role == "ca" else ec.generate_private_key(ec.SECP256R1())
        certificate = (
            x509.CertificateBuilder()
            .subject_name(x509.Name.from_rfc4514_string(f"CN={role}"))
            .issuer_name(x509.Name.from_rfc4514_string("CN=ca"))
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(now - datetime.timedelta(days=1))
            .not_valid_after(now + datetime.timedelta(days=1))
            .add_extension(x509.BasicConstraints(ca=role == "ca", path_length=None), critical=True)
            .add_extension(signs if role == "ca" else x509.SubjectAlternativeName(hosts), critical=False)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), False)
            .sign(authority, hashes.SHA256())
        )
        pem = serialization.Encoding.PEM
        files = {"ca" if role == "ca" else f"{role}_cert": certificate.public_bytes(pem)}
        if role != "ca":
            files[f"{role}_key"] = key.private_bytes(
                pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
            )
        for name, data in files.items():
            paths[name] = folder / f"{name}.pem"
            paths[name].write_bytes(data)
    return SimpleNamespace(**paths)
