import base64
import socket
import ssl
import struct
from contextlib import ExitStack
from urllib.parse import urlsplit

import pytest
from werkzeug.test import Client
from werkzeug.wrappers import Response

from r2service import InvalidArgumentError, UnavailableError
from r2service._access import Access, Address
from r2service._web.guard import Guard
from r2service._web.http_server import serving
from tests.web.helpers import LOOPBACK, get

APP = Response("results")
BEARER = {"Authorization": "Bearer secret"}


def basic(text):
    return f"Basic {base64.b64encode(text.encode()).decode()}"


def test_token_is_taken_as_bearer_or_password_and_never_from_the_url():
    wrong = ["", "secret", "Bearer", "Bearer secre", basic("secret:"), "Basic !", "Basic \xe9", "Digest a=b"]
    with serving(APP, LOOPBACK, Access("secret")) as url:
        for header in ("Bearer secret", basic(":secret"), basic("me:secret")):
            assert get(url, {"Authorization": header}).body == b"results"
        for header in wrong:
            reply = get(f"{url}?token=secret", {"Authorization": header})
            assert (reply.status, reply.headers["WWW-Authenticate"].split()[0]) == (401, "Basic")
            assert b"secret" not in reply.body


def test_host_header_must_name_this_machine():
    known = ["localhost:9999", "LOCALHOST.", "[::1]:1", "127.0.0.1", socket.gethostname(), "portal.test:443"]
    foreign = ["evil.test", "localhost.evil.test", "127.0.0.1.evil.test", "evil.test@localhost", "[::1", ""]
    with serving(APP, LOOPBACK, Access("secret"), ["Portal.test"]) as url:
        assert [host for host in known if get(url, BEARER | {"Host": host}).status != 200] == []
        assert [host for host in foreign if get(url, BEARER | {"Host": host}).status != 403] == []
        assert b"--allow-host" in get(url, {"Host": "evil.test"}).body


def test_beyond_loopback_an_alias_needs_the_token_or_tls(certificates):
    def status(access, host, headers=None):
        guard = Guard(APP, Address("0.0.0.0", 80), access, ())  # called directly: no port is opened
        return Client(guard).get(headers={"Host": host} | (headers or {})).status_code

    assert status(Access(no_auth=True), socket.gethostname()) == 200
    assert status(Access(no_auth=True), "alias.test", BEARER) == 403
    assert status(Access("secret"), "alias.test") == 403
    assert status(Access("secret"), "alias.test", BEARER) == 200
    assert status(Access("secret", certificates.server_cert, certificates.server_key), "alias.test") == 401


def test_replies_may_not_be_framed_sniffed_or_cached():
    with serving(APP, LOOPBACK, Access()) as url:
        headers = get(url).headers
    assert headers["Content-Security-Policy"] == "frame-ancestors 'none'"
    assert (headers["X-Content-Type-Options"], headers["Cache-Control"]) == ("nosniff", "no-store")


def test_tls_is_served_past_silent_peers_and_plain_http_is_told_so(certificates):
    access = Access(None, certificates.server_cert, certificates.server_key)
    with serving(APP, LOOPBACK, access) as url, ExitStack() as stack:
        for _ in range(8):  # each would hold a single accepting thread for 10 s, and the request waits 60
            stack.enter_context(socket.create_connection(("127.0.0.1", urlsplit(url).port)))
        assert get(url, authority=certificates.ca).body == b"results"
        plain = get(url.replace("https:", "http:"))
        assert (plain.status, b"https://" in plain.body) == (400, True)


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_server_outlives_failed_handshakes(certificates):
    access = Access(None, certificates.server_cert, certificates.server_key)
    with serving(APP, LOOPBACK, access) as url:
        with pytest.raises(ssl.SSLCertVerificationError):
            get(url)  # as a browser does that does not know the authority
        for _ in range(30):
            with socket.create_connection(("127.0.0.1", urlsplit(url).port)) as peer:
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))  # ends by reset
                peer.sendall(b"\x16")
        assert get(url, authority=certificates.ca).body == b"results"


def test_client_certificates_are_required_when_asked_for(certificates):
    access = Access(None, certificates.server_cert, certificates.server_key, certificates.ca)
    with serving(APP, LOOPBACK, access) as url:
        with pytest.raises(OSError):
            get(url, authority=certificates.ca)
        own = (certificates.client_cert, certificates.client_key)
        assert get(url, authority=certificates.ca, certificate=own).body == b"results"


def test_open_port_beyond_loopback_is_refused():
    with (
        pytest.raises(InvalidArgumentError, match="--no-auth"),
        serving(APP, Address("0.0.0.0", 0), Access()),
    ):
        pass


def test_taken_port_is_named():
    with serving(APP, LOOPBACK, Access()) as url:
        taken = Address.parse(urlsplit(url).netloc)
        with (
            pytest.raises(UnavailableError, match=f"{taken}: Address already"),
            serving(APP, taken, Access()),
        ):
            pass
