"""`predict` and `explain` with cases and fidelities."""

import numpy as np
import pytest

import r2service

LOADS = {"idle": {"load": 1, "heat": 1}, "heavy": {"load": 9, "heat": 2}, "hot": {"load": 2, "heat": 8}}
LEVELS = {"coarse": {"cells": 10, "cost": 1}, "fine": {"cells": 100, "cost": 20}}
UNIT = {"low": 0, "high": 1}


def spec(name, **more):
    return {
        "name": name,
        "seed": 1,
        "algorithm": "mombi2",
        "variables": {"a": UNIT, "b": UNIT, "paint": UNIT},
        "objectives": {"sag": "minimize", "life": "maximize"},
    } | more


def simulate(p):
    p = p | LOADS[p.get("case", "heavy")]
    return {"sag": p["load"] / (1 + p["a"]), "life": 20 - p["heat"] * (1 + p["b"] ** 2) - p["a"]}


def designs(count, seed=0):
    return [
        dict(zip(("a", "b", "paint"), x, strict=True))
        for x in np.random.default_rng(seed).random((count, 3)).tolist()
    ]


def add(session, runs, simulator=simulate):
    session.add(runs, [simulator(run) for run in runs])


def in_cases(points):
    return [design | {"case": case} for design in points for case in LOADS]


def coded(session):
    explanation = session.explain()
    return dict(zip(explanation.hint_codes, explanation.hints, strict=True))


def test_a_design_is_predicted_at_its_worst_and_a_run_in_its_case(client, name):
    derived = {"total": "case_sum(sag)", "twice": "2 * sag"}
    session = client.create_session(spec(name, cases=LOADS, derived=derived))
    add(session, in_cases(designs(16)))
    design = {"a": 0.5, "b": 0.5, "paint": 0.5}
    worst = session.predict([design])
    expected = {"sag": 6, "life": 9.5, "total": 8}
    assert {name: value for name, [value] in worst.mean.items()} == pytest.approx(expected, rel=0.02)
    assert all(0 < std < 0.3 for [std] in worst.std.values()) and worst.warnings == []
    mixed = session.predict([design | {"case": "hot"}, design | {"load": 1}, design]).mean
    assert mixed["sag"] == pytest.approx([2 / 1.5, 1 / 1.5, 6], rel=0.03)
    assert mixed["total"] == pytest.approx([8] * 3, rel=0.02)
    assert np.isnan(mixed["twice"]).tolist() == [False, False, True]
    best = session.best()
    known = session.predict([best.params])
    assert known.mean["sag"].tolist() == [best.outputs["sag"]] and known.std["sag"].tolist() == [0]


def test_importances_are_of_the_design_and_idle_cases_are_named(name):
    session = r2service.local().create_session(spec(name, cases=LOADS))
    add(session, in_cases(designs(24)))
    importance, hints = session.explain().importance, coded(session)
    assert importance["sag"] == pytest.approx({"a": 1, "b": 0, "paint": 0}, abs=0.02)
    assert importance["life"]["b"] > 0.9
    assert hints["never_decides"].startswith("The case 'idle' never decides")
    assert hints["no_effect"].startswith("paint changes nothing")


def test_differences_between_cases_do_not_pass_for_accuracy(name):
    session = r2service.local().create_session(spec(name, cases=LOADS))

    def scattered(p):  # the same in each case of a design, and unrelated among designs
        return simulate(p) | {"sag": 100 * LOADS[p["case"]]["load"] + np.sin(1e5 * p["a"])}

    add(session, in_cases(designs(20)), scattered)
    assert session.explain().accuracy["sag"] < 0.3 and "sag" not in session.explain().importance


def test_a_limit_that_rules_designs_out_in_their_first_case_is_never_met(name):
    session = r2service.local().create_session(spec(name, cases=LOADS, constraints={"stiff": "sag <= 2"}))
    add(session, [design | {"case": "heavy"} for design in designs(10)])
    assert "stiff (sag <= 2) is never met in 10 designs" in coded(session)["never_met"]
    prediction = session.predict(designs(1, seed=5))
    assert np.isnan(prediction.std["sag"]).all() and "case" in prediction.warnings[0]


@pytest.mark.parametrize(
    ("coarse", "code", "words"),
    [
        (
            lambda y: {"sag": y["sag"] + 50},
            "model_fidelity",
            "well with the truth in sag (rank correlation 1.00); it does not report life",
        ),
        (
            lambda y: {k: -v for k, v in y.items()},
            "fidelity_misleads",
            "in reverse of the truth in sag (rank correlation -1.00)",
        ),
        (lambda y: dict.fromkeys(y, 3.0), "fidelity_misleads", "is constant in sag and life"),
    ],
)
def test_predictions_are_of_the_truth_and_each_level_is_compared_with_it(name, coarse, code, words):
    session = r2service.local().create_session(spec(name, fidelities=LEVELS))
    add(session, [design | {"fidelity": "fine"} for design in designs(14)])
    add(session, [design | {"fidelity": "coarse"} for design in designs(20)], lambda p: coarse(simulate(p)))
    assert words in coded(session)[code]
    design = designs(20)[-1]
    assert session.predict([design]).mean["sag"] == pytest.approx([simulate(design)["sag"]], rel=0.02)
    with pytest.raises(r2service.InvalidArgumentError, match="predictions are of the truth, 'fine'"):
        session.predict([design | {"fidelity": "coarse"}])


def test_a_session_without_results_has_no_answers(name):
    session = r2service.local().create_session(spec(name, cases=LOADS, fidelities=LEVELS))
    assert np.isnan(session.predict(designs(1)).mean["sag"]).all()
    assert list(coded(session)) == ["model_few_results", "model_fidelity"]


def test_every_output_of_a_sample_counts_in_every_case(name):
    stated = spec(
        name, cases=LOADS, objectives={}, outputs=["sag", "life"], sample={"method": "lhs", "count": 20}
    )
    session = r2service.local().create_session(stated)
    batch = session.ask(60)
    session.tell(batch.ids, [simulate(candidate.params) for candidate in batch])
    assert session.explain().importance["life"]["b"] > 0.8
    assert list(coded(session)) == ["no_effect"] and coded(session)["no_effect"].startswith("paint changes")
    design = {"a": 0.5, "b": 0.5, "paint": 0.5}
    assert session.predict([design | {"case": "heavy"}]).mean["sag"] == pytest.approx([6], rel=0.02)
    alone = session.predict([design])
    assert alone.mean == {} and "give a case" in alone.warnings[0]
