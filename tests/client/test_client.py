import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import r2service
from r2service._optimizers.blas import one_thread
from tests.support.servers import free_port
from tests.support.specs import convex, drive, small_spec


def test_the_same_spec_resumes_a_session_with_its_drawn_seed(client, name):
    spec = small_spec(name, seed=None, budget=9)
    first = client.create_session(spec)
    first.ask(2)
    first.set_budget(20)
    for same in (
        spec,
        spec | {"budget": 20},
        first.spec,
        spec | {"options": {"population_size": 8.0, "utility": "asf"}},
    ):
        again = client.create_session(same)
        assert (again.status().pending, again.spec.seed) == (2, first.spec.seed)
    assert first.spec.seed is not None


def test_another_spec_is_refused_with_the_difference(client, name):
    spec = small_spec(name)
    client.create_session(spec)
    for keys, message in [
        ({"seed": 2}, "seed is 1 there and 2 here"),
        ({"budget": 5}, "budget is not set there and 5 here. To change a budget"),
        ({"objectives": {"cost": "min", "mass": "min"}}, "the objectives are in another order"),
        ({"variables": spec["variables"] | {"x1": {"low": 0, "high": 2}}}, "variables.x1.high is 1.0 there"),
    ]:
        with pytest.raises(r2service.ConflictError, match=message):
            client.create_session(spec | keys)


def test_sessions_are_listed_found_and_deleted_by_any_name(client, name):
    odd = f"{name}'; DROP TABLE r2_sessions; -- %s ? ../µ"
    drive(client.create_session(small_spec(odd)), convex, 9)
    assert [s.status().completed for s in client.sessions() if s.name == odd] == [9]
    with pytest.raises(r2service.NotFoundError, match="did you mean"):
        client.session(odd[:-1])
    client.delete_session(odd)
    assert odd not in [session.name for session in client.sessions()]
    with pytest.raises(r2service.NotFoundError):
        client.delete_session(odd)


def test_an_old_result_cannot_land_in_a_new_session_of_the_same_name(client, name):
    old = client.create_session(small_spec(name))
    old.ask(1)
    client.delete_session(name)
    new = client.create_session(small_spec(name, seed=2))
    new.ask(1)
    with pytest.raises(r2service.NotFoundError, match="was deleted"):
        old.tell(1, [1, 2])
    assert len(new.history()) == 0


def test_a_folder_can_be_opened_twice_in_one_process(tmp_path):
    first, second = r2service.local(tmp_path), r2service.local(str(tmp_path))
    first.create_session(small_spec()).ask(1)
    first.close()
    assert second.session("small").ask(1).ids.tolist() == [2]
    with pytest.raises(r2service.Error, match="closed"):
        first.sessions()


def test_with_no_server_a_call_gives_up_and_names_the_address():
    address = f"127.0.0.1:{free_port()}"
    with pytest.raises(r2service.UnavailableError, match=address):
        r2service.connect(address, retry_seconds=0.1).sessions()


@pytest.mark.parametrize("address", ["localhost", "http://localhost:1", "localhost:99999", "", []])
def test_a_bad_address_is_refused(address):
    with pytest.raises(r2service.InvalidArgumentError, match="HOST:PORT"):
        r2service.connect(address)


def test_the_users_blas_threads_are_left_as_they_were():
    with threadpool_limits(2, "blas"):
        before = threadpool_info()
        drive(r2service.local().create_session(small_spec()), convex, 24)
        assert threadpool_info()[: len(before)] == before


def test_every_python_thread_computes_on_one_blas_thread():
    def threads():
        with one_thread:
            return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as other:
        assert threads() == other.submit(threads).result() == threads() == {1}


FORK = """
import os, sys, r2service
client = r2service.connect(sys.argv[1])
client.sessions()
if not os.fork():
    for attempt in (client.sessions, lambda: r2service.connect(sys.argv[1])):
        try:
            attempt()
        except r2service.Error as error:
            print(error, flush=True)
    os._exit(0)
os.wait()
client.sessions()
"""


def test_a_forked_client_fails_clearly_and_its_parent_goes_on(server):
    done = subprocess.run(
        [sys.executable, "-c", FORK, server.address], capture_output=True, text=True, timeout=60
    )
    assert (done.returncode, done.stdout.count("'spawn'")) == (0, 2), done.stderr


@pytest.mark.parametrize(
    ("code", "heavy"),
    [
        ("import r2service", "numpy pydantic grpc scipy rich click"),
        (
            "from r2service._cli.main import cli; cli(['--help'], standalone_mode=False)",
            "numpy pydantic grpc scipy rich flask",
        ),
        ("import r2service; r2service.local().sessions()", "grpc scipy rich flask moocore pandas psycopg"),
    ],
)
def test_no_heavy_module_is_loaded_before_it_is_needed(code, heavy):
    script = f"{code}\nimport sys; print(sorted(set({heavy.split()}) & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).splitlines()[-1] == "[]"
