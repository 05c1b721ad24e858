"""Curves in `predict`, `explain` and `auto`; and studies with no objective."""

import re

import numpy as np
import pytest

import r2service
from r2service._insight.misfits import residuals
from r2service._spec.clauses import analysed
from r2service._spec.formulas import value

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

T = np.linspace(0, 4, 80)
NOISE = 0.01 * np.random.default_rng(1).standard_normal(len(T))


def decay(p):
    return {"heat": p["size"] * p.get("power", 1) * np.exp(-p["rate"] * T) + p["rest"]}


TRUTH = {"size": 1.3, "rate": 0.8, "rest": 0.2}


def fit(name, **more):
    return {
        "name": name,
        "seed": 1,
        "variables": {
            "size": {"low": 0.5, "high": 3},
            "rate": {"low": 0.2, "high": 2},
            "rest": {"low": -1, "high": 1},
        },
        "data": {"time": T.tolist(), "seen": (decay(TRUTH)["heat"] + NOISE).tolist()},
        "curves": {"heat": "time"},
        "derived": {"misfit": "rms(heat - seen)"},
        "objectives": {"misfit": "minimize"},
    } | more


def run(session, count, simulate=decay):
    for _ in range(count):
        [candidate] = session.ask()
        session.tell(candidate.id, simulate(candidate.params))
    return session


def coded(session):
    explanation = session.explain()
    return dict(zip(explanation.hint_codes, explanation.hints, strict=True))


def ranges(session):
    found = re.findall(r"(\w+) from (\S+) to (\S+)[,.](?: |$)", coded(session)["fit_range"])
    return {name: (float(low), float(high)) for name, low, high in found}


@pytest.mark.parametrize("formula", ["rms(heat - seen)", "sum((heat - seen)^2)"])
def test_a_fit_reaches_the_noise_in_few_runs_and_its_ranges_hold_the_truth(name, formula):
    session = run(r2service.local().create_session(fit(name, derived={"misfit": formula})), 18)
    assert np.std(decay(session.best().params)["heat"] - decay(TRUTH)["heat"] - NOISE) < 1.05 * NOISE.std()
    for variable, (low, high) in ranges(session).items():
        assert low < TRUTH[variable] < high < low + 0.1
    assert len(ranges(session)) == 3 and "fit_unfixed" not in coded(session)


def test_constants_of_which_only_the_product_matters_are_not_fixed(name):
    spec = fit(name)
    spec["variables"]["power"] = {"low": 0.5, "high": 2}
    session = run(r2service.local().create_session(spec), 24)
    assert coded(session)["fit_unfixed"].startswith("The data do not fix size and power,")


def test_one_curve_for_each_case_is_fitted(name):
    cases = {"low": {"power": 1}, "high": {"power": 3}}
    seen = {case: (decay(TRUTH | values)["heat"] + NOISE).tolist() for case, values in cases.items()}
    derived = {"misfit": "case_mean(rms(heat - seen))"}
    spec = fit(name, cases=cases, data={"time": T.tolist(), "seen": seen}, derived=derived)
    session = run(r2service.local().create_session(spec), 36)
    assert session.best().outputs["misfit"] < 1.05 * NOISE.std()
    assert all(low < TRUTH[v] < high < low + 0.1 for v, (low, high) in ranges(session).items())
    prediction = session.predict([TRUTH | {"case": "high"}])
    assert prediction.mean["heat"][0] == pytest.approx(decay(TRUTH | cases["high"])["heat"], abs=0.02)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_sample_with_no_objective_gives_curves_with_honest_errors(client, name, noisy):
    derived = {"average": "mean(heat)", "gap": "heat - seen"}
    spec = fit(name, objectives={}, derived=derived, sample={"method": "lhs", "count": 24}, noisy=noisy)
    session = run(client.create_session(spec), 24)
    x = np.random.default_rng(2).uniform([0.5, 0.2, -1], [3, 2, 1], (40, 3))
    true = np.array([decay(dict(zip(TRUTH, row, strict=True)))["heat"] for row in x])
    prediction, explanation = session.predict(x), session.explain()
    mean, std = prediction.mean, prediction.std
    assert list(mean) == list(explanation.accuracy) == ["heat", "average", "gap"]
    assert mean["heat"].shape == std["gap"].shape == (40, 80) and np.std(mean["heat"] - true) < 0.03
    assert np.mean(np.abs(mean["heat"] - true) < 2 * std["heat"]) > 0.8 and np.median(std["heat"]) < 0.05
    assert np.mean(np.abs(mean["average"] - true.mean(axis=1)) < 2 * std["average"]) > 0.75
    assert explanation.accuracy["heat"] > 0.98
    assert max(explanation.importance["heat"].items(), key=lambda pair: pair[1])[0] == "rest"


@pytest.mark.parametrize("conditions", [{}, {"cases": {"power": [1, 2]}}])
def test_a_limit_on_every_entry_is_searched_and_explained_from_the_first_result(name, conditions):
    spec = fit(
        name, objectives={"size": "maximize"}, derived={}, constraints={"heat": {"max": 2}}, **conditions
    )
    session = run(r2service.local().create_session(spec | {"options": {"effort": "low"}}), 1)
    assert "heat" in coded(session)["model_few_results"]
    run(session, 19)
    best = session.best().params
    assert best["size"] > (1.3 if conditions else 2.8)
    assert session.predict([best]).mean["heat"].max() <= 2
    assert list(session.explain().accuracy) == ["size", "heat"]


@pytest.mark.parametrize(
    ("derived", "expected"),
    [
        ({"misfit": "sum(time * (heat - seen)^2 / 4)"}, np.sqrt(T) / 2),
        ({"squares": "(heat - seen)^2", "misfit": "sqrt(mean(squares))"}, T * 0 + 1),
        ({"misfit": "max(abs(heat - seen))"}, T * 0 + 1),
        ({"misfit": "sum(heat * seen)"}, None),
        ({"misfit": "rms(heat)", "gap": "heat - seen"}, None),
    ],
)
def test_a_misfits_residuals_are_read_from_its_formula(derived, expected):
    spec = r2service.SessionSpec(**fit("fit", derived=derived))
    relations, _ = analysed(spec)
    columns = relations.evaluate(np.ones((1, 3)), np.array([spec.data["seen"]]) + 1)
    found = [value(node, columns, {})[:, 0] for node in residuals(relations, "misfit")]
    assert found == ([] if expected is None else [pytest.approx(expected)])
