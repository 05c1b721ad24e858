"""The Gaussian process, with `auto`'s priors, against finite differences and known functions."""

import numpy as np
import pytest

from r2service._gp.fitting import MarginalLikelihood
from r2service._gp.gaussian_process import GaussianProcess
from r2service._gp.kernel import Kernel
from r2service._gp.warps import Observations
from r2service._optimizers.auto.column_models import search_priors


def fit(kernel, u, y):
    inputs, outputs = kernel.inputs(u), Observations(y)
    hyperparameters, _ = MarginalLikelihood(kernel, inputs, outputs, len(u)).fit([kernel.prior], 60)
    return GaussianProcess(kernel, inputs, outputs, hyperparameters)


def kernel_of(levels, noisy=False):
    """Every discrete variable is a choice."""
    return Kernel(np.array(levels), np.array(levels) > 0, search_priors(len(levels), noisy))


def test_likelihood_gradient_matches_differences():
    rng = np.random.default_rng(0)
    kernel, x = kernel_of([0, 3, 0]), 1.4 * rng.random((25, 3)) - [0.2, 0, 0.2]
    outputs = Observations(np.c_[np.exp(x.sum(axis=1)), x[:, 0] ** 2], counts=1.0 + np.arange(25) % 3)
    cost = MarginalLikelihood(kernel, kernel.inputs(x), outputs, 20).cost
    at = kernel.prior + rng.normal(0, 0.5, len(kernel.prior))
    differences = [(cost(at + h)[0] - cost(at - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(at))]
    assert cost(at)[1] == pytest.approx(differences, abs=1e-4)


def test_mean_gradient_matches_differences():
    rng = np.random.default_rng(0)
    kernel, x = kernel_of([0, 0, 3]), rng.random((40, 3))
    model = fit(kernel, x, np.c_[np.sin(9 * x[:, 0]) + x[:, 1] ** 2 * x[:, 0] + (x[:, 2] > 1 / 3), x[:, 1]])
    at = 0.1 + 0.8 * rng.random((5, 3))
    slopes = model.linearised(kernel.inputs(at), kernel.term_slopes(kernel.inputs(at).encoded), True)[2]
    for i, h in enumerate(1e-3 * np.eye(3)[:2]):
        difference = (model.mean(kernel.inputs(at + h)) - model.mean(kernel.inputs(at - h))) / 2e-3
        assert slopes[:, :, i] == pytest.approx(difference, abs=2e-3)


def test_a_steep_power_law_is_learnt_from_40_points():
    x = np.random.default_rng(0).random((240, 3))
    y = np.c_[(0.2 + x[:, 0]) / (0.1 + x[:, 1]) ** 3 / (0.3 + x[:, 2])]
    predicted, _ = fit(kernel_of([0, 0, 0]), x[:40], y[:40]).predict(x[40:])
    assert np.median(np.abs(predicted / y[40:] - 1)) < 0.05


def test_a_floor_is_predicted_with_its_kink():
    x = np.random.default_rng(0).random((230, 2))
    y = np.c_[np.maximum(x.sum(axis=1) - 1, 0)]
    assert np.abs(fit(kernel_of([0, 0]), x[:30], y[:30]).predict(x[30:])[0] - y[30:]).max() < 0.01


def test_noise_is_learnt_and_leaving_one_out_shows_it():
    rng = np.random.default_rng(0)
    x = rng.random((120, 2))
    truth = np.c_[np.sin(5 * x[:, 0]) + x[:, 1]]
    y = truth + rng.normal(0, 0.2, truth.shape)
    model = fit(kernel_of([0, 0], noisy=True), x, y)
    assert model.in_units(model.warped(truth), model.noise)[1].mean() == pytest.approx(0.2, rel=0.2)
    assert np.std(model.predict(x)[0] - truth) < 0.08
    assert np.std(model.unwarped(model.leave_one_out()[0]) - y) == pytest.approx(0.21, rel=0.15)


def test_the_order_of_choices_does_not_change_a_model():
    rng = np.random.default_rng(0)
    kernel, choice, size = kernel_of([0, 5]), rng.integers(5, size=40), rng.random(40)
    outputs, means = Observations(np.c_[size * (1 + choice)][:25]), []
    for listed in (choice, np.array([3, 0, 4, 1, 2])[choice]):
        x = np.column_stack([size, (listed + 0.5) / 5])
        means.append(GaussianProcess(kernel, kernel.inputs(x[:25]), outputs, kernel.prior).predict(x[25:])[0])
    assert means[0] == pytest.approx(means[1])
