import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

import r2service
from tests.support.programs import run_cli
from tests.support.servers import Server
from tests.web.helpers import bracket, get

TOKEN = {"R2SERVICE_TOKEN": "secret"}
BEARER = {"Authorization": "Bearer secret"}


@contextmanager
def dashboard(*flags):
    command = [sys.executable, "-m", "r2service", "dashboard", "--web", "0", *map(str, flags)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | TOKEN) as process:
        try:
            yield process.stdout.readline().removeprefix("dashboard on ").strip()
        finally:
            process.terminate()
    assert process.returncode == 0


def test_dashboard_reads_a_store_in_use_with_its_token_and_tls(tmp_path, certificates):
    tls = ["--tls-cert", certificates.server_cert, "--tls-key", certificates.server_key]
    with r2service.local(tmp_path) as client, dashboard("--store", tmp_path, *tls) as url:
        bracket(client, "bracket")
        assert url.startswith("https://127.0.0.1:")
        assert get(url, authority=certificates.ca).status == 401
        [listed] = json.loads(get(f"{url}api/sessions", BEARER, authority=certificates.ca).body)["sessions"]
        assert (listed["name"], listed["added"]) == ("bracket", 60)


def test_dashboard_of_a_server_wants_that_servers_token(tmp_path):
    with Server(tmp_path, env=TOKEN) as server:
        with dashboard("--server", server.address, "--allow-host", "portal.test") as url:
            assert get(f"{url}api/sessions").status == 401
            assert get(f"{url}api/sessions", BEARER | {"Host": "portal.test"}).body == b'{"sessions":[]}'
        refused = run_cli("dashboard", "--web", "0", "--server", server.address)
    assert (refused.returncode, "token" in refused.stderr) == (1, True)


def test_report_is_named_after_its_session_and_stays_in_the_folder(tmp_path):
    with r2service.local(tmp_path / "r2service-data") as client:
        bracket(client, "../a/b")
        done = run_cli("report", "../a/b", cwd=tmp_path)
    [report] = tmp_path.glob("*.html")
    assert (done.stdout, done.stderr) == ("", f"wrote {report}\n")
    assert '"name":"../a/b"' in report.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["report", "braket", "-o", "out.html"], "did you mean 'bracket'"),
        (["report", "bracket", "-o", "no/out.html"], "no/out.html: No such file"),
        (["report", "bracket", "-o", "front.PNG"], "an HTML page, not a .png file"),
        (["report", "bracket", "-o", "front.xlsx"], "End the name in .html"),
        (["dashboard", "--web", "0", "--store", "nowhere"], "nowhere"),
    ],
)
def test_mistakes_get_one_line_and_leave_nothing_behind(tmp_path, arguments, cause):
    with r2service.local(tmp_path / "r2service-data") as client:
        bracket(client, "bracket")
    done = run_cli(*arguments, cwd=tmp_path)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert cause in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["r2service-data"]
