"""`optimize` under strain: a held GIL, Ctrl-C, updates, and workers that die or join."""

import ctypes
import itertools
import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import contextmanager

import pytest

import r2service
from r2service._client import handle_of
from r2service._worker.leases import LeaseKeeper
from tests.support.evaluators import outputs
from tests.support.runs import until
from tests.support.specs import small_spec

ONE = {"name": "one", "algorithm": "mombi2", "variables": {"x": {"low": 0, "high": 1}}}
ONE["objectives"] = {"f": "minimize"}


def counts(session):
    status = session.status()
    return status.completed, status.failed, status.pending


def test_an_evaluation_costs_one_call(server, name, monkeypatch):
    with r2service.connect(server.address) as client:
        session, calls = client.create_session(small_spec(name, budget=20)), []
        channels = client._link._api._channels
        call = channels.call
        monkeypatch.setattr(channels, "call", lambda method, *a: calls.append(method) or call(method, *a))
        session.optimize(outputs, progress=False)
        assert (calls.count("Ask"), "Tell" in calls, len(calls) < 25) == (21, False, True)


HOLDER = """
import ctypes, os, sys, r2service

def fn(params):
    print(flush=True)
    ctypes.PyDLL(None).read(0, ctypes.create_string_buffer(1), 1)  # with the GIL held
    return {"f": 1}

client = r2service.local(sys.argv[1]) if "/" in sys.argv[1] else r2service.connect(sys.argv[1])
client.session(sys.argv[2]).optimize(fn, progress=False)
"""


@pytest.mark.parametrize("through", ["server", "postgres", "tmp_path"])
def test_a_function_that_holds_the_gil_keeps_its_lease_until_its_process_dies(request, name, through):
    running = request.getfixturevalue(through)
    place = running.address if through == "server" else running
    place = running.new_database() if through == "postgres" else str(place)
    with (r2service.connect if through == "server" else r2service.local)(place) as client:
        session = client.create_session(ONE | {"name": name, "budget": 1, "lease_seconds": 1})
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        with subprocess.Popen([sys.executable, "-c", HOLDER, place, name], **pipes) as worker:
            try:
                worker.stdout.readline()
                first = session.pending()[0].expires_at
                until(lambda: session.pending()[0].expires_at > first + 1, 30)
            finally:
                worker.kill()
        assert until(lambda: session.ask(1).ids.tolist(), 30) == [1]


def test_a_worker_that_was_held_up_does_not_lose_its_candidates_to_its_own_ask():
    session = r2service.local().create_session(ONE | {"lease_seconds": 0.8})
    one, other = LeaseKeeper(handle_of(session)), LeaseKeeper(handle_of(session))
    with one, other:
        assert one.ask(1).ids.tolist() == [1]
        ctypes.PyDLL(None).sleep(1)
        assert other.ask(1).ids.tolist() == [2]
    assert one.worker != other.worker


def interrupt():
    signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)


@pytest.fixture
def ctrl_c():
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job has it ignored
    yield
    signal.signal(signal.SIGINT, earlier)


def test_ctrl_c_keeps_the_results_that_it_waits_for_and_blames_no_design(ctrl_c, caplog):
    session, calls, started = r2service.local().create_session(ONE), itertools.count(), threading.Barrier(3)

    def fn(params):
        call = next(calls)
        started.wait()
        if call == 0:
            time.sleep(0.1)
            interrupt()
        until(lambda: "Ctrl-C stops at once" in caplog.text)
        if call == 1:
            raise RuntimeError("the solver got the signal too")
        return {"f": float("nan") if call == 2 else 1}

    with pytest.raises(KeyboardInterrupt):
        session.optimize(fn, jobs=3, progress=False)
    assert (counts(session), [c.released for c in session.pending()]) == ((1, 0, 2), [True, True])


def test_a_second_ctrl_c_waits_for_nothing(ctrl_c, caplog):
    session, over, threads = r2service.local().create_session(ONE | {"budget": 1}), threading.Event(), []

    def fn(params):
        threads.append(threading.current_thread())
        time.sleep(0.1)
        interrupt()
        until(lambda: "Ctrl-C stops at once" in caplog.text)
        interrupt()
        over.wait(60)

    with pytest.raises(KeyboardInterrupt):
        session.optimize(fn, jobs=2, progress=False)
    assert (threads[0].is_alive(), threads[0].daemon, session.pending()[0].released) == (True, True, True)
    over.set()


def updating(session, change, at=3):
    calls = itertools.count(1)

    def fn(params):
        if next(calls) == at:
            session.update(session.spec.model_dump(exclude_defaults=True) | change)
        return {"f": params["x"], "g": 1}

    return fn


def test_it_goes_on_after_new_bounds_and_limits(client, name):
    session = client.create_session(ONE | {"name": name, "budget": 6, "outputs": ["g"]})
    change = {"variables": {"x": {"low": 5, "high": 6}}, "constraints": {"g": {"max": 2}}, "outputs": []}
    front = session.optimize(updating(session, change), progress=False)
    assert [result.outputs["f"] >= 5 for result in session.history()] == [False] * 3 + [True] * 3
    assert front.objectives.min() >= 5


@pytest.mark.parametrize(
    "change",
    [
        {"variables": ONE["variables"] | {"y": {"low": 0, "high": 1, "was": 0.5}}},
        {"objectives": {"new": "minimize", "f": "minimize"}},
        {"constraints": {"never given": {"max": 1}}, "outputs": []},
    ],
    ids=["variable", "objective", "limit"],
)
def test_after_an_update_that_it_cannot_serve_it_delivers_and_stops(client, name, change):
    session = client.create_session(ONE | {"name": name, "budget": 9, "outputs": ["never given"]})
    with pytest.raises(r2service.StoreError, match="update"):
        session.optimize(updating(client.session(name), change), progress=False)
    session = client.session(name)
    assert [result.outputs["f"] == result.params["x"] for result in session.history()] == [True] * 3
    assert (session.status().failed, all(c.released for c in session.pending())) == (0, True)


def test_a_result_that_lacks_a_newly_needed_output_keeps_no_other_out():
    session, calls = (
        r2service.local().create_session(ONE | {"budget": 6, "outputs": ["g"]}),
        itertools.count(),
    )
    update = updating(session, {"constraints": {"g": {"max": 2}}, "outputs": []}, at=1)
    session.optimize(lambda p: {"f": 1} if next(calls) == 3 else update(p), progress=False)
    assert [reason for reason in session.history().reasons if reason] == ["candidate 4: g is missing"]
    assert counts(session) == (5, 1, 0)


@contextmanager
def dask_cluster(**keywords):
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(silence_logs=50, **loopback, **keywords) as cluster, Client(cluster) as client:
        yield cluster, client


@pytest.mark.parametrize("workers", [1, 2])
def test_a_deadly_design_kills_three_dask_workers_and_fails_alone(tmp_path, workers):
    def fn(params):
        if params["x"] == "deadly":
            (tmp_path / f"death {os.getpid()}").touch()
            time.sleep(0.3)
            os._exit(1)
        while len(list(tmp_path.glob("death *"))) < 2:
            time.sleep(0.05)
        time.sleep(0.6)
        return {"f": 1}

    choices = ["deadly", *"abc"[: 2 * workers - 1]]
    session = r2service.local().create_session(ONE | {"variables": {"x": {"choices": choices}}})
    with dask_cluster(n_workers=workers, threads_per_worker=2) as (_, client):
        session.optimize(fn, client, jobs=len(choices), progress=False)
    assert [result.params["x"] for result in session.history() if result.reason] == ["deadly"]
    assert len(list(tmp_path.glob("death *"))) == 3


def test_dask_workers_that_join_later_get_work(tmp_path):
    def fn(params):
        (tmp_path / str(params["x"])).touch()
        until(lambda: len(list(tmp_path.iterdir())) == 3, 60)
        return {"f": 1}

    session = r2service.local().create_session(ONE | {"budget": 3})
    with dask_cluster(n_workers=0, threads_per_worker=1, processes=False) as (cluster, client):
        threading.Thread(target=lambda: until(session.pending) and cluster.scale(3)).start()
        session.optimize(fn, client, progress=False)
    assert counts(session) == (3, 0, 0)
