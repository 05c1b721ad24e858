"""The peers on DTLZ2, each as a function that makes one step, and the floor under any durable service."""

import multiprocessing
import sqlite3
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import grpc
import numpy as np

from r2service import problems
from tests.support.servers import free_port

DIVISIONS = {3: 12, 10: 3}


def pymoo_nsga3(objectives, population):
    from pymoo.algorithms.moo.nsga3 import NSGA3
    from pymoo.problems import get_problem
    from pymoo.util.ref_dirs import get_reference_directions

    directions = get_reference_directions("das-dennis", objectives, n_partitions=DIVISIONS[objectives])
    algorithm = NSGA3(directions, pop_size=population)
    algorithm.setup(
        get_problem("dtlz2", n_var=objectives + 9, n_obj=objectives), termination=("n_gen", 10**9), seed=1
    )
    return algorithm.next


def pygmo_nsga2(objectives, population, generations):
    """None if pygmo, which has wheels for few platforms, is not installed."""
    try:
        import pygmo
    except ImportError:
        return None
    members = [pygmo.population(pygmo.dtlz(2, objectives + 9, objectives), population, seed=1)]
    algorithm = pygmo.algorithm(pygmo.nsga2(gen=generations, seed=1))
    return lambda: members.append(algorithm.evolve(members.pop()))


def optuna_trials(sampler, storage=None, earlier=0):
    """Return a function that makes one trial with three objectives, after `earlier` random ones."""
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
    problem = problems.get("dtlz2", objectives=3)
    space = {f"x{i}": optuna.distributions.FloatDistribution(0, 1) for i in range(12)}
    study = optuna.create_study(
        directions=["minimize"] * 3, sampler=optuna.samplers.RandomSampler(seed=1), storage=storage
    )

    def step():
        trial = study.ask(space)
        study.tell(trial, problem.evaluate(np.array([list(trial.params.values())]))[0].tolist())

    for _ in range(earlier):
        step()
    study.sampler = sampler(optuna.samplers)
    return step


@contextmanager
def _in_another_process(serve, *arguments):
    """Run `serve(port, ...)`, and give a channel to it once it answers."""
    port = free_port()
    process = multiprocessing.get_context("spawn").Process(target=serve, args=(port, *arguments))
    process.start()
    try:
        with grpc.insecure_channel(f"127.0.0.1:{port}", [("grpc.enable_http_proxy", 0)]) as channel:
            grpc.channel_ready_future(channel).result(60)
            yield port, channel
    finally:
        process.kill()
        process.join()


def _serve_optuna(port, journal):
    from optuna import logging, storages

    logging.set_verbosity(logging.ERROR)
    warnings.simplefilter("ignore")
    storage = storages.JournalStorage(storages.journal.JournalFileBackend(journal))
    storages.run_grpc_proxy_server(storage, host="127.0.0.1", port=port)


@contextmanager
def optuna_through_proxy(folder):
    from optuna.storages import GrpcStorageProxy

    with _in_another_process(_serve_optuna, str(folder / "journal")) as (port, _), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        storage = GrpcStorageProxy(host="127.0.0.1", port=port)
        yield optuna_trials(lambda samplers: samplers.NSGAIIISampler(population_size=92, seed=1), storage)


def _serve_nothing(port):
    server = grpc.server(ThreadPoolExecutor(4))
    methods = {"Call": grpc.unary_unary_rpc_method_handler(lambda request, context: b"")}
    server.add_generic_rpc_handlers([grpc.method_handlers_generic_handler("Empty", methods)])
    server.add_insecure_port(f"127.0.0.1:{port}")
    server.start()
    server.wait_for_termination()


@contextmanager
def empty_call():
    with _in_another_process(_serve_nothing) as (_, channel):
        call = channel.unary_unary("/Empty/Call")
        yield lambda: call(b"")


def synced_commit(folder):
    db = sqlite3.connect(folder / "floor.sqlite", isolation_level=None)
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE t (a)")
    step = lambda: db.execute("INSERT INTO t VALUES (1)")  # noqa: E731
    for _ in range(1100):  # until the log has its full size, a commit also pays for growing it
        step()
    return step
