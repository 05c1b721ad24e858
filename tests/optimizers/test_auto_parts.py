"""The mathematics inside `auto`, against slow or exact versions."""

import moocore
import numpy as np
import pytest

from r2service._optimizers.auto.credit import SURROGATE, Credit
from r2service._optimizers.auto.hypervolume import Frame, gains, greedy
from r2service._optimizers.auto.inputs import Inputs
from r2service._optimizers.auto.process import Process
from r2service._optimizers.base import Domain
from r2service._optimizers.rays import Rays


def inputs_of(levels):
    """Every discrete variable is a choice."""
    levels = np.array(levels)
    return Inputs(Domain(levels, levels > 0, 1, 0, lambda x: x))


def fitted(inputs, x, y):
    model = Process(inputs, inputs.encode(x), y, constraint=False)
    model.fit(model.tuned(model.tuned(inputs.prior)))
    return model


def predicted(model, inputs, x):
    encoded = inputs.encode(x)
    return model.predict(encoded, inputs.terms(encoded))[0]


@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
def test_rays_measure_hypervolume(objectives):
    rng = np.random.default_rng(0)
    heights = 0.1 + 0.9 * rng.random((30, objectives))
    rays = Rays(8192, objectives, rng)
    share = rays.utilities(heights).max(axis=0).mean() / rays.utilities(np.ones((1, objectives))).mean()
    assert share == pytest.approx(moocore.hypervolume(-heights, ref=np.zeros(objectives)), rel=0.02)


def test_greedy_choices_each_gain_nearly_the_most():
    rng = np.random.default_rng(0)
    u = Rays(512, 3, rng).utilities(rng.dirichlet(np.ones(3), 80))
    best = np.zeros(512, dtype=np.float32)
    chosen = greedy(u, best, np.ones(80), 20)
    assert len(chosen) == 20
    for i in chosen:
        assert gains(u, best)[i] >= 0.89 * gains(u, best).max()
        best = np.maximum(best, u[i])


def test_frame_ignores_points_that_give_up_much_for_nothing():
    line = np.linspace(0, 1, 50)
    front = np.vstack([np.column_stack([line, 1 - line]), [[-1e-6, 1e3], [-2e-6, 1e7]]])
    assert Frame.around(front, front).width == pytest.approx([1, 1], abs=0.05)


def test_heights_keep_the_order_of_values_far_past_the_nadir():
    heights = Frame(np.zeros(1), np.ones(1)).heights(np.array([[-1], [0], [1], [2], [1e3], [1e20]]))[:, 0]
    assert (np.diff(heights) < 0).all()
    assert heights[-1] > 0


def test_likelihood_gradient_matches_differences():
    rng = np.random.default_rng(0)
    inputs, x = inputs_of([0, 3, 0]), rng.random((25, 3))
    model = Process(inputs, inputs.encode(x), np.exp(x.sum(axis=1)), constraint=False)
    settings = inputs.prior + rng.normal(0, 0.5, len(inputs.prior))
    steps = 1e-5 * np.eye(len(settings))
    differences = [(model._cost(settings + h)[0] - model._cost(settings - h)[0]) / 2e-5 for h in steps]
    assert model._cost(settings)[1] == pytest.approx(differences, abs=1e-4)


def test_mean_gradient_matches_differences():
    rng = np.random.default_rng(0)
    inputs, x = inputs_of([0, 0, 3]), rng.random((40, 3))
    model = fitted(inputs, x, np.sin(9 * x[:, 0]) + x[:, 1] ** 2 * x[:, 0] + (x[:, 2] > 1 / 3))
    at = 0.1 + 0.8 * rng.random((5, 3))
    _, slopes = model.linearised(inputs.encode(at), inputs.terms(inputs.encode(at)))
    for i, h in enumerate(1e-3 * np.eye(3)[:2]):
        difference = (predicted(model, inputs, at + h) - predicted(model, inputs, at - h)) / 2e-3
        assert slopes[:, i] == pytest.approx(difference, abs=2e-3)


def test_a_steep_power_law_is_learnt_from_40_points():
    inputs, x = inputs_of([0, 0, 0]), np.random.default_rng(0).random((240, 3))
    y = (0.2 + x[:, 0]) / (0.1 + x[:, 1]) ** 3 / (0.3 + x[:, 2])
    model = fitted(inputs, x[:40], y[:40])
    assert np.median(np.abs(model.unwarped(predicted(model, inputs, x[40:])) / y[40:] - 1)) < 0.05


def test_a_floor_is_predicted_with_its_kink():
    inputs, x = inputs_of([0, 0]), np.random.default_rng(0).random((230, 2))
    y = np.maximum(x.sum(axis=1) - 1, 0)
    model = fitted(inputs, x[:30], y[:30])
    assert np.abs(model.unwarped(predicted(model, inputs, x[30:])) - y[30:]).max() < 0.01


def test_the_order_of_choices_does_not_change_a_model():
    rng = np.random.default_rng(0)
    inputs, choice, size = inputs_of([0, 5]), rng.integers(5, size=40), rng.random(40)
    y = (size * (1 + choice))[:25]
    means = []
    for listed in (choice, np.array([3, 0, 4, 1, 2])[choice]):
        x = np.column_stack([size, (listed + 0.5) / 5])
        model = Process(inputs, inputs.encode(x[:25]), y, constraint=False)
        model.fit(inputs.prior)
        means.append(predicted(model, inputs, x[25:]))
    assert means[0] == pytest.approx(means[1])


def test_effort_moves_to_the_source_that_gains_and_none_is_starved():
    credit, sources = Credit.empty(), np.arange(SURROGATE + 1)
    for step in range(10):
        keys = 100 * step + sources
        credit = credit.proposed(keys, sources).rewarded(keys, 1.0 * (sources == 2))
    shares = credit.shares(1000)
    assert shares.sum() == pytest.approx(1)
    assert shares[2] > 0.6
    assert shares.min() > 0
