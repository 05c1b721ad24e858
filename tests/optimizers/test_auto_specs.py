"""`auto` makes use of what a spec says."""

import numpy as np
import pytest

import r2service
from r2service._optimizers.auto.tuning import default_level

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def run(simulate, variables, evaluations, size=2, **spec):
    """`simulate` takes a candidate's variables and returns its outputs. Return the history and the front."""
    box = {name: {"low": 0, "high": 1} for name in variables}
    spec = {
        "name": "s",
        "seed": 1,
        "budget": evaluations,
        "variables": box,
        "options": {"effort": "low"},
    } | spec
    with r2service.local() as client:
        session = client.create_session(spec)
        while len(batch := session.ask(size)):
            session.tell(batch.ids, [simulate(*x) for x in batch.x])
        return session.history(), session.front()


@pytest.mark.parametrize("through_a_formula", [False, True])
def test_a_band_of_a_hundredth_of_an_outputs_range_is_found_and_kept_to(through_a_formula):
    def simulate(a, b, c):
        return {"f": a + (c - 0.3) ** 2, "h": 1 - a + c**2, "w": np.sin(2 * a) + 2 * b**2}

    band = {"constraints": {"w": {"min": 1.5, "max": 1.53}}}
    if through_a_formula:
        band = {"outputs": ["w"], "constraints": {"band": "2.25 <= w^2 <= 2.34"}}
    history, _ = run(simulate, "abc", 40, objectives={"f": "min", "h": "min"}, **band)
    assert history.feasible[20:].mean() >= 0.7


def test_evaluations_are_spent_inside_a_limit_on_an_objective():
    def simulate(a, b):
        return {"f": a + (b - 0.3) ** 2, "h": a - (b - 0.3) ** 2}

    limits = {"f": {"max": 0.3}, "h": {"min": 0.2}}
    history, _ = run(simulate, "ab", 30, objectives={"f": "min", "h": "max"}, constraints=limits)
    assert history.feasible[10:].mean() >= 0.8


def test_smooth_outputs_are_pushed_through_a_rough_formula():
    derived = {"misfit": "abs(p - 0.9) + abs(q - 0.1) + 0.1 * abs(sin(40 * (p - 0.9)))"}
    _, front = run(
        lambda a, b: {"p": a + b, "q": a - b**2},
        "ab",
        16,
        size=1,
        outputs=["p", "q"],
        derived=derived,
        objectives={"misfit": "min"},
    )
    assert front.objectives.min() < 0.01


def test_a_formula_of_variables_is_exact_and_needs_no_learning():
    derived = {"cost": "abs(a - 0.31) + abs(b - 0.62) + abs(c - 0.17)"}
    _, front = run(
        lambda *x: {"y": 0}, "abc", 10, 1, outputs=["y"], derived=derived, objectives={"cost": "min"}
    )
    assert front.objectives.min() < 0.01


def test_the_best_mixture_is_found_on_the_edge_of_a_curved_constraint():
    history, front = run(
        lambda a, b, c: {"f": -a - 2 * b},
        "abc",
        16,
        objectives={"f": "min"},
        constraints={"whole": "a + b + c == 1", "disc": "a^2 + b^2 <= 0.25"},
    )
    assert history.feasible.all()
    assert front.objectives.min() == pytest.approx(-(5**0.5) / 2, abs=2e-3)


def test_under_noise_the_search_closes_in_on_the_true_optimum():
    noise = np.random.default_rng(0)
    history, _ = run(
        lambda a, b: {"f": (a - 0.3) ** 2 + (b - 0.7) ** 2 + 0.05 * noise.normal()},
        "ab",
        60,
        size=4,
        objectives={"f": "min"},
        noisy=True,
    )
    assert np.median(((history.x[40:] - [0.3, 0.7]) ** 2).sum(axis=1)) < 0.02


def test_effort_changes_the_search_and_an_unknown_one_is_refused():
    def points(**options):
        return run(lambda a, b: {"f": a * b - a}, "ab", 7, 1, objectives={"f": "min"}, options=options)[0].x

    assert np.array_equal(points(), points(effort="high"))
    assert not np.array_equal(points(effort="low"), points(effort="high"))
    with pytest.raises(r2service.InvalidArgumentError, match="effort"):
        points(effort="most")


def test_the_default_effort_falls_with_the_budget_and_the_history():
    assert [default_level(None, results, 10) for results in (0, 400, 5000)] == ["high", "medium", "low"]
    assert [default_level(budget, 0, 10) for budget in (100, 10_000)] == ["high", "low"]
