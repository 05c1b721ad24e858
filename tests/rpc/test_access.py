"""Who may call a server: the token, TLS and client certificates."""

import grpc
import pytest
from grpc_health.v1 import health_pb2, health_pb2_grpc

import r2service
from benchmarks.faults.scripts import spec
from r2service._access import Access, Address
from r2service.v1 import optimizer_pb2 as pb
from tests.support.certificates import make_certificates
from tests.support.programs import run_cli
from tests.support.servers import Server, plain_channel

TOKEN = "correct-horse-battery"
SERVICE = pb.DESCRIPTOR.services_by_name["OptimizerService"]


@pytest.fixture(scope="module")
def guarded(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("store"), env={"R2SERVICE_TOKEN": TOKEN}) as running:
        yield running


@pytest.fixture(scope="module")
def mutual(tmp_path_factory, certificates):
    files = {"CERT": certificates.server_cert, "KEY": certificates.server_key, "CLIENT_CA": certificates.ca}
    env = {f"R2SERVICE_TLS_{name}": str(path) for name, path in files.items()}
    with Server(tmp_path_factory.mktemp("store"), env=env) as running:
        yield running


@pytest.fixture(scope="module")
def strangers(tmp_path_factory):
    return make_certificates(tmp_path_factory.mktemp("strangers"))


def ask(address, name, **keywords):
    with r2service.connect(address, retry_seconds=0, **keywords) as client:
        return len(client.create_session(spec("mombi2", name)).ask(2))


def test_the_token_admits_from_an_argument_the_environment_or_a_file(guarded, name, tmp_path, monkeypatch):
    assert ask(guarded.address, name, token=TOKEN) == 2
    (tmp_path / "token").write_text(TOKEN + "\n")
    assert name in run_cli("list", "--server", guarded.address, "--token-file", tmp_path / "token").stdout
    monkeypatch.setenv("R2SERVICE_TOKEN", TOKEN)
    assert ask(guarded.address, name) == 2


@pytest.mark.parametrize("token", [None, "horse", TOKEN[:-1], TOKEN + "x", TOKEN.upper()])
def test_no_other_token_admits_and_none_is_shown(guarded, name, token):
    with pytest.raises(
        r2service.AuthenticationError, match="is wrong" if token else "needs a token"
    ) as raised:
        ask(guarded.address, name, token=token)
    assert "horse" not in (str(raised.value) + guarded.log.read_text()).lower()


def test_the_token_guards_every_call_but_health(guarded):
    paths = [f"/{SERVICE.full_name}/{method.name}" for method in SERVICE.methods]
    with plain_channel(guarded.address) as channel:
        for path in [*paths, "/grpc.reflection.v1alpha.ServerReflection/ServerReflectionInfo"]:
            with pytest.raises(grpc.RpcError) as raised:
                channel.unary_unary(path)(b"", timeout=60)
            assert raised.value.code() is grpc.StatusCode.UNAUTHENTICATED
        answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), timeout=60)
    assert answer.status == answer.SERVING


def test_only_a_bearer_header_counts():
    access = Access(TOKEN)
    assert access.admits_header(f"bearer {TOKEN}") and TOKEN not in repr(access)
    assert not any(map(access.admits_header, [TOKEN, f"Basic {TOKEN}", "Bearer ", "", "Bearer \udcff"]))


@pytest.mark.parametrize("token", ["two horse words", "hörse horse", "horse\nhorse", "horse" * 201])
def test_a_token_that_cannot_travel_is_refused_unseen(guarded, token):
    for use in (lambda: Access(token), lambda: r2service.connect(guarded.address, token=token)):
        with pytest.raises(r2service.InvalidArgumentError, match="token: expected") as raised:
            use()
        assert "horse" not in str(raised.value)


def test_tls_with_a_token_file(tmp_path, certificates, strangers, name):
    (tmp_path / "token").write_text(TOKEN)
    flags = ["--tls-cert", certificates.server_cert, "--tls-key", certificates.server_key]
    with Server(tmp_path / "store", *flags, "--token-file", tmp_path / "token") as server:
        assert ask(server.address, name, token=TOKEN, tls_ca=certificates.ca) == 2
        with pytest.raises(r2service.AuthenticationError, match="needs a token"):
            ask(server.address, name, tls_ca=certificates.ca)
        with pytest.raises(r2service.AuthenticationError, match="is not trusted"):
            ask(server.address, name, token=TOKEN, tls_ca=strangers.ca)
        with pytest.raises(r2service.UnavailableError, match="if it uses TLS"):
            ask(server.address, name, token=TOKEN)


def test_a_certificate_for_another_name_is_refused(tmp_path, name):
    files = make_certificates(tmp_path, names=["elsewhere.test"])
    server = Server(tmp_path / "store", "--tls-cert", files.server_cert, "--tls-key", files.server_key)
    with server, pytest.raises(r2service.AuthenticationError, match="is for another name"):
        ask(server.address, name, tls_ca=files.ca)


def test_a_client_that_wants_tls_never_falls_back(guarded, certificates, name):
    with pytest.raises(r2service.AuthenticationError, match="does not use TLS"):
        ask(guarded.address, name, token=TOKEN, tls_ca=certificates.ca)


def test_mutual_tls_admits_the_client_and_the_commands(mutual, certificates, name):
    files = {"ca": certificates.ca, "cert": certificates.client_cert, "key": certificates.client_key}
    assert ask(mutual.address, name, **{f"tls_{kind}": path for kind, path in files.items()}) == 2
    flags = [f"--tls-{kind}={path}" for kind, path in files.items()]
    assert name in run_cli("list", "--server", mutual.address, *flags).stdout


def test_mutual_tls_admits_no_stranger(mutual, certificates, strangers, name):
    for own in ({}, {"tls_cert": strangers.client_cert, "tls_key": strangers.client_key}):
        with pytest.raises(r2service.UnavailableError, match="client certificate"):
            ask(mutual.address, name, tls_ca=certificates.ca, **own)


def test_a_command_that_tls_turns_away_prints_one_line(mutual, strangers):
    done = run_cli("list", "--server", mutual.address, "--tls-ca", strangers.ca)
    assert done.returncode == 1
    assert [line for line in done.stderr.splitlines() if "is not trusted" not in line] == []


def test_bad_tls_files_are_refused_by_name(certificates, tmp_path):
    cert, key = certificates.server_cert, certificates.server_key
    (tmp_path / "empty.pem").touch()
    for files, problem in [
        ((cert, None, None), "both a certificate and its key"),
        ((cert, certificates.client_key, None), "client_key.pem"),
        ((key, cert, None), "expected a PEM certificate in .*server_key.pem"),
        ((cert, key, tmp_path / "empty.pem"), "empty.pem"),
        ((None, None, certificates.ca), "need --tls-cert"),
    ]:
        with pytest.raises(r2service.InvalidArgumentError, match=problem):
            Access(None, *files)


@pytest.mark.parametrize("flag", ["--listen", "--web", "--metrics"])
def test_an_open_port_beyond_loopback_is_refused_before_anything_is_made(tmp_path, flag):
    done = run_cli("serve", "--listen=127.0.0.1:0", flag, "0.0.0.0:0", cwd=tmp_path, timeout=60)
    assert done.returncode == 1 and "--no-auth" in done.stderr and len(done.stderr.splitlines()) == 1
    assert list(tmp_path.iterdir()) == []


def test_what_allows_listening_beyond_loopback(certificates):
    tls = (certificates.server_cert, certificates.server_key)
    for access in (Access(TOKEN), Access(None, *tls, certificates.ca), Access(no_auth=True)):
        access.require_safe(Address("0.0.0.0", 1))
    for host in ("127.0.0.1", "127.1.2.3", "::1", "localhost"):
        Access().require_safe(Address(host, 1))
    for host in ("0.0.0.0", "::", "0"):
        with pytest.raises(r2service.InvalidArgumentError, match="anyone who can reach"):
            Access(None, *tls).require_safe(Address(host, 1))  # TLS alone admits anyone


@pytest.mark.parametrize("text", ["", "host", "host:", ":1", "host:65536", "::1:80", "http://host:1", "h:-1"])
def test_a_malformed_address_is_refused(text):
    with pytest.raises(r2service.InvalidArgumentError, match="expected HOST:PORT"):
        r2service.connect(text)
