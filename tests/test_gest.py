import copy
import doctest
import math
import pickle
import subprocess
import sys
from functools import partial

import gest_api
import numpy as np
import pytest
from gest_api.vocs import VOCS, ContinuousVariable, LessThanConstraint

import r2service
from r2service.gest import Generator


def vocs(**changes):
    return VOCS(**{"variables": {"x": [0, 1]}, "objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}} | changes)


def generator(client=r2service.local, budget=None, **changes):
    return Generator(vocs(**changes), client, algorithm="mombi2", seed=1, budget=budget)


def evaluated(points):
    return [point | {"f": point["x"], "g": point["x"]} for point in points]


def test_the_loop_finds_the_optimum_in_the_direction_given():
    gen = Generator(vocs(objectives={"f": "MAXIMIZE"}), seed=1)
    assert isinstance(gen, gest_api.Generator)
    for _ in range(8):
        gen.ingest([point | {"f": -((point["x"] - 0.3) ** 2)} for point in gen.suggest(4)])
    assert gen.session.best().params["x"] == pytest.approx(0.3, abs=0.05)


def test_points_hold_every_variable_and_constant():
    variables = {
        "n": ContinuousVariable(domain=[0.5, 3.5], dtype="int"),
        "even": {2, 4, 6},
        "uneven": {1, 2, 10},
        "alloy": {"ti", "steel"},
    }
    points = generator(variables=variables, constants={"k": "v"}).suggest(54)
    assert {name: {point[name] for point in points} for name in points[0]} == variables | {
        "n": {1, 2, 3},
        "k": {"v"},
        "_id": set(range(1, 55)),
    }


@pytest.mark.parametrize("limit", [["LESS_THAN", 0], ["GREATER_THAN", 0], ["BOUNDS", 0, 1]])
@pytest.mark.parametrize("name", ["c", "f"])
def test_feasible_means_what_gest_api_says(limit, name):
    gen, values = generator(constraints={name: limit}), [-1.0, 0.0, 1.0, 2.0]
    gen.ingest(
        [point | {name: value} for point, value in zip(evaluated(gen.suggest(4)), values, strict=True)]
    )
    assert gen.session.history().feasible.tolist() == list(map(gen.vocs.constraints[name].check, values))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"objectives": {"f": "EXPLORE"}}, "objectives.f: expected MINIMIZE or MAXIMIZE"),
        ({"objectives": {}}, "objectives: missing"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3, 2)))}}, "one dimension"),
    ],
)
def test_an_unsupported_vocs_is_a_value_error(changes, message):
    with pytest.raises(ValueError, match=message):
        generator(**changes)


def test_suggest_gives_the_number_asked_for_or_holds_none():
    gen = generator(budget=3)
    with pytest.raises(ValueError, match="has 3 left"):
        gen.suggest(4)
    assert [point["_id"] for point in gen.suggest() + gen.suggest(2)] == [1, 2, 3]
    assert gen.suggest() == []


@pytest.mark.parametrize("wrong", [{"_id": 99}, {"_id": None, "x": 2.0}, {"f": "text"}])
def test_a_refused_ingest_records_nothing(wrong):
    gen = generator()
    first, second = evaluated(gen.suggest(2))
    with pytest.raises(ValueError, match=r"99|from 0 to 1|a number"):
        gen.ingest([first, {"x": 0.5, "f": 1, "g": 1}, second | wrong])
    assert len(gen.session.history()) == 0


def test_results_are_taken_as_workflow_tools_give_them():
    gen = generator()
    points = gen.suggest(5)
    results = evaluated(points)
    results[0]["_id"] = np.int64(1)
    results[1] |= {"_id": 2.0, "f": None}
    del results[2]["_id"]
    results[3] = points[3] | {"xopt_error": True}
    results[4]["g"] = math.nan
    gen.ingest([*results, {"x": 0.5, "f": 1, "g": 1, "_id": math.nan}])
    status = gen.session.status()
    assert (status.completed, status.failed, status.pending, status.added) == (2, 3, 0, 1)


def test_a_second_run_goes_on_with_the_unfinished_points(tmp_path):
    start, runs = [{"x": 0.5, "f": 1, "g": 1}], []
    for _ in range(2):
        with r2service.local(tmp_path) as client:
            gen = generator(client)
            gen.ingest(start)
            runs.append(gen.suggest(2))
            gen.ingest(evaluated(runs[-1][:1]))
            gen.finalize()
            assert gen.session.status().added == 1
    assert runs[1][0] == runs[0][1]


def test_it_can_be_sent_to_a_process_as_libensemble_does_and_copied_as_xopt_does(tmp_path):
    gen = pickle.loads(pickle.dumps(generator(partial(r2service.local, tmp_path))))
    gen.ingest(evaluated(gen.suggest(1)))
    copy.deepcopy(gen).suggest(1)
    assert gen.session.status().pending == 1


def test_a_result_counts_once_however_it_comes_again():
    gen = generator()
    [suggested] = evaluated(gen.suggest(1))
    unnamed = {key: value for key, value in suggested.items() if key != "_id"}
    first, second, failed = (
        {"x": 0.25, "f": 1, "g": 1},
        {"x": 0.5, "f": 2, "g": 2},
        {"x": 1, "f": None, "g": 0},
    )
    for results in ([unnamed], [unnamed, suggested], [first, failed], [failed, second, first, unnamed]):
        gen.ingest(results)
    assert len(gen.session.history()) == 4
    gen.ingest([first, first, first | {"f": 1.5}])  # replicates
    assert gen.session.history().objectives[4:, 0].tolist() == [1, 1.5]


def test_a_point_of_a_run_that_crashed_is_known_without_its_id():
    client = r2service.local()
    [result] = evaluated(generator(client).suggest(1))
    gen = generator(client)
    gen.ingest([result | {"_id": None}])
    assert (gen.session.status().completed, gen.session.status().pending) == (1, 0)


def test_formulas_conditions_constants_and_observables():
    problem = VOCS(
        variables={"a": [0, 1], "b": [0, 1], "size": {10, 12, 20}, "fin": [1, 2]},
        objectives={"ratio": "MAXIMIZE", "size": "MINIMIZE"},
        constraints={"a": ["LESS_THAN", 0.3]},
        constants={"whole": 1, "solver": "fast"},
        observables={"lift", "seconds", "log", "status"},
    )
    gen = Generator(
        problem,
        variables={"fin": {"when": "size > 10"}},
        constraints={"mixture": "a + b == whole"},
        derived={"ratio": "lift / size"},
        baseline={"a": 0.25, "b": 0.75, "size": 10},
        algorithm="imoacor",
    )
    points = gen.suggest(20)
    assert points[0] == {"a": 0.25, "b": 0.75, "size": 10, "fin": 1, "whole": 1, "solver": "fast", "_id": 1}
    assert all(p["a"] < 0.3 and p["a"] + p["b"] == pytest.approx(1) for p in points)
    assert all((p["fin"] == 1) == (p["size"] == 10) for p in points)
    gen.ingest([p | {"lift": 5, "seconds": 7, "log": "text", "status": "ok"} for p in points])
    assert gen.session.spec.variables["size"].values == (10, 12, 20)
    assert gen.session.best().outputs == pytest.approx(
        {"ratio": 0.5, "lift": 5, "seconds": 7, "log": math.nan}, nan_ok=True
    )


def test_a_session_that_was_stored_with_choices_and_no_observables_is_resumed():
    client = r2service.local()
    stored = {
        "name": "gest",
        "algorithm": "mombi2",
        "variables": {"x": {"choices": [1, 2, 10]}},
        "objectives": {"f": "min", "g": "max"},
        "constraints": {"x (limit)": {"min": 0, "max": 5}},
        "seed": 1,
    }
    client.create_session(stored)
    gen = generator(
        client, variables={"x": {1, 2, 10}}, constraints={"x": ["BOUNDS", 0, 5]}, observables={"t"}
    )
    gen.ingest(evaluated(gen.suggest(3)))
    assert {result.params["x"] for result in gen.session.front()} == {1, 2}
    fresh = generator(variables={"x": {1, 2, 10}}, constraints={"x": ["BOUNDS", 0, 5]}, observables={"t"})
    assert fresh.session.spec.variables == gen.session.spec.variables and not fresh.session.spec.outputs
    with pytest.raises(r2service.ConflictError):
        generator(client).suggest(1)


def test_the_examples_in_the_docstrings_run():
    failed, attempted = doctest.testmod(r2service.gest)
    assert attempted and not failed


def test_a_point_has_the_values_derived_from_its_variables():
    [point] = Generator(vocs(), derived={"twice": "2 * x"}).suggest(1)
    assert point["twice"] == 2 * point["x"]


ENSEMBLE = """
import sys
from functools import partial

import numpy as np
from gest_api.vocs import VOCS
from libensemble import Ensemble
from libensemble.alloc_funcs.start_only_persistent import only_persistent_gens
from libensemble.specs import AllocSpecs, ExitCriteria, GenSpecs, LibeSpecs, SimSpecs

import r2service
from r2service.gest import Generator

def simulate(points, persis_info, sim_specs, _):
    given = points["twice"] if "twice" in points.dtype.names else [-1] * len(points)
    return np.array([(value,) for value in given], dtype=sim_specs["out"]), persis_info

if __name__ == "__main__":
    case, problem = sys.argv[1], VOCS(variables={"x": [1, 2]}, objectives={"f": "MINIMIZE"})
    keys = {"budget": 3} if case == "budget" else {"derived": {"twice": "2 * x"}}
    generator = Generator(problem, partial(r2service.local, "store"), **keys)
    declared = case == "declared"
    fields = [("x", float), ("twice", float)] * declared
    Ensemble(
        libE_specs=LibeSpecs(comms="local", nworkers=3, final_gen_send=True),
        gen_specs=GenSpecs(generator=generator, batch_size=2, vocs=problem, outputs=fields),
        sim_specs=SimSpecs(sim_f=simulate, vocs=problem, inputs=["x", "twice"] * declared),
        alloc_specs=AllocSpecs(alloc_f=only_persistent_gens),
        exit_criteria=ExitCriteria(sim_max=4),
    ).run()
"""


@pytest.mark.parametrize("case", ["derived", "declared", "budget"])
def test_libensemble_gets_the_fields_that_it_declares_and_is_told_of_a_small_budget(tmp_path, case):
    pytest.importorskip("libensemble")
    (tmp_path / "study.py").write_text(ENSEMBLE)
    done = subprocess.run(
        [sys.executable, "study.py", case], cwd=tmp_path, capture_output=True, text=True, timeout=120
    )
    if case == "budget":
        assert done.returncode and "set `sim_max`" in done.stderr
        return
    assert done.returncode == 0, done.stderr
    with r2service.local(tmp_path / "store") as client:
        history = client.session("gest").history()
    expected = (2 * history.x[:, 0]).tolist() if case == "declared" else [-1] * 4
    assert len(history) == 4 and history.objectives[:, 0].tolist() == expected


def test_a_point_is_one_run_and_its_case_takes_the_place_of_a_constant():
    vocs = VOCS(variables={"x": [1, 2]}, objectives={"f": "MINIMIZE"}, constants={"load": 0, "g": 9})
    generator = Generator(vocs, algorithm="mombi2", cases={"load": [1, 3]}, derived={"weight": "g * load"})
    light, heavy = generator.suggest(2)
    assert heavy == {"x": light["x"], "load": 3, "case": "load=3", "weight": 27, "g": 9, "_id": 2}
    with pytest.raises(ValueError, match="give the run's `case`"):
        generator.ingest([light | {"f": 1}, {"x": 1, "f": 0}])
    with pytest.raises(ValueError, match="f is missing"):
        generator.ingest([light | {"f": 1}, {"x": 1, "load": 1}])
    assert len(generator.session.history()) == 0
    generator.ingest([light | {"f": 1}, {"x": heavy["x"], "load": 3, "f": 4}, {"x": 1, "load": 1, "f": 0}])
    assert (generator.session.best().outputs, generator.session.status().added) == ({"f": 4}, 1)


def test_a_build_is_known_without_its_id():
    vocs = VOCS(variables={"x": [1, 2]}, objectives={"f": "MINIMIZE"})
    generator = Generator(vocs, seed=1, tolerances={"x": {"within": 0.5}})
    generator.ingest([{"x": 1, "f": 1}])
    generator.session.verify(1, runs=8)
    generator.ingest([{"x": point["x"], "f": point["x"]} for point in generator.suggest(8)])
    assert generator.session.history().x.min() < 1 and generator.session.status().completed == 8


def test_arrays_are_lists_and_a_sample_explores():
    vocs = VOCS(
        variables={"t": ContinuousVariable(domain=[1, 2], dtype=(float, (3,)))},
        objectives={"f": "EXPLORE"},
        constraints={"stress": LessThanConstraint(value=5, dtype=(float, (2,)))},
    )
    generator = Generator(vocs, sample={"method": "lhs", "count": 3})
    first, second, third = generator.suggest(3)
    assert len(first["t"]) == 3 and generator.suggest() == []
    told = [first | {"stress": np.array([1, 9])}, {"t": np.array(second["t"]), "stress": [1, 2]}]
    generator.ingest([point | {"f": 1} for point in [*told, third | {"stress": None}]])
    history = generator.session.history()
    assert dict(zip(history.ids.tolist(), history.feasible.tolist(), strict=True)) == {
        1: False,
        2: True,
        3: False,
    }
    assert generator.session.status().done and generator.session.status().failed == 1
