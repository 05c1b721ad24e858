"""Who may reach a server. gRPC, the dashboard and the metrics all follow one `Access`."""

import errno
import hashlib
import hmac
import ipaddress
import os
import socket
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from r2service._errors import InvalidArgumentError, UnavailableError


class Address(NamedTuple):
    host: str
    port: int

    @classmethod
    def parse(cls, text: str, default_host: str | None = None) -> "Address":
        """Read HOST:PORT or [IPv6]:PORT; with a default host, also :PORT and PORT."""
        host, _, port = text.strip().rpartition(":")
        bracketed = host.startswith("[") and host.endswith("]")
        host = host[1:-1] if bracketed else host or default_host or ""
        plain = all(c.isalnum() or c in (".-_:%" if bracketed else ".-_") for c in host)
        if not (host and plain and port.isascii() and port.isdigit() and len(port) < 6 and int(port) < 2**16):
            raise InvalidArgumentError(f"address: expected HOST:PORT, such as 127.0.0.1:50051, got {text!r}")
        return cls(host, int(port))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def _resolved(self) -> list[tuple[socket.AddressFamily, str]]:
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, UnicodeError) as error:
            raise InvalidArgumentError(f"cannot listen on {self}: {error}") from None
        return [(family, str(place[0])) for family, _, _, _, place in found]

    def is_loopback(self) -> bool:
        return all(ipaddress.ip_address(ip.partition("%")[0]).is_loopback for _, ip in self._resolved())

    def require_free(self) -> None:
        """Refuse a port that cannot be had, with the system's reason. gRPC would not give one."""
        errors = []
        places = self._resolved()
        for family, ip in places:
            try:
                socket.create_server((ip, self.port), family=family).close()
            except OSError as error:
                errors.append(error)
        # A name may have an address that this machine lacks, as localhost has ::1 where IPv6 is off.
        taken = [error for error in errors if error.errno == errno.EADDRINUSE]
        if taken or len(errors) == len(places):
            raise UnavailableError(f"cannot listen on {self}: {os.strerror((taken or errors)[0].errno or 0)}")


def check_token(token: str) -> str:
    """Return a token that can travel in a header. No message ever shows it."""
    if not (0 < len(token) <= 1000 and token.isascii() and token.isprintable() and " " not in token):
        raise InvalidArgumentError("token: expected 1 to 1,000 printable ASCII characters, without spaces")
    return token


def check_tls(context: ssl.SSLContext, cert: Path | None, key: Path | None, authority: Path | None) -> None:
    """Load PEM files into a context, to refuse bad ones by name. gRPC would only fail its handshakes."""
    if (cert is None) != (key is None):
        raise InvalidArgumentError("TLS: give both a certificate and its key, or neither")
    try:
        if cert:
            context.load_cert_chain(cert, key, password="")
    except OSError as error:
        raise InvalidArgumentError(
            f"TLS: expected a PEM certificate in {cert} and its unencrypted key in {key}: {error}"
        ) from None
    try:
        if authority:
            context.load_verify_locations(authority)
    except OSError as error:
        raise InvalidArgumentError(f"TLS: expected PEM certificates in {authority}: {error}") from None


@dataclass(frozen=True)
class Access:
    token: str | None = field(default=None, repr=False)
    tls_cert: Path | None = None
    tls_key: Path | None = None
    tls_client_ca: Path | None = None  # clients must show a certificate that this authority signed
    no_auth: bool = False  # the operator's word that an open port beyond loopback is meant

    def __post_init__(self) -> None:
        if self.token is not None:
            check_token(self.token)
        if self.tls_client_ca and not self.tls_cert:
            raise InvalidArgumentError("TLS: client certificates need --tls-cert and --tls-key as well")
        self.tls_context()

    def tls_context(self) -> ssl.SSLContext | None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        check_tls(context, self.tls_cert, self.tls_key, self.tls_client_ca)
        if self.tls_client_ca:
            context.verify_mode = ssl.CERT_REQUIRED
        return context if self.tls_cert else None

    def require_safe(self, address: Address) -> None:
        if not (self.token or self.tls_client_ca or self.no_auth or address.is_loopback()):
            raise InvalidArgumentError(
                f"anyone who can reach {address} could use every session. Set R2SERVICE_TOKEN or "
                "--token-file, require client certificates with --tls-client-ca, or pass --no-auth"
            )

    def admits(self, token: str) -> bool:
        """Compare in constant time. Digests are compared, so that the length stays hidden too."""
        if self.token is None:
            return True
        given, right = (hashlib.sha256(t.encode(errors="replace")).digest() for t in (token, self.token))
        return hmac.compare_digest(given, right)

    def admits_header(self, authorization: str) -> bool:
        scheme, _, token = authorization.partition(" ")
        return self.admits(token.strip() if scheme.lower() == "bearer" else "")
