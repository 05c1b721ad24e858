import numpy as np
import pytest

import r2service
from tests.support.specs import convex, drive, small_spec


def session_of(algorithm, objectives=2, **options):
    goals = {f"f{i}": "minimize" for i in range(objectives)}
    return r2service.local().create_session(small_spec("a", algorithm, objectives=goals, options=options))


@pytest.mark.parametrize(
    ("algorithm", "objectives", "options", "size"),
    [
        ("mombi2", 3, {}, 92),
        ("mombi2", 5, {}, 126),
        ("mombi2", 10, {}, 220),
        ("mombi2", 8, {}, 156),
        ("mombi2", 30, {}, 60),
        ("imoacor", 2, {}, 120),
        ("imoacor", 7, {}, 84),
        ("imoacor", 3, {"divisions": 12}, 91),
        ("mombi2", 4, {"population_size": 37}, 37),
        ("mombi2", 1, {"population_size": 9}, 9),
        ("imoacor", 2, {"weights": [[1, k] for k in range(7)]}, 7),
    ],
)
def test_it_selects_after_a_population_of_results(algorithm, objectives, options, size):
    session, rng = session_of(algorithm, objectives, **options), np.random.default_rng(0)
    drive(session, lambda x: rng.random((len(x), objectives)), 2 * size - 1, batch=50)
    assert (session.status().generation, len(session.population())) == (1, size)
    drive(session, lambda x: rng.random((len(x), objectives)), 1)
    assert (session.status().generation, len(session.population())) == (2, size)


SHARED = [
    {"utility": "tchebycheff"},
    {"utility": "pbi"},
    {"normalization": "adaptive"},
    {"record_size": 2},
    {"variance_threshold": 0},
    {"tolerance": 100},
]
OWN = {
    "mombi2": [
        {"crossover_rate": 0.5},
        {"crossover_index": 5},
        {"mutation_rate": 0.9},
        {"mutation_index": 5},
    ],
    "imoacor": [{"diversification": 1}, {"convergence_speed": 0.9}],
}


@pytest.mark.parametrize("algorithm", OWN)
def test_every_option_changes_the_search(algorithm):
    def run(options):  # with two objectives, Tchebycheff's orders are those of the ASF
        session = session_of(algorithm, 3, divisions=4, **options)
        x = drive(session, lambda x: np.column_stack([convex(x) * [0.1, 0.3], 1 - x[:, 1]]), 480, 16)
        return x.tobytes()

    plain = run({})
    assert [options for options in SHARED + OWN[algorithm] if run(options) == plain] == []
    assert run({"utility": "pbi"}) != run({"utility": "pbi", "pbi_penalty": 0.1})


def test_own_weights_focus_the_population():
    session = session_of("mombi2", weights=[[1, 1 + k / 100] for k in range(20)], normalization="adaptive")
    drive(session, convex, 1500, 20)
    spread_out = session_of("mombi2", population_size=20, normalization="adaptive")
    drive(spread_out, convex, 1500, 20)
    assert session.population().x[:, 0].std() < spread_out.population().x[:, 0].std() / 4


@pytest.mark.parametrize("algorithm", OWN)
def test_one_objective_converges(algorithm):
    session = session_of(algorithm, 1)
    drive(session, lambda x: ((x - 0.3) ** 2).sum(axis=1), 2500, 50)
    assert session.front().objectives[0, 0] < 1e-5


@pytest.mark.parametrize("algorithm", OWN)
def test_adaptive_normalization_is_free_of_units(algorithm):
    runs = [
        drive(
            session_of(algorithm, divisions=15, normalization="adaptive"),
            lambda x, s=s: convex(x) * s,
            320,
            16,
        )
        for s in ([1, 1], [2.0**20, 2.0**-20])
    ]
    np.testing.assert_array_equal(*runs)
