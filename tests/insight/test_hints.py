"""Each hint appears when it is true, and stays away when it is not."""

import re
import shlex

import numpy as np
import pytest

from r2service._client import handle_of, table_rows
from r2service._insight.evidence import Evidence
from r2service._insight.hints import constraints, disagreement, failure_ranges, variables
from tests.support.studies import UNIT, noise, session_with, uniform


def hints(session, word):
    return [hint for hint in session.explain().hints if word in hint]


def evidence(session):
    """What the service would give. The hints that need no model can be had from it at next to no cost."""
    table, layout = session.history(), handle_of(session).layout
    on_front, failed = np.isin(table.ids, session.front().ids), table.status == "failed"
    return Evidence(
        layout.spec,
        layout.space,
        layout.columns,
        table.ids,
        table.x,
        table_rows(table).standing(),
        failed,
        on_front,
        len(table),
    )


def updated(session, **changes):
    session.update(session.spec.model_dump(exclude_defaults=True) | changes)
    return session


def trade_off(best_x1, variables=2, **spec):
    """A front along x0, whose designs have this x1."""
    x = uniform(50, variables)
    x[30:, 1] = best_x1
    loss = np.abs(x[:, 1] - best_x1) ** 2 * 30 + np.abs(x[:, 1] - best_x1) * (best_x1 in (0, 1))
    return session_with(x, {"f": x[:, 0] + loss, "g": 1 - x[:, 0] + loss}, **spec)


def test_a_front_at_a_bound_until_that_is_widened():
    session = trade_off(1, units={"x1": "mm"})
    [hint] = hints(session, "bound")
    assert re.match(r"Most of the front sits at the upper bound of x1 \(1 mm, 2\d of \d\d designs\)\.", hint)
    assert hint.endswith("widen `variables.x1.high` and run `r2service update SPEC`.")
    wider = {"x0": UNIT, "x1": {"low": 0, "high": 2}}
    assert variables.at_bounds(evidence(updated(session, variables=wider)), ()) == []
    assert "lower bound of x1" in variables.at_bounds(evidence(trade_off(0)), ())[0]
    assert variables.at_bounds(evidence(trade_off(0.9)), ()) == []


def test_no_bound_is_blamed_for_a_variable_that_is_idle_inactive_or_has_two_values():
    x = np.c_[np.arange(40) % 2, uniform(40, 3)]
    x[0] = [0, 0, 0.5, 1]
    kinds = {"fins": {"low": 0, "high": 1, "type": "int"}, "height": UNIT | {"when": "fins > 0"}}
    f = x[:, 0] * (1 + x[:, 1]) + 3 * (x[:, 2] - 0.5) ** 2
    session = session_with(x, {"f": f}, variables=kinds | {"width": UNIT, "paint": UNIT})
    assert hints(session, "bound") == []
    assert "The best design sits at the upper bound of paint" in variables.at_bounds(evidence(session), ())[0]


def test_a_variable_that_changes_nothing_until_it_is_fixed():
    x = uniform(50, 4)
    session = session_with(x, {"f": np.sin(3 * x[:, 0]) + 0.03 * x[:, 1], "g": x[:, 0] * x[:, 2]})
    [hint] = hints(session, "nothing")
    assert hint.startswith("x3 changes nothing that the results show: it has at most 0.01% ")
    fixed = dict.fromkeys(["x0", "x1", "x2"], UNIT) | {"x3": {"low": 0.5, "high": 0.5}}
    assert hints(updated(session, variables=fixed), "nothing") == []


def test_a_variable_is_not_idle_if_a_constraint_failures_or_an_unknown_output_depend_on_it():
    x = uniform(40, 2)
    f = np.sin(3 * x[:, 0])
    assert hints(session_with(x, {"f": f + 0.02 * noise(40)}, noisy=True), "x1 changes nothing")
    assert not hints(session_with(x, {"f": f}, constraints={"fits": "x0 + x1 <= 1.9"}), "nothing")
    assert not hints(session_with(x, {"f": np.where(x[:, 1] > 0.7, np.nan, f)}), "nothing")
    assert not hints(session_with(x, {"f": f, "g": np.sin(900 * x[:, 1])}), "nothing")


def limited(stress, limit, seed=0, count=200):
    x = uniform(count, 3, seed)
    outputs = {"f": x[:, 0] + x[:, 1], "g": 1 - x[:, 0] + x[:, 1], "stress": stress(x)}
    return session_with(x, outputs, constraints={"stress": {"max": limit}}, units={"stress": "Pa"})


def test_a_constraint_that_holds_the_front_back_until_it_is_relaxed():
    session = limited(lambda x: 1 - x[:, 1], 0.7)
    [hint] = hints(session, "constraint")
    assert hint.startswith("The constraint stress (max 0.7 Pa) holds the front back: ")
    assert re.search(r"\d+ results that break only this constraint would beat \d+% of it", hint)
    assert "relax `constraints.stress` and run `r2service update SPEC`" in hint
    assert constraints.holding_back(evidence(updated(session, constraints={"stress": {"max": 1}}))) == []


@pytest.mark.parametrize("stress", [lambda x: x[:, 1], lambda x: x[:, 2], lambda x: 1.0 * (x[:, 2] > 0.7)])
def test_a_constraint_that_is_often_broken_but_not_by_better_designs_holds_nothing_back(stress):
    assert [
        hint for seed in range(8) for hint in constraints.holding_back(evidence(limited(stress, 0.7, seed)))
    ] == []


def test_a_constraint_on_variables_holds_the_front_back_if_that_lies_on_it():
    x = 0.5 * uniform(50, 2)
    x[30:] = np.c_[np.linspace(0, 1, 20), 1 - np.linspace(0, 1, 20)]
    rules = {"fits": "x0 + x1 <= 1", "loose": "x0 - x1 <= 3"}
    [hint] = constraints.holding_back(
        evidence(session_with(x, {"f": -x[:, 0], "g": -x[:, 1]}, constraints=rules))
    )
    assert re.match(
        r"The constraint fits \(x0 \+ x1 <= 1\) holds the front back: 2\d of its 2\d designs", hint
    )
    assert not constraints.holding_back(
        evidence(session_with(x, {"f": x[:, 0] + x[:, 1]}, constraints=rules))
    )


def test_a_constraint_that_is_never_met():
    session = limited(lambda x: 2 + np.arange(len(x))[::-1], 1.5, count=20)
    [hint] = hints(session, "constraint")
    assert "stress (max 1.5 Pa) is never met in 20 results. The closest is result 20, with 2 Pa." in hint
    assert constraints.never_met(evidence(updated(session, constraints={"stress": {"max": 2}}))) == []
    assert constraints.never_met(evidence(limited(lambda x: 2 + x[:, 0], 1.5, count=3))) == []


def test_constraints_that_are_never_met_together():
    x = np.linspace(0, 1, 11)[:, None]
    rules = {"low": {"max": 0.25}, "high": {"min": 0.55}, "easy": {"max": 9}}
    session = session_with(x, dict.fromkeys(["f", *rules], x[:, 0]), constraints=rules)
    [hint] = constraints.never_met(evidence(session))
    assert "never met together: of 11 results, 3 meet low and 5 meet high." in hint


def failing(where, value=np.nan, count=100, seed=0, **spec):
    x = uniform(count, 4, seed).round(2)
    return session_with(x, {"f": np.where(where(x), value, x[:, 0])}, **spec)


@pytest.mark.parametrize(
    ("where", "value", "words"),
    [
        (
            lambda x: x[:, 1] > 0.8,
            np.nan,
            [r"x1 is at least 0\.8\d?: (\d+) of \1 results failed there, and 0 of"],
        ),
        (lambda x: x[:, 2] < 0.2, 1e30, [r"x2 is at most 0\.1\d: "]),
        (lambda x: abs(x[:, 3] - 0.5) < 0.1, np.nan, [r"x3 is from 0\.4\d? to 0\.[56]\d?: "]),
        (lambda x: (x[:, 1] > 0.75) | (x[:, 2] < 0.15), np.nan, ["x1 is at least", "x2 is at most"]),
        (lambda x: (x[:, 1] > 0.7) ^ (noise(len(x)) > 1.3), np.nan, ["x1 is "]),
    ],
)
def test_failures_that_gather_in_a_range(where, value, words):
    found = failure_ranges.gathering(evidence(failing(where, value)))
    assert len(found) == len(words)
    assert all(re.search(pattern, hint) for pattern, (_, hint) in zip(words, found, strict=True))


def test_failures_in_one_choice_until_it_is_taken_out():
    x = np.c_[uniform(30, 1), np.arange(30) % 3]
    kinds = {"a": UNIT, "the mesh": {"choices": ["fine", "coarse", "mixed"]}}
    session = session_with(x, {"f": np.where(x[:, 1] == 1, np.nan, x[:, 0])}, variables=kinds)
    [hint] = hints(session, "Failures")
    assert "the mesh is 'coarse': 10 of 10 results" in hint and '`variables."the mesh"`' in hint
    kinds["the mesh"] = {"choices": ["fine", "mixed"]}
    assert hints(updated(session, variables=kinds), "Failures") == []


@pytest.mark.parametrize(("count", "threshold"), [(30, 0.5), (100, 1), (100, -0.5), (600, 1.5)])
def test_failures_at_random_gather_nowhere(count, threshold):
    for seed in range(10):
        session = failing(lambda x, seed=seed: noise(len(x), seed + 50) > threshold, count=count, seed=seed)
        assert failure_ranges.gathering(evidence(session)) == []


def repeated(second, **spec):
    return session_with(
        [[0.1], [0.5], [0.9], [0.5]],
        {"f": [1, 2, 3, second], "seconds": [1, 2, 3, 4]},
        outputs=["seconds"],
        **spec,
    )


def test_repeats_that_disagree_until_the_spec_is_noisy():
    session = repeated(2.5)
    [hint] = hints(session, "noisy")
    assert "1 of 1 repeated designs: f is 2 in result 2 and 2.5 in result 4." in hint
    assert hints(updated(session, noisy=True), "noisy") == []
    assert [disagreement.disagreeing(evidence(repeated(value))) for value in (2, 2 + 1e-9, np.nan, 1e30)] == [
        []
    ] * 4


@pytest.mark.parametrize("name", ["it's $(mine); ok", "--help"])
def test_a_command_passes_any_name_through_a_shell(name):
    [hint] = disagreement.disagreeing(evidence(repeated(2.5, name=name)))
    words = shlex.split(re.search("`(r2service withdraw .*)`", hint)[1])
    assert words[2:] == (
        ["--reason", "TEXT", "--", name, "ID"] if name[0] == "-" else [name, "ID", "--reason", "TEXT"]
    )
