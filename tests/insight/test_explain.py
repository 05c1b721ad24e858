from itertools import product

import numpy as np
import pytest

from r2service._insight import cross_validation
from r2service._insight.answers import Explanation, advice
from r2service._insight.output_models import MODELLED
from tests.support.studies import UNIT, ishigami, noise, session_with, uniform


def shares(explanation, name):
    return list(explanation.importance[name].values())


def test_importances_are_the_total_sobol_indices_of_the_ishigami_function():
    x = uniform(150, 4)
    found = session_with(x, {"f": ishigami(x)}).explain()
    totals = np.array([0.5576, 0.4424, 0.2437, 0])
    assert shares(found, "f") == pytest.approx(totals / totals.sum(), abs=0.05)
    assert sum(shares(found, "f")) == pytest.approx(1)
    held = found.held_out["f"]
    assert held.observed == ishigami(x)[np.array(held.ids) - 1].tolist()
    errors = np.subtract(held.observed, held.predicted)
    assert 0.95 < found.accuracy["f"] == pytest.approx(1 - np.mean(errors**2) / np.var(held.observed))


@pytest.mark.parametrize(
    ("variables", "constraints", "formula", "expected"),
    [
        # Only a thin strip of b is allowed.
        ({"a": UNIT, "b": UNIT}, {"thin": "b <= 0.1"}, "a + 10 * b", [0.5, 0.5]),
        # Given the other, each is uniform on what the triangle leaves it.
        ({"a": UNIT, "b": UNIT}, {"fits": "a + b <= 1"}, "2 * a + b", [0.8, 0.2]),
        # Half of the designs have b held at 0: the effects are 1/12 and 1/24.
        ({"a": {"choices": [0, 1]}, "b": UNIT | {"when": "a == 1"}}, {}, "b", [2 / 3, 1 / 3]),
        ({"a": UNIT, "b": {"low": 1, "high": 1}}, {}, "a * b", [1, 0]),
    ],
)
def test_importances_are_over_the_allowed_designs(variables, constraints, formula, expected):
    spec = {"variables": variables, "constraints": constraints, "derived": {"d": formula}}
    found = session_with(np.empty((0, 2)), {"f": []}, **spec).explain()
    assert shares(found, "d") == pytest.approx(expected, abs=0.05)
    assert found.accuracy == {"d": 1.0}


def test_in_a_mixture_the_other_fractions_give_way():
    x = np.random.default_rng(0).dirichlet(np.ones(3), 40)
    found = session_with(x, {"f": x[:, 0] ** 2}, constraints={"whole": "x0 + x1 + x2 == 1"}).explain()
    first, *others = shares(found, "f")
    assert first > 0.5 and others[0] == pytest.approx(others[1], abs=0.07)


@pytest.mark.parametrize(("count", "variables", "noisy"), [(30, 12, False), (60, 3, True), (320, 5, False)])
def test_pure_noise_is_called_unpredictable(count, variables, noisy):
    x = uniform(count, variables)
    found = session_with(x, {"hiss": noise(count)}, noisy=noisy).explain()
    assert found.accuracy["hiss"] < 0.2 and found.importance == {}
    assert any("hiss" in hint and "unpredictable" in hint for hint in found.hints)


def test_replicates_are_held_out_together():
    x, f = uniform(30, 3).repeat(4, axis=0), noise(30).repeat(4)
    assert session_with(x, {"f": f}).explain().accuracy["f"] < 0.2


def test_a_poor_model_gives_no_importances_and_spares_the_others():
    x = uniform(120, 2)
    found = session_with(x, {"rough": x[:, 0] + 0.25 * noise(120), "fine": x @ [1, 2], "flat": 7.0}).explain()
    assert list(found.importance) == ["fine"]
    assert 0.3 < found.accuracy["rough"] < 0.8 and "flat" not in found.accuracy
    assert "The model of rough (R² 0." in found.hints[-2]
    assert found.hints[-1] == "Every result has the same flat."


def test_few_results_give_no_importances():
    x = uniform(14, 8)
    found = session_with(x, {"f": x[:, 0]}).explain()
    assert found.importance == {}
    assert found.hints[-1] == "There are too few results to model f: that takes 16 different designs."


def test_results_in_one_corner_or_with_one_value_of_a_variable_give_no_importances():
    x = 0.2 * uniform(40, 3)
    found = session_with(x, {"f": np.sin(25 * x[:, 0] * (1 + x[:, 1])) + x[:, 2]}).explain()
    assert found.accuracy["f"] > 0.95 and found.importance == {}
    assert "cover too little of the space" in found.hints[-1]
    assert found.hint_codes[-1] == "model_coverage"

    x = np.c_[uniform(30, 1), np.zeros(30)]
    found = session_with(x, {"f": np.abs(x[:, 0] - 0.5) ** 2}).explain()
    assert found.importance == {}
    assert found.hints == ["No result varies x1, so there are no importances for f."]


def test_a_plan_that_spans_the_space_is_told_what_it_lacks_and_not_that_it_covers_too_little():
    def explained(x):
        return session_with(x, {"f": np.sin(4 * x[:, 0]) + 2 * x[:, 1] ** 2 * x[:, -1]}).explain()

    factorial = explained(np.array(list(product([0, 1], [0, 0.5, 1], np.linspace(0, 1, 4)))))
    assert factorial.hint_codes[-1] == "model_two_values" and "two values of x0." in factorial.hints[-1]

    rng = np.random.default_rng(0)
    hypercubes = [rng.permuted(np.tile(np.linspace(0, 1, 24), (4, 1)), axis=1).T for _ in range(6)]
    codes = {code for x in hypercubes for code in explained(x).hint_codes}
    assert "model_uncertain" in codes and "model_coverage" not in codes


def test_advice_is_told_from_notes_on_the_models_by_its_code():
    x = uniform(20, 2)
    name = "`r2service update`"  # in a note, this is still only an output's name
    values = {"f": x @ [1, 2], "load": x[:, 0], name: 1.0}
    found = session_with(x, values, outputs=[name], constraints={"load": {"max": -1}}).explain()
    assert found.hint_codes == ["never_met", "model_constant"]
    assert advice(found) == found.hints[:1]
    assert advice(Explanation({}, {}, found.hints, {})) == found.hints  # from a server that sends no codes


def test_the_work_is_bounded_in_results_and_in_outputs(monkeypatch):
    sizes, process = [], cross_validation.GaussianProcess
    monkeypatch.setattr(
        cross_validation,
        "GaussianProcess",
        lambda *given: sizes.append(len(given[1].encoded)) or process(*given),
    )
    x = uniform(25_000, 2)
    session = session_with(x[:0], {"f": []})
    session.add(x, np.c_[np.sin(3 * x[:, 0]) + x[:, 1] ** 2])
    found = session.explain()
    assert found.accuracy["f"] > 0.99 and len(found.held_out["f"].ids) == 200
    assert max(sizes) <= 700

    outputs = {f"y{i}": float(i) for i in range(MODELLED + 2)}
    found = session_with(x[:20], {"f": x[:20, 0], **outputs}, outputs=list(outputs)).explain()
    assert found.hints[-1] == "Only 40 measured outputs are modelled, which leaves out y39, y40 and y41."
    assert "f" in found.importance


def test_every_store_and_transport_gives_the_same_answers(client, name):
    x = uniform(20, 2)
    values = {"f": x @ [1, 2] + 0.01 * noise(20), "load": x[:, 0]}
    spec = {"name": name, "noisy": True, "derived": {"d": "f * x0"}, "constraints": {"load": {"max": -1}}}
    here, there = session_with(x, values, **spec), session_with(x, values, client=client, **spec)
    assert there.explain() == here.explain() and there.explain().hint_codes[0] == "never_met"
    found, expected = there.predict([[0.5, 1.5]]), here.predict([[0.5, 1.5]])
    assert repr(found) == repr(expected) and "outside the bounds" in found.warnings[0]


@pytest.mark.parametrize("noisy", [False, True])
def test_an_output_that_differs_in_one_result_only(noisy):
    found = session_with(uniform(20, 2), {"flag": np.arange(20.0) // 19}, noisy=noisy).explain()
    assert found.accuracy["flag"] < 0.2 and found.importance == {}


def test_an_output_that_a_search_keeps_at_its_floor_is_still_learnt():
    x = uniform(70, 4)
    x[10:, 0] = 0
    found = session_with(x, {"lift": 8 + 3 * x[:, 0]}).explain()
    assert found.accuracy["lift"] > 0.99 and found.importance["lift"]["x0"] > 0.99
