import json

import pytest

import r2service
from r2service import indicators, problems
from tests.support.programs import run_cli

QUICK = ["dtlz2", "--algorithm", "mombi2", "--option", "divisions=4", "--seed", 1, "--budget", 610]


def summary(*arguments, **keywords):
    done = run_cli("bench", *QUICK, "--json", *arguments, **keywords)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_server_and_memory_give_the_same_front_and_leave_no_files(server, name, tmp_path):
    remote = summary("--name", name, "--server", server.address, cwd=tmp_path)
    assert remote == summary("--name", name, cwd=tmp_path)
    assert not list(tmp_path.iterdir())
    with r2service.connect(server.address) as client:
        front = client.session(name).front().objectives
    assert (remote["evaluations"], remote["front_size"]) == (610, len(front))
    assert remote["indicators"]["hypervolume"] == pytest.approx(indicators.hypervolume(front, 1.1))


def test_bench_resumes_its_session_and_takes_over_an_expired_lease(tmp_path):
    spec = problems.get("dtlz2").spec(
        name="dtlz2-m3-mombi2", algorithm="mombi2", options={"divisions": 4}, seed=1, budget=610
    )
    with r2service.local(tmp_path) as client:
        client.create_session(spec).ask(5, lease_seconds=1)
    done = run_cli("bench", *QUICK, "--store", tmp_path)
    assert "of 610 results are on the front" in done.stdout
    assert "610/610" in done.stderr

    other = run_cli("bench", *QUICK, "--variables", 5, "--store", tmp_path)
    assert other.returncode == 1
    assert "--name starts another session" in other.stderr


def test_front_of_one_point_at_thirty_objectives_is_measured():
    done = run_cli("bench", "wfg2", "--objectives", 30, "--algorithm", "imoacor", "--budget", 1)
    assert "1 of 1 results" in done.stdout
    assert "nan" not in done.stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["dltz2"], "did you mean 'dtlz2'"),
        (["zdt1", "--objectives", 3], "expected 2, got 3"),
        (["zdt1", "--option", "divisions"], "expected KEY=VALUE"),
        (["zdt1", "--algorithm", "mombi2", "--option", "utility=best"], "utility"),
        (["zdt1", "--budget", 0], "budget"),
    ],
)
def test_mistake_gets_one_line(arguments, message):
    done = run_cli("bench", *arguments)
    assert done.returncode
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert message in done.stderr
