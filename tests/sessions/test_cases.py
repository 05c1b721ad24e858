"""Designs that are run in several cases and at several fidelities."""

import math

import numpy as np
import pytest

import r2service
from r2service import InvalidArgumentError

FLIGHT = {"cruise": {"alpha": 2, "share": 0.8}, "climb": {"alpha": 12, "share": 0.2}}
LEVELS = {"coarse": {"cells": 10, "cost": 1}, "fine": {"cells": 100, "cost": 20}}


@pytest.fixture
def wing(name):
    return {
        "name": name,
        "seed": 1,
        "algorithm": "mombi2",
        "options": {"population_size": 4},
        "variables": {"span": {"low": 1, "high": 9}},
        "objectives": {"drag": "minimize", "lift": "maximize"},
        "constraints": {"stress": {"max": 60}},
        "cases": FLIGHT,
    }


def without(spec, *keys):
    return {key: value for key, value in spec.items() if key not in keys}


def fly(p):
    return {"drag": p["span"] * p["alpha"], "lift": p["span"] + p["alpha"], "stress": p["span"] * p["alpha"]}


def run(session, count=1000, simulate=fly):
    for _ in range(count):
        if not (batch := session.ask()):
            return
        session.tell(batch[0].id, simulate(batch[0].params))


def add(session, span, *cases, **more):
    rows = [{"span": span, "case": case} | more for case in cases]
    return session.add(rows, [fly(row | FLIGHT[row["case"]]) for row in rows]).tolist()


def test_a_candidate_is_one_run_and_a_design_is_its_worst_case(client, wing):
    session = client.create_session(wing | {"baseline": {"span": 4}})
    first, second = session.ask(2)
    assert first.params == {"span": 4, "alpha": 2, "share": 0.8, "case": "cruise"}
    session.tell(second.id, fly(second.params))
    assert len(session.front()) == 0 and session.designs().incomplete.tolist() == [True]
    session.tell(first.id, fly(first.params))
    best = session.best()
    assert (best.id, best.params) == (1, {"span": 4})
    assert best.outputs == {"drag": 48, "lift": 6, "stress": 48}
    assert best.deciding == {"drag": "climb", "lift": "cruise", "stress": "climb"}
    assert session.history(design=1).ids.tolist() == [2, 1]
    status = session.status()
    assert (status.completed, status.designs, status.feasible, status.baseline, status.spent) == (
        2,
        1,
        1,
        1,
        2,
    )
    assert session.spec == r2service.SessionSpec(**wing | {"baseline": {"span": 4}})


def test_lists_give_every_combination(client, wing):
    session = client.create_session(wing | {"cases": {"alpha": [1, 3], "corner": ["ss", "ff"]}})
    names = [candidate.params["case"] for candidate in session.ask(4)]
    assert names == ["alpha=1, corner=ss", "alpha=1, corner=ff", "alpha=3, corner=ss", "alpha=3, corner=ff"]


def test_formulas_go_over_cases_and_a_case_reports_only_what_is_used(client, wing):
    derived = {"fuel": "case_sum(share * drag)", "stall": "lift['climb']", "area": "2 * span"}
    roles = {
        "objectives": {"fuel": "minimize", "stall": "maximize"},
        "constraints": {"soft": "drag <= 9 * alpha"},
    }
    session = client.create_session(wing | roles | {"derived": derived, "outputs": ["drag", "lift"]})
    session.enqueue([{"span": 3}, {"span": 5}])
    session.tell(session.ask(4).ids[:1], [{"drag": 10}])
    with pytest.raises(InvalidArgumentError, match="candidate 2: lift is missing"):
        session.tell(2, {"drag": 20})
    session.tell([2, 3, 4], [{"drag": 20, "lift": 7}, {"drag": 19}, {"drag": 1, "lift": 9}])
    [best] = session.front()
    assert (best.params, best.outputs) == ({"span": 3, "area": 6}, {"fuel": 12, "stall": 7})
    assert session.designs().feasible.tolist() == [True, False]
    assert session.designs()[1].deciding == {"soft": "cruise"}
    assert session.history().status.tolist() == ["completed"] * 4


def test_a_case_from_which_nothing_is_used_is_not_run(wing):
    roles = {"objectives": {"stall": "maximize"}, "derived": {"stall": "lift['climb']"}, "outputs": ["lift"]}
    session = r2service.local().create_session(without(wing, "constraints") | roles | {"budget": 5})
    run(session)
    assert {result.params["case"] for result in session.history()} == {"climb"}
    assert session.designs().feasible.sum() == 5


def test_a_failed_run_fails_its_design_and_names_the_case(client, wing):
    session = client.create_session(wing)
    [failed] = session.ask()
    session.fail(failed.id, "diverged")
    assert session.designs()[0].reason == "case cruise: diverged"
    assert session.ask()[0].params["span"] != failed.params["span"]


def test_a_penalty_in_one_case_does_not_hide_behind_the_others(wing):
    session = r2service.local().create_session(wing)
    for span in (1, 2, 3, 4):
        add(session, span, "cruise", "climb")
    session.tell(8, {"lift": 1e30}, replace=True)
    assert session.front().ids.tolist() == [1, 3, 5]


@pytest.mark.parametrize("algorithm", ["mombi2", "imoacor"])
def test_the_papers_algorithms_run_every_case_of_the_truth(wing, algorithm):
    session = r2service.local().create_session(
        wing | {"algorithm": algorithm, "fidelities": LEVELS, "budget": 25}
    )
    run(session)
    status = session.status()
    assert (status.completed, status.designs, status.done) == (24, 12, True)  # no design is left half done
    assert {result.params["fidelity"] for result in session.history()} == {"fine"}
    assert status.generation >= 2 and set(session.population().ids) <= set(session.designs().ids)


def test_more_budget_finishes_a_design_first(client, wing):
    session = client.create_session(wing | {"budget": 10})
    run(session, 3)
    session.set_budget(3)
    assert session.ask().done and session.designs().incomplete.tolist() == [False, True]
    session.set_budget(4)
    assert session.ask()[0].params["span"] == session.designs()[1].params["span"]


def test_a_constraint_on_a_cases_values_holds_in_every_case_before_any_run(wing):
    session = r2service.local().create_session(wing | {"constraints": {"fits": "span * alpha <= 36"}})
    assert session.ask(40).x[:, 0].max() <= 3


def test_runs_are_added_by_case_or_by_values(client, wing):
    session = client.create_session(wing)
    session.add([{"span": 2, "case": "cruise"}, {"span": 2, "alpha": 12}], [fly({"span": 2, "alpha": 2})] * 2)
    assert [result.params["case"] for result in session.history()] == ["cruise", "climb"]
    assert session.enqueue([{"span": 2}, {"span": 3, "case": "climb"}]) == 1
    for row, cause in [
        ({}, "give the run's `case`"),
        ({"case": "clim"}, "did you mean 'climb'"),
        ({"alpha": 3}, "no case with this name and these values"),
        ({"case": "climb", "alpha": 2}, "no case with this name and these values"),
    ]:
        with pytest.raises(InvalidArgumentError, match=cause):
            session.add([{"span": 2} | row], [fly({"span": 2, "alpha": 2})])
    session.add([{"span": 2, "case": "dive", "alpha": 90, "share": 0}], [{"drag": 1e3}], keep_outside=True)
    assert session.history()[2].params["case"] == "dive" and session.best().outputs["drag"] == 4


@pytest.mark.parametrize("cases", [None, "all"])
def test_auto_skips_runs_unless_told_to_make_all(wing, cases):
    options = {"effort": "low"} | ({"cases": cases} if cases else {})
    change = {"algorithm": "auto", "options": options, "budget": 40, "cases": {"alpha": [2, 4, 8, 12]}}
    session = r2service.local().create_session(wing | change | {"objectives": {"lift": "maximize"}})
    run(session)
    designs = session.designs()
    assert 4 < session.best().params["span"] <= 5 and session.status().done
    if cases:
        assert len(designs) == 10 and not designs.incomplete.any()
    else:
        assert len(designs) > 15


def test_auto_finishes_the_best_design_first_when_a_case_is_added(wing):
    spec = wing | {"algorithm": "auto", "options": {"effort": "low"}, "objectives": {"drag": "minimize"}}
    session = r2service.local().create_session(spec)
    for span in (8, 3, 2, 4):
        add(session, span, "cruise", "climb")
    session.update(spec | {"cases": FLIGHT | {"dive": {"alpha": 1, "share": 0}}})
    run(session, 1)
    assert session.best().params == {"span": 2}
    assert session.ask()[0].params["span"] not in (8, 3, 4)


def test_an_added_case_leaves_designs_incomplete_and_the_promising_are_finished_first(client, wing):
    spec = wing | {"objectives": {"drag": "minimize"}}
    session = client.create_session(spec)
    for span in (8, 3, 2):
        add(session, span, "cruise", "climb")
    report = session.update(spec | {"cases": FLIGHT | {"dive": {"alpha": 1, "share": 0}}})
    assert (report.front_before, report.front_after, report.incomplete) == (1, 0, 3)
    run(session, 1)
    assert session.best().params == {"span": 2}
    assert session.ask()[0].params["span"] not in (8, 3)
    assert session.update(spec | {"cases": {"cruise": FLIGHT["cruise"]}}).front_after == 1
    assert session.best().outputs["drag"] == 4


def test_a_case_is_known_by_its_values(wing):
    session = r2service.local().create_session(wing)
    add(session, 2, "cruise", "climb")
    report = session.update(wing | {"cases": {"level": FLIGHT["cruise"], "climb": FLIGHT["climb"]}})
    assert report.front_after == 1 and "runs of cruise now count for level" in report.warnings[0]
    assert session.update(wing | {"cases": FLIGHT | {"climb": {"alpha": 14, "share": 0.2}}}).front_after == 0
    assert session.history()[1].params == {"span": 2, "alpha": 12, "share": 0.2, "case": "climb"}


def test_a_level_without_values_is_known_by_its_name(wing):
    plain = without(wing, "cases")
    session = r2service.local().create_session(plain)
    session.add([[2]], [fly({"span": 2, "alpha": 2})])
    levels = {"quick": {"cost": 1}, "full": {"cost": 9}}
    with pytest.raises(InvalidArgumentError, match=r"was = \{ fidelity ="):
        session.update(plain | {"fidelities": levels})
    assert session.update(plain | {"fidelities": levels | {"was": {"fidelity": "full"}}}).front_after == 1
    assert not session.update(plain | {"fidelities": levels}).changes
    assert session.update(plain | {"fidelities": {"finest": {"cost": 90}}}).front_after == 0


def test_a_fixed_variable_becomes_a_key_and_another_key_needs_its_earlier_value(client, wing):
    plain = without(wing, "cases")
    session = client.create_session(
        plain | {"variables": wing["variables"] | {"alpha": {"low": 2, "high": 2}}}
    )
    run(session, 2)
    with pytest.raises(InvalidArgumentError, match=r"was = \{ share ="):
        session.update(wing)
    session.update(wing | {"cases": FLIGHT | {"was": {"share": 0.8}}})
    assert [result.params["case"] for result in session.history()] == ["cruise"] * 2
    with pytest.raises(InvalidArgumentError, match="depend on alpha"):
        session.update(plain)


def test_only_the_truth_reaches_the_front_and_a_level_uses_its_share(client, wing):
    spec = without(wing, "cases") | {"fidelities": LEVELS, "budget": 2}
    session = client.create_session(spec)
    session.enqueue([{"span": 1 + n / 10, "fidelity": "coarse"} for n in range(20)] + [{"span": 1}])
    batch = session.ask(50)
    assert len(batch) == 21 and batch[0].params == {"span": 1, "cells": 10, "fidelity": "coarse"}
    session.fail(1, "diverged")
    session.tell(batch.ids[1:20], [{"drag": 1, "stress": math.nan}] * 19)
    assert (session.status().spent, session.status().failed, len(session.front())) == (1, 1, 0)
    session.update(spec | {"fidelities": LEVELS | {"coarse": {"cells": 10, "cost": 10}}})
    session.tell(21, fly({"span": 1, "alpha": 2}))
    assert (session.status().spent, session.status().done) == (2, True)
    assert (session.best().id, session.best().outputs["drag"]) == (1, 2)
    with pytest.raises(InvalidArgumentError, match="give the run's `fidelity`"):
        session.add([[3]], [fly({"span": 3, "alpha": 2})])


def test_a_rest_of_the_budget_that_pays_for_no_run_ends_the_session(wing):
    levels = {"coarse": {"cost": 2}, "fine": {"cost": 5}}
    session = r2service.local().create_session(without(wing, "cases") | {"fidelities": levels, "budget": 1})
    session.enqueue([{"span": span, "fidelity": "coarse"} for span in (1, 2, 3)])
    run(session, simulate=lambda p: {"drag": 1})
    assert (session.status().spent, session.status().done) == (0.8, True)
    session.set_budget(2)
    assert session.ask()[0].params["span"] == 3


def test_a_dropped_cheap_run_gives_back_its_share(wing):
    spec = without(wing, "cases") | {"fidelities": LEVELS, "budget": 1}
    session = r2service.local().create_session(spec)
    session.enqueue([{"span": 8, "fidelity": "coarse"}])
    session.release(session.ask().ids)
    session.update(spec | {"variables": {"span": {"low": 1, "high": 5}}})
    assert session.status().spent == 0 and len(session.ask(2)) == 1


def test_a_withdrawn_run_takes_its_design_off_the_front_until_it_is_made_again(client, wing):
    session = client.create_session(wing)
    add(session, 2, "cruise", "climb")
    session.withdraw(2, "wrong mesh", retry=True)
    assert len(session.front()) == 0
    run(session, 1)
    assert session.front().ids.tolist() == [1]


def test_under_noise_the_worst_case_is_of_estimates(wing):
    rng = np.random.default_rng(0)
    session = r2service.local().create_session(wing | {"noisy": True, "budget": 60})
    run(session, simulate=lambda p: {name: value + rng.normal(0, 0.5) for name, value in fly(p).items()})
    front = session.front()
    assert np.abs(front.objectives[:, 1] - (front.x[:, 0] + 2)).mean() < 0.25
    assert (front.errors > 0).all() and front[0].deciding["drag"] == "climb"


@pytest.mark.parametrize(
    "change, cause",
    [
        ({"cases": {"a": {"u": 1}, "b": {"v": 1}}}, "cases.b: u is missing; a has it"),
        ({"cases": {"a": {"u": 1}, "v": [1, 2]}}, "lists to combine or named cases, not both"),
        ({"cases": {"span": [1, 2]}}, "variables.span: the cases set span"),
        ({"cases": {"alpha": [1, 1.0]}}, "cases.alpha: holds 1 twice"),
        ({"cases": {"alpha": 3}}, "cases.alpha: expected a list"),
        ({"cases": {"alpha": [1, math.nan]}}, "cases.alpha.1: expected text, a finite number"),
        ({"cases": {key: list(range(1000)) for key in "abcdef"}}, "expected at most 1,000"),
        ({"derived": {"stall": "lift['clmb']"}}, "no case 'clmb'.*did you mean 'climb'"),
        ({"derived": {"a": "case_max(a)"}}, "derived.a: it depends on itself"),
        ({"cases": {}, "derived": {"fuel": "case_sum(drag)"}}, r"no \[cases\]"),
        ({"variables": {"span": {"low": 1, "high": 2, "when": "alpha > 3"}}}, "cannot use alpha"),
        ({"budget": 1}, "one design takes 2 runs"),
        ({"fidelities": {"a": {"cost": 2}, "b": {"cost": 2.0}}}, "fidelities.b.cost: a costs the same"),
        ({"fidelities": {"a": {"cells": 2}}}, "fidelities.a.cost: .* missing"),
        ({"fidelities": {"a": {"cost": 0}}}, "above 0, got 0"),
        ({"fidelities": {f"l{n}": {"cost": n + 1} for n in range(11)}}, "at most 10 entries"),
        ({"fidelities": {"a": {"cost": 1, "alpha": 3}}}, "alpha is already a column"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(wing, change, cause):
    with pytest.raises(InvalidArgumentError, match=cause):
        r2service.local().create_session(wing | change)


def test_the_names_are_reserved_only_beside_their_table(wing):
    variables = {"case": {"choices": ["a", "b"]}, "fidelity": {"low": 0, "high": 1}}
    session = r2service.local().create_session(without(wing, "cases") | {"variables": variables})
    assert set(session.ask()[0].params) == {"case", "fidelity"}
