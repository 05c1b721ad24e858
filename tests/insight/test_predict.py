import numpy as np
import pytest

import r2service
from tests.support.studies import UNIT, deflection, friedman, ishigami, noise, session_with, uniform


def coverage(prediction, name, truth):
    return np.mean(np.abs(prediction.mean[name] - truth) <= 2 * prediction.std[name])


@pytest.mark.parametrize(
    ("function", "variables", "count"), [(ishigami, 3, 120), (friedman, 8, 320), (deflection, 4, 90)]
)
def test_two_standard_deviations_cover_most_unseen_values_but_not_all(function, variables, count):
    x, unseen = uniform(count, variables), uniform(1000, variables, seed=2)
    prediction = session_with(x, {"f": function(x)}).predict(unseen)
    assert 0.85 <= coverage(prediction, "f", function(unseen)) <= 0.99
    assert np.std(prediction.mean["f"] - function(unseen)) < 0.15 * function(unseen).std()


def test_the_standard_deviation_leaves_noise_out():
    x, unseen = uniform(320, 5), uniform(500, 5, seed=2)
    prediction = session_with(x, {"f": friedman(x) + noise(320)}, noisy=True).predict(unseen)
    assert np.median(prediction.std["f"]) < 0.6
    assert coverage(prediction, "f", friedman(unseen)) >= 0.85


def test_results_crowded_at_the_optimum_do_not_spoil_predictions_elsewhere():
    x = np.vstack([uniform(20, 2), 0.3 + (uniform(40, 2, seed=1) - 0.5) * np.logspace(-1, -5, 40)[:, None]])

    def bowl(u):
        return np.cosh(3 * u[:, 0] - 0.9) + (u[:, 1] - 0.3) ** 2 - 1

    unseen = uniform(300, 2, seed=2)
    prediction = session_with(x, {"f": bowl(x)}).predict(unseen)
    assert np.std(prediction.mean["f"] - bowl(unseen)) < 0.05 * bowl(unseen).std()
    assert coverage(prediction, "f", bowl(unseen)) >= 0.85


def test_measured_outputs_are_pushed_through_formulas_and_those_of_variables_are_exact():
    x, unseen = uniform(60, 3), uniform(400, 3, seed=2)
    session = session_with(
        x,
        {"lift": 20 + ishigami(x), "drag": 1 + deflection(x)},
        outputs=["lift", "drag"],
        derived={"glide": "lift / drag", "area": "x0 * x1", "double": "2 * lift"},
        objectives={"glide": "maximize", "x2": "minimize"},
    )
    found = session.predict(unseen)
    assert list(found.mean) == list(found.std) == ["glide", "x2", "lift", "drag", "area", "double"]
    assert found.mean["glide"] == pytest.approx(found.mean["lift"] / found.mean["drag"])
    assert found.std["double"] == pytest.approx(2 * found.std["lift"])
    assert coverage(found, "glide", (20 + ishigami(unseen)) / (1 + deflection(unseen))) >= 0.85
    assert found.mean["area"].tolist() == (unseen[:, 0] * unseen[:, 1]).tolist()
    assert not found.std["area"].any() and not found.std["x2"].any()


def test_choices_logarithms_and_sizes_between_listed_values():
    rng = np.random.default_rng(0)
    x = np.c_[rng.integers(3, size=60), 10 ** rng.uniform(-3, 3, 60), rng.choice([10, 12, 16, 40], 60)]
    variables = {
        "alloy": {"choices": ["a", "b", "c"]},
        "rate": {"low": 1e-3, "high": 1e3, "log": True},
        "size": {"values": [10, 12, 16, 40]},
    }
    f = np.array([5, -3, 2])[x[:, 0].astype(int)] + np.log10(x[:, 1]) + x[:, 2] / 4
    found = session_with(x, {"f": f}, variables=variables).predict([{"alloy": "b", "rate": 0.01, "size": 20}])
    assert found.mean["f"] == pytest.approx([0], abs=0.05)
    assert found.warnings == []


def test_a_design_outside_the_bounds_not_allowed_or_far_from_all_results_says_so():
    x = 0.3 * uniform(30, 2)
    session = session_with(x, {"f": x @ [1, 2]}, units={"x0": "m"}, constraints={"fits": "x0 + x1 <= 1.5"})
    assert session.predict([[0.1, 0.2]]).warnings == []
    assert session.predict([[-0.01, 0.2]]).warnings == [
        "The design is outside the bounds, where models only extrapolate: x0 = -0.01 is below 0 m."
    ]
    assert session.predict([[0.1, 0.2], [0.7, 0.7], [0.9, 0.9]]).warnings == [
        "Row 3 is not allowed by fits.",
        "Rows 2 and 3 are far from all results, so the errors may be larger than stated.",
    ]
    beyond_reach = session.predict([[1e300, 0.2]])
    assert np.isnan(beyond_reach.mean["f"]).all() and "outside the bounds" in beyond_reach.warnings[0]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("count", [0, 1, 3, 8])
def test_few_results_are_said_to_be_few(count, noisy):
    x = uniform(count, 2)
    session = session_with(x, {"f": x @ [1, 2]}, derived={"sum": "x0 + x1"}, noisy=noisy)
    found = session.predict([[0.5, 0.25]])
    assert "too few results to model f" in found.warnings[-1]
    assert found.mean["sum"].tolist() == [0.75]
    assert np.isnan(found.mean["f"][0]) == (count == 0)
    assert np.isnan(found.std["f"][0]) if count < 2 else found.std["f"][0] > 0


def test_an_evaluated_design_is_predicted_as_its_result():
    x, f = uniform(20, 2), noise(20)
    found = session_with(x, {"f": f}).predict(x[:3])
    assert (found.mean["f"].tolist(), found.std["f"].tolist()) == (f[:3].tolist(), [0, 0, 0])


def test_failures_penalties_and_withdrawn_results_do_no_harm():
    x, unseen = uniform(90, 3), uniform(50, 3, seed=2)
    f, g = deflection(x), x[:, 0].copy()
    f[:5], f[5:8], g[8:11], f[8:12] = np.nan, -1e30, 1e30, 500
    session = session_with(x, {"f": f, "g": g})
    session.withdraw([12], "broken mesh")
    found, clean = session.predict(unseen), session_with(x[12:], {"f": f[12:], "g": g[12:]}).predict(unseen)
    assert found.mean["f"].tolist() == clean.mean["f"].tolist()


def test_results_outside_the_space_still_inform():
    x = uniform(40, 2)
    session = session_with(x, {"f": np.sin(2 * x[:, 0]) + x[:, 1]})
    variables = {"x0": {"low": 0.4, "high": 0.5}, "x1": {"low": 0.5, "high": 0.5}}
    session.update(session.spec.model_dump(exclude_defaults=True) | {"variables": variables})
    assert session.history().outside.all()
    assert session.predict([[0.45, 0.5]]).mean["f"] == pytest.approx([np.sin(0.9) + 0.5], abs=0.01)
    assert session.explain().importance == {"f": {"x0": 1.0, "x1": 0.0}}


@pytest.mark.parametrize("scale", [1e-300, 1e300])
def test_any_scale_gives_the_same_answers(scale):
    x = uniform(25, 2)
    session = session_with(x, {"f": scale * (1 + x @ [1, 2])})
    assert session.predict([[0.5, 0.5]]).mean["f"] / scale == pytest.approx([2.5], abs=1e-3)
    assert session.explain().importance["f"]["x1"] == pytest.approx(0.8, abs=0.05)


def test_predict_and_explain_leave_the_search_as_it_was():
    def search(curious):
        spec = {"name": "s", "seed": 3, "variables": {"a": UNIT, "b": UNIT}, "objectives": {"f": "minimize"}}
        session = r2service.local().create_session(spec | {"options": {"effort": "low"}})
        for _ in range(3):
            batch = session.ask(7)
            session.tell(batch.ids, np.c_[np.sin(5 * batch.x[:, 0]) + batch.x[:, 1]])
            if curious:
                session.predict(batch.x)
                session.explain()
        return session.history().x.tolist()

    assert search(curious=True) == search(curious=False)


@pytest.mark.parametrize(
    ("variable", "tried", "same", "other"),
    [
        (UNIT, 0.25, 0.25, 0.5),
        (UNIT, 0.25 + 1e-4 * noise(30), 0.25, 0.5),  # a setting that was only logged
        ({"low": 2, "high": 2}, 2, 2, 3),
        ({"choices": ["a", "b"]}, 0, 0, 1),
        ({"low": 1, "high": 1e6, "log": True}, 10, 10, 20),
    ],
)
def test_the_error_along_a_variable_that_the_results_do_not_vary_is_unknown(variable, tried, same, other):
    x = np.c_[uniform(30, 1), np.broadcast_to(tried, 30)]
    spec = {"variables": {"speed": UNIT, "load": variable}, "derived": {"twice": "2 * f", "v": "2 * speed"}}
    session = session_with(x, {"f": 5 + x[:, 0]}, **spec)
    found = session.predict([[0.5, same], [0.5, other]])
    for name in ("f", "twice"):
        assert found.std[name][0] < 0.1 and np.isnan(found.std[name][1])
    assert found.std["v"].tolist() == [0, 0]
    assert any(text.startswith("Row 2 is different in load,") for text in found.warnings)
    assert session.predict([[0.5, same]]).warnings == []


def test_a_variable_counts_as_varied_only_where_it_is_active_and_the_output_was_told():
    x = np.c_[np.arange(30) % 2, np.full(30, 0.7), uniform(30, 1)]
    variables = {"ribs": {"choices": [0, 1]}, "height": UNIT | {"when": "ribs == 1"}, "span": UNIT}
    session = session_with(x, {"f": x[:, 0] + x[:, 2]}, variables=variables)
    found = session.predict([[0, 0.2, 0.5], [1, 0.7, 0.5], [1, 0.2, 0.5]])
    assert np.isnan(found.std["f"]).tolist() == [False, False, True]

    x = uniform(30, 2)
    x[:15, 1] = 0.5
    extra = np.where(x[:, 1] == 0.5, x[:, 0], np.nan)
    found = session_with(x, {"f": x @ [1, 2], "extra": extra}, outputs=["extra"]).predict([[0.5, 0.8]])
    assert found.std["f"] < 0.1 and np.isnan(found.std["extra"])


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_a_wild_held_out_prediction_leaves_errors_on_the_scale_of_the_results(seed, noisy):
    line, corner = uniform(12, 1, seed), np.vstack([0.2 * uniform(7, 2, seed), [1, 1]])
    for x, f in [(line, 1.0 * (line[:, 0] > 0.5)), (corner, (corner[:, 0] + 0.01) ** -2)]:
        std = session_with(x, {"f": f}, noisy=noisy).predict(x + 0.003).std["f"]
        assert 0 < std.min() <= std.max() <= 2 * np.ptp(f)
