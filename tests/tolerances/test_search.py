"""The search for reliable designs, beside each other feature of a spec."""

import numpy as np
import pytest

import r2service
from tests.tolerances.lug import SPEC, pull, run_all, true_yield

THINNEST = 2.035  # the wall at which the true yield is 99%, rounded up
FREE = {"wall": SPEC["variables"]["wall"]}


def searched(simulate=pull, batch=1, **changes):
    session = r2service.local().create_session(SPEC | {"budget": 16} | changes)
    while len(candidates := session.ask(batch)):
        session.tell(candidates.ids, [simulate(candidate.params) for candidate in candidates])
    return session


@pytest.mark.parametrize("batch", [1, 4])
def test_it_varies_the_load_and_finds_the_thinnest_reliable_wall(batch):
    session = searched(batch=batch)
    best, loads = session.best(), session.history().x[:, 1]
    assert len(loads) == 16 and len(set(loads)) >= 3 and set(session.designs().x[:, 1]) == {10}
    assert true_yield(best.params["wall"]) >= 0.99 and best.params["wall"] < 1.03 * THINNEST
    assert session.history(design=best.id)[0].params["wall"] == best.params["wall"]


def test_a_broad_optimum_beats_a_sharp_one():
    def dip(p):
        return {
            "loss": -1.5 * np.exp(-(((p["a"] - 0.2) / 0.03) ** 2)) - np.exp(-(((p["a"] - 0.7) / 0.25) ** 2))
        }

    spec = {key: SPEC[key] for key in ("name", "seed", "options")} | {
        "budget": 20,
        "variables": {"a": {"low": 0, "high": 1}},
        "objectives": {"loss": "minimize"},
        "baseline": {"a": 0.2},
        "tolerances": {"a": {"std": 0.06}},
    }
    session = r2service.local().create_session(spec)
    session.optimize(dip)
    assert session.best().params["a"] == pytest.approx(0.7, abs=0.06)


def test_steps_choices_conditions_and_constraints_on_variables_are_kept():
    def simulate(p):
        return {"stress": p["load"] / (p["wall"] + (p["rib"] if p["shape"] == "ribbed" else 0))}

    session = searched(
        simulate,
        budget=30,
        variables=SPEC["variables"]
        | {
            "wall": {"low": 1, "high": 3, "step": 0.25},
            "shape": {"choices": ["plain", "ribbed"]},
            "rib": {"low": 0.2, "high": 1, "when": "shape == 'ribbed'"},
        },
        constraints=SPEC["constraints"] | {"fit": "rib <= wall / 2"},
        tolerances=SPEC["tolerances"] | {"rib": {"within": 0.05}},
    )
    designs, best = session.designs(), session.best().params
    assert (designs.x[:, 0] % 0.25 == 0).all() and (designs.x[:, 3] <= designs.x[:, 0] / 2).all()
    assert (best["shape"], best["wall"]) == ("ribbed", 1.5) and true_yield(1.5 + best["rib"]) > 0.985


def test_a_key_of_the_cases_scatters_and_no_design_is_left_unfinished():
    session = searched(variables=FREE, cases={"load": [7, 10]}, budget=33)
    best = session.best()
    assert THINNEST < best.params["wall"] < 1.05 * THINNEST and best.deciding == {"stress": "load=10"}
    assert not session.designs().incomplete.any() and session.status().spent == 33


@pytest.mark.parametrize("coarse, most", [(lambda stress: 0.8 * stress, 0.15), (lambda stress: 1, 0.1)])
def test_a_cheap_level_helps_or_is_given_up_and_never_decides(coarse, most):
    def simulate(p):
        return {"stress": coarse(pull(p)["stress"])} if p["fidelity"] == "coarse" else pull(p)

    session = searched(simulate, budget=20, fidelities={"coarse": {"cost": 1}, "fine": {"cost": 20}})
    cheap = sum(run.params["fidelity"] == "coarse" for run in session.history())
    assert 0 < cheap / 20 <= most * 20 and session.status().spent <= 20 and session.status().done
    assert THINNEST < session.best().params["wall"] < 1.05 * THINNEST


def test_after_an_update_the_load_is_varied_first_and_scouted_designs_are_left():
    tables = {"cases": {"load": [7, 10]}, "fidelities": {"coarse": {"cost": 1}, "fine": {"cost": 20}}}
    spec = SPEC | tables | {"variables": FREE, "budget": 20}
    session = r2service.local().create_session(spec | {"tolerances": {}})
    runs = [(wall, "fine") for wall in (1.3, 1.7, 1.8, 2.5, 3)] + [
        (w, "coarse") for w in np.linspace(1.01, 2.9, 20)
    ]
    runs = [{"wall": wall, "fidelity": level, "load": load} for wall, level in runs for load in (7, 10)]
    session.add(runs, [pull(run) for run in runs])
    assert "scatter in load" in session.update(spec).warnings[0]
    assert run_all(session, 1)[0].params["load"] not in (7, 10)
    session.optimize(pull)
    assert THINNEST < session.best().params["wall"] < 1.05 * THINNEST
    assert session.designs().incomplete.sum() >= 17


def test_a_new_case_is_run_on_the_designs_so_far():
    spec = SPEC | {"variables": FREE, "budget": 12, "tolerances": {"wall": {"std": 0.05}}}
    session = searched(**spec, cases={"load": [7]})
    walls = set(session.designs().x[:, 0])
    session.update(spec | {"cases": {"load": [7, 10]}, "budget": 28})
    assert {run_all(session, 1).x[0, 0] for _ in range(2)} <= walls
    session.optimize(pull)
    assert 1.78 < session.best().params["wall"] < 1.9


def test_noise_does_not_make_an_unsound_design_reliable():
    rng = np.random.default_rng(0)
    session = searched(lambda p: {"stress": pull(p)["stress"] + rng.normal(0, 0.1)}, noisy=True, budget=30)
    assert true_yield(session.best().params["wall"]) > 0.98 and session.best().params["wall"] < 2.4


def test_an_array_scatters_entry_by_entry_under_a_limit_on_a_curve():
    session = searched(
        lambda p: {"stress": [p["load"] / wall for wall in p["wall"]]},
        budget=30,
        variables=SPEC["variables"] | {"wall": {"low": 1, "high": 3, "count": 2}},
        derived={"mass": "sum(wall)"},
        curves={"stress": 2},
    )
    assert all(2 < wall < 2.35 for wall in session.best().params["wall"])


def test_without_a_reliable_design_it_finds_the_best_yield():
    session = searched(constraints={"stress": {"max": 3.6}})
    closest = session.history(design=session.status().least_violating)[0]
    assert not len(session.front()) and closest.params["wall"] > 2.95


def test_it_keeps_away_from_a_region_of_crashes():
    session = searched(lambda p: {"stress": 1 if p["wall"] > 1.8 else np.nan}, budget=30)
    assert 1.88 < session.best().params["wall"] < 2.2


def test_a_solver_that_always_fails_uses_up_the_budget():
    session = searched(lambda p: {"stress": np.nan}, budget=9)
    assert session.status().failed == 9 and session.best() is None
    assert "yield_tolerance" not in session.explain().hint_codes


def test_a_small_space_is_used_up_without_a_budget():
    session = searched(variables=SPEC["variables"] | {"wall": {"values": [1.5, 2, 2.5]}}, budget=None)
    assert session.status().done and session.best().params["wall"] == 2.5


def test_pending_runs_are_not_offered_again():
    session = searched(budget=10)
    session.set_budget(30)
    runs = np.vstack([session.ask(count).x for count in (1, 3, 1, 7)])
    assert len(np.unique(runs, axis=0)) == 12


def test_a_restart_changes_no_candidate(store):
    spec = SPEC | {"budget": 14}
    for _ in range(7):
        with r2service.local(store) as client:
            session = client.create_session(spec)
            run_all(session, 1), run_all(session, 1)
            x, yields = session.history().x, [design.reliability for design in session.designs()]
    unbroken = searched(budget=14)
    assert x.tolist() == unbroken.history().x.tolist()
    assert yields == [design.reliability for design in unbroken.designs()]


def test_it_searches_through_a_server(server, name):
    with r2service.connect(server.address) as client:
        session = client.create_session(SPEC | {"name": name, "budget": 12})
        session.optimize(pull)
        assert session.history().x.tolist() == searched(budget=12).history().x.tolist()
