import itertools
import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import pytest

import r2service
from tests.support.evaluators import killed_once, kills_at_three, outputs
from tests.support.servers import Server
from tests.support.specs import small_spec


def counts(session):
    status = session.status()
    return status.completed, status.failed, status.pending


def new_session(**keys):
    return r2service.local().create_session(small_spec(budget=30) | keys)


def process_pool():
    return ProcessPoolExecutor(2, multiprocessing.get_context("spawn"))


def test_it_spends_the_budget_shows_progress_and_returns_the_front(client, name, capsys):
    session = client.create_session(small_spec(f"{name} [/b]", budget=30))
    assert list(session.optimize(outputs, jobs=3)) == list(session.front())
    assert counts(session) == (30, 0, 0)
    shown = capsys.readouterr()
    assert (shown.out, "30/30" in shown.err, "[/b]" in shown.err) == ("", True, True)


def test_it_never_waits_for_the_slowest():
    session, calls, others_done = new_session(), itertools.count(), threading.Event()

    def simulate(params):
        call = next(calls)
        if call == 29:
            others_done.set()
        assert call or others_done.wait(60)
        return outputs(params)

    with ThreadPoolExecutor(2) as pool:
        session.optimize(simulate, pool, progress=False)
    assert counts(session) == (30, 0, 0)


def test_leases_are_renewed_while_the_function_runs():
    session = new_session(budget=1, lease_seconds=0.4)

    def simulate(params):
        first = session.pending()[0].expires_at
        while session.pending()[0].expires_at < first + 0.4:
            time.sleep(0.02)
        return outputs(params)

    session.optimize(simulate, progress=False)
    assert counts(session) == (1, 0, 0)


def test_an_exception_or_a_missing_output_fails_that_candidate():
    def simulate(params):
        if params["x2"] > 0.8:
            raise RuntimeError("mesh is inverted")
        return {"mass": 1} if next(calls) == 5 else outputs(params)

    session, calls = new_session(), itertools.count()
    session.optimize(simulate, progress=False)
    reasons = {reason.partition(": candidate")[0] for reason in session.history().reasons if reason}
    assert reasons == {"RuntimeError: mesh is inverted", "InvalidArgumentError"}
    assert session.status().done


@pytest.mark.parametrize(
    ("simulate", "error"),
    [
        (lambda p: p["typo"], KeyError),
        (lambda p: {"mas": 1}, r2service.Error),
        (lambda p: (1, 2), r2service.Error),
    ],
)
def test_a_mistake_in_the_function_is_raised_and_costs_no_budget(simulate, error):
    session = new_session()
    with pytest.raises(error):
        session.optimize(simulate, jobs=2, progress=False)
    session.optimize(outputs, progress=False)
    assert counts(session) == (30, 0, 0)


def test_it_gives_up_on_a_function_that_always_raises():
    session = new_session(budget=None)
    with pytest.raises(r2service.Error, match=r"first 20 evaluations all failed.*ZeroDivisionError"):
        session.optimize(lambda params: 1 / 0, progress=False)


def test_ctrl_c_releases_the_candidate():
    def simulate(params):
        if next(calls) == 4:
            raise KeyboardInterrupt
        return outputs(params)

    session, calls = new_session(), itertools.count()
    with pytest.raises(KeyboardInterrupt):
        session.optimize(simulate, progress=False)
    assert (counts(session), session.pending()[0].released) == ((4, 0, 1), True)


def test_results_outlast_an_outage_longer_than_the_clients_patience(tmp_path):
    with Server(tmp_path) as server, r2service.connect(server.address, retry_seconds=0) as client:
        session, calls = client.create_session(small_spec(budget=6)), itertools.count()
        restart = threading.Timer(0.3, server.start)

        def simulate(params):
            if next(calls) == 3:
                server.kill()
                restart.start()
            return outputs(params)

        session.optimize(simulate, progress=False)
        restart.join()
        assert (counts(session), next(calls)) == ((6, 0, 0), 6)


def test_a_process_pool_goes_on_after_a_worker_is_killed(tmp_path):
    session = new_session()
    with process_pool() as pool:
        session.optimize(partial(killed_once, tmp_path), pool, progress=False)
    assert (tmp_path / "killed").exists()
    assert counts(session) == (30, 0, 0)


def test_a_design_that_always_kills_its_worker_fails_alone():
    session = r2service.local().create_session(
        small_spec() | {"variables": {"n": {"low": 1, "high": 8, "type": "int"}}}
    )
    with process_pool() as pool:
        session.optimize(kills_at_three, pool, progress=False)
    assert [result.params for result in session.history() if result.reason] == [{"n": 3}]
    assert counts(session) == (7, 1, 0)


def test_a_dask_cluster_that_repeats_no_task_goes_on_after_a_worker_is_killed(tmp_path):
    import dask
    from dask.distributed import Client, LocalCluster

    session = new_session()
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        Client(cluster) as scheduler,
    ):
        session.optimize(partial(killed_once, tmp_path), scheduler.get_executor(), progress=False)
    assert (tmp_path / "killed").exists()
    assert counts(session) == (30, 0, 0)
