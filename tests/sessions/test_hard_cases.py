"""Inputs that other optimizers have got wrong."""

from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

import r2service
from r2service import indicators, problems
from r2service.v1 import optimizer_pb2, optimizer_pb2_grpc
from tests.support.specs import ALGORITHMS, convex, drive, small_spec

every_algorithm = pytest.mark.parametrize("algorithm", ALGORITHMS)


def new_session(algorithm, variables=3, **keys):
    spec = small_spec("a", algorithm, options={} if algorithm == "auto" else {"population_size": 20})
    return r2service.local().create_session(
        spec | keys | ({} if variables == 3 else {"variables": variables})
    )


def quality(session):
    """The share of the hypervolume of `convex`'s true front."""
    return indicators.hypervolume(session.front().objectives, [1.1, 1.1]) / (1.21 - 1 / 3)


@pytest.mark.parametrize("algorithm", ["mombi2", "imoacor"])
def test_five_licences_are_as_good_as_whole_generations(algorithm):
    problem, volumes = problems.get("dtlz2", objectives=3), []
    for batch in (5, 92):
        spec = problem.spec(name="a", algorithm=algorithm, seed=1, options={"population_size": 92})
        session = r2service.local().create_session(spec)
        drive(session, problem.evaluate, 9200, batch)
        volumes.append(indicators.hypervolume(session.front().objectives, [1.1] * 3))
    assert volumes[0] > 0.99 * volumes[1]


@every_algorithm
def test_one_candidate_that_never_returns_holds_up_nothing(algorithm):
    session = new_session(algorithm)
    session.ask(1)
    drive(session, convex, 300, 20)
    assert (session.status().pending, quality(session) > 0.9) == (1, True)


@every_algorithm
def test_it_recovers_after_300_results_of_nan(algorithm):
    session = new_session(algorithm)
    tried = drive(session, lambda x: np.full((len(x), 2), np.nan), 300, 20)
    assert len(np.unique(tried, axis=0)) == 300
    assert (len(session.front()), len(session.population()), session.status().z_min) == (0, 0, None)
    drive(session, convex, 400, 20)
    assert quality(session) > 0.9


@every_algorithm
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scale", [[1, 0], [0, 0], [1e300, 1e-300]])
def test_constant_and_extreme_objectives_cause_no_nan_warning_or_stall(algorithm, scale):
    session = new_session(algorithm)
    x = drive(session, lambda x: convex(x) * scale + [0, 7], 200, 20)
    assert len(np.unique(x, axis=0)) == 200
    assert np.isfinite([*x.ravel(), *session.status().z_min, *session.status().z_max]).all()
    assert len(session.front(3)) >= 1
    assert session.best() is not None


@pytest.mark.parametrize("algorithm", ALGORITHMS)
@pytest.mark.parametrize("crashed", [[1e30, 1e30], [0.0, 1e30]])
def test_crashes_reported_as_1e30_do_not_flatten_the_front(algorithm, crashed):
    options = {} if algorithm == "auto" else {"population_size": 20, "normalization": "adaptive"}
    session = new_session(algorithm, options=options)
    drive(session, lambda x: np.where(x[:, 1:2] > 0.6, crashed, convex(x)), 600, 20)
    assert quality(session) > 0.95
    assert max(session.status().z_max) < 100


@every_algorithm
def test_failed_designs_steer_the_search_away(algorithm):
    def simulate(x):  # all that looks promising from the rest of the space crashes
        return np.where(x[:, 1:2] < 0.5, np.nan, convex(x))

    session = new_session(algorithm)
    x = drive(session, simulate, 600, 20)
    assert (x[200:, 1] < 0.5).mean() < 0.2
    assert session.front().x[:, 1].min() < 0.52


def test_a_large_front_arrives_whole_at_a_client_with_default_limits(server, name):
    spec = small_spec(name, variables=12, objectives={f"f{i}": "minimize" for i in range(9)})
    rng = np.random.default_rng(0)
    t = rng.random((100_000, 1))
    f = np.hstack([t, 1 - t, np.ones((100_000, 7))])
    with r2service.connect(server.address) as client, grpc.insecure_channel(server.address) as channel:
        session = client.create_session(spec)
        session.add(rng.random((100_000, 12)), f)
        stub, request, ids = optimizer_pb2_grpc.OptimizerServiceStub(channel), {"session": name}, set()
        while request.get("page_token") != "":
            page = stub.ListFront(optimizer_pb2.ListFrontRequest(**request))
            ids.update(row.id for row in page.rows)
            request["page_token"] = page.next_page_token
        assert len(ids) == 100_000
        np.testing.assert_array_equal(session.front().objectives, f[f[:, 0].argsort()])
        client.delete_session(name)


def test_64_clients_at_once_never_share_an_id(client, name):
    def work(_):
        session = client.create_session(small_spec(name, budget=400))
        return drive(session, convex, 400, 2).tolist()

    with ThreadPoolExecutor(64) as pool:
        points = [tuple(point) for worked in pool.map(work, range(64)) for point in worked]
    assert len(points) == len(set(points)) == 400
    assert sorted(client.session(name).history().ids) == list(range(1, 401))


@every_algorithm
def test_values_are_exactly_in_their_bounds_and_on_their_grids(algorithm):
    variables = {
        "up": {"low": 0.1, "high": 0.7},
        "tiny": {"low": 2e-18, "high": 5e-13, "log": True},
        "stepped": {"low": 2, "high": 3.4, "step": 0.1},
        "fixed": {"low": 3, "high": 3},
    }
    session = new_session(algorithm, variables)
    first = session.ask(400).x
    assert np.histogram(np.log(first[:, 1]), 4, (np.log(2e-18), np.log(5e-13)))[0].min() > 70
    assert sorted(set(map(repr, first[:, 2].tolist()))) == [f"{k // 10}.{k % 10}" for k in range(20, 35)]
    x = drive(session, lambda x: np.column_stack([x[:, 2] - 9 * x[:, 0], 1 / x[:, 2] - 9 * x[:, 0]]), 400, 20)
    assert 0.69 < x[:, 0].max() <= 0.7
    assert set(x[:, 3]) == {3}


@every_algorithm
@pytest.mark.parametrize("batch", [1, 7, 100])
def test_a_finite_space_is_used_up_and_then_done(algorithm, batch):
    count = {"low": 0, "high": 2, "type": "int"}
    session = new_session(algorithm, {"a": count, "b": count, "c": {"choices": ["x", "y"]}}, budget=100)
    x = drive(session, lambda x: x[:, :2] + x[:, 2:], 100, batch)
    assert len(x) == len(np.unique(x, axis=0)) == 18
    assert session.status().done


@every_algorithm
@pytest.mark.parametrize(
    ("variable", "size"),
    [
        ({"low": 3, "high": 3}, 1),
        ({"low": 1, "high": 700, "type": "int", "log": True}, 700),
        ({"low": 1, "high": 1 + 2**-51}, 3),
    ],
)
def test_odd_spaces_are_used_up_too(algorithm, variable, size):
    session = new_session(algorithm, {"a": variable})
    x = drive(session, lambda x: np.hstack([x, x]), 1000, 50)
    assert len(x) == len(np.unique(x)) == size
    assert session.status().done


@every_algorithm
def test_the_search_goes_toward_feasibility_in_pascals_and_millimetres_alike(algorithm):
    def simulate(x):
        return convex(x), np.column_stack([1e9 * np.abs(x[:, 1] - 0.8), 1e-3 * np.abs(x[:, 2] - 0.1)])

    session = new_session(algorithm, constraints={"stress": {"max": 4e6}, "gap": {"max": 4e-6}})
    drive(session, simulate, 20, 20)
    assert len(session.front()) == 0
    assert session.status().least_violating in session.history().ids
    drive(session, simulate, 580, 20)
    assert len(session.front()) > 0
