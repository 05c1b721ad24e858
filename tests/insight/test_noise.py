"""The front of a noisy session is that of the designs' estimates."""

import numpy as np
import pytest

from r2service import indicators
from r2service._client import handle_of
from r2service._insight import noise as estimating
from r2service._optimizers.blas import one_thread
from tests.support.studies import noise, session_with, uniform


def noisy(x, values, **spec):
    return session_with(x, values, noisy=True, **spec)


def curved(x):
    """Its front runs from 0 to 1 in both objectives, where all but the first variable are 0.3."""
    loss = 2 * ((x[:, 1:] - 0.3) ** 2).sum(axis=1)
    return np.c_[x[:, 0] + loss, (1 - x[:, 0]) ** 2 + loss]


def test_the_front_is_truly_good_and_not_flattered():
    x = uniform(200, 3)
    x[60:, 1:] = 0.3 + (x[60:, 1:] - 0.5) * 0.3
    f, g = (curved(x) + 0.1 * noise((200, 2))).T
    front, lucky = noisy(x, {"f": f, "g": g}).front(), session_with(x, {"f": f, "g": g}).front()
    best = indicators.hypervolume(curved(np.c_[np.linspace(0, 1, 500), np.full((500, 2), 0.3)]), 1.1)
    assert (
        indicators.hypervolume(curved(front.x), 1.1)
        > 0.95 * best
        > indicators.hypervolume(curved(lucky.x), 1.1)
    )
    assert (
        abs(np.mean(curved(front.x) - front.objectives)) < 0.02 < np.mean(curved(lucky.x) - lucky.objectives)
    )
    assert np.mean(np.abs(curved(front.x) - front.objectives) < 2 * front.errors) > 0.8
    assert front.errors.mean() < 0.05


def test_noise_in_many_variables_is_not_taken_for_wiggles():
    x = uniform(320, 10)
    truth = x[:, :3].sum(axis=1)
    found = noisy(x, {"f": truth + 0.1 * noise(320)}).predict(x)
    assert np.std(found.mean["f"] - truth) < 0.04


@pytest.mark.parametrize("designs", [4, 40])
def test_replicates_count_by_their_mean_where_no_smooth_model_fits(designs):
    f = 2 * noise((designs, 1), seed=5) + noise((designs, 4))
    f[np.argsort(f.mean(axis=1))[1]] = f.mean(axis=1).min() + np.array([-5, 2, 2, 2.5])  # holds the luckiest
    front = noisy(uniform(designs, 3).repeat(4, axis=0), {"f": f.ravel()}).front()
    assert front.ids.tolist() == [4 * f.mean(axis=1).argmin() + 1]
    assert front.objectives[0, 0] == pytest.approx(f.mean(axis=1).min(), abs=front.errors[0, 0])
    assert 0.3 < front.errors[0, 0] < 1


def test_one_lucky_result_does_not_beat_many_good_ones():
    counts = np.array([1, 25, *[3] * 28])
    f = np.concatenate(
        [[-2.3], -2 + noise(25) - noise(25).mean(), noise(28, seed=7).repeat(3) / 2 + noise(84)]
    )
    assert noisy(uniform(30, 3).repeat(counts, axis=0), {"f": f}).best().id == 2


def test_one_result_is_its_own_estimate_with_an_unknown_error():
    session = noisy([[0.5]], {"f": [3.0]})
    assert session.front().objectives.tolist() == [[3]] and np.isnan(session.front().errors).all()
    session.add([[0.5]], [[4.0]])
    assert (session.front().objectives.tolist(), session.front().errors.tolist()) == ([[3.5]], [[0.5]])


def test_errors_pass_through_formulas_and_exact_objectives_have_none():
    front = noisy(
        [[0.5], [0.5]],
        {"y": [3.0, 4.0]},
        outputs=["y"],
        derived={"f": "10 * y", "size": "2 * x0"},
        objectives={"f": "minimize", "size": "minimize"},
    ).front()
    assert (front.objectives[0], front.errors[0]) == (pytest.approx([35, 1]), pytest.approx([5, 0]))


def test_feasibility_is_judged_by_estimates_but_flags_and_floors_stand():
    x = np.linspace(0, 1, 60)[:, None]
    load = x[:, 0] + 0.03 * noise(60)
    load[50] = 0.49  # luck
    assert noisy(x, {"f": -x[:, 0], "load": load}, constraints={"load": {"max": 0.5}}).front().x < 0.55
    for excess in (1.0 * (x[:, 0] > 0.5), np.maximum(x[:, 0] - 0.5, 0)):
        session = noisy(x, {"f": -x[:, 0], "excess": excess}, constraints={"excess": {"max": 0}})
        assert session.front().ids.tolist() == [30]


@pytest.mark.parametrize("wrong", [1e30, -1e30, np.nan])
def test_a_penalty_or_failure_among_replicates_does_no_harm(wrong):
    front = noisy([[0.1], [0.1], [0.1], [0.9], [0.9]], {"f": [wrong, 1, 2, 5, 6]}).front()
    assert (front.ids.tolist(), front.objectives.tolist()) == ([2], [[1.5]])


def test_of_very_many_designs_only_contenders_are_estimated(monkeypatch):
    monkeypatch.setattr(estimating, "_CONTENDERS", 400)
    x = uniform(5000, 2)
    x[0] = 0.9
    f, g = (curved(x) + 0.1 * noise((5000, 2))).T
    session = noisy(x, {"f": f, "g": g}, baseline={"x0": 0.9, "x1": 0.9})
    layout, front = handle_of(session).layout, session.front()
    with one_thread:
        estimates, _ = estimating.estimates(layout.spec, layout.space, layout.columns, x, np.c_[f, g])
    assert 200 < np.isfinite(estimates[:, 0]).sum() <= 401
    assert abs(np.mean(curved(front.x) - front.objectives)) < 0.02
    assert handle_of(session).best({}, {})[1][0].outputs["f"] == pytest.approx(curved(x)[0, 0], abs=0.06)


STEPS = np.linspace(0, 1, 41)
CRACKS = np.abs(np.arange(41.0) - 13)  # 0 at one design only


@pytest.mark.parametrize(
    ("count", "spec", "meeting"),
    [
        (CRACKS, {"constraints": {"n": {"max": 0}}}, [0]),
        (-CRACKS, {"constraints": {"n": {"min": 0}}}, [0]),
        (
            CRACKS // 4,
            {"constraints": {"n": {"max": 0}}, "objectives": {"f": "minimize", "n": "minimize"}},
            [0],
        ),
        (np.floor(6 * STEPS), {"constraints": {"n": {"min": 3, "max": 3}}}, [3]),
        (CRACKS, {"outputs": ["n"], "derived": {"m": "2 * n + 1"}, "constraints": {"m": {"max": 1}}}, [0]),
    ],
)
def test_a_count_that_meets_its_limit_exactly_is_not_smoothed_off_it(count, spec, meeting):
    f = STEPS + 0.1 * noise(41)
    front = noisy(STEPS[:, None], {"f": f, "n": count}, **spec).front()
    assert np.unique(count[front.ids - 1]).tolist() == meeting
    assert [result.outputs["n"] for result in front] == count[front.ids - 1].tolist()
    assert not np.isin(front.objectives[:, 0], f).any()  # the noisy output is still estimated
