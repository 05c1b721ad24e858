"""The Gaussian process over designs and cases."""

import numpy as np
import pytest

from r2service._gp.kernel import NOISE, Kernel
from r2service._gp.warps import Observations
from r2service._optimizers.auto.column_models import search_priors
from r2service._optimizers.auto.runs.process import RunKernel, RunLikelihood, RunProcess, Sample


def load(u, level):
    return np.exp(u[:, 0] + np.sin(3 * u[:, 1])) * (1 + level * u[:, 2])


def setting(cases, keys=1, trend=False):
    rng = np.random.default_rng(0)
    values = np.linspace(0, 1, cases)[:, None] ** np.arange(1, keys + 1)
    kernel = RunKernel(
        Kernel(np.zeros(3, dtype=int), np.zeros(3, dtype=bool), search_priors(3, False)), values
    )
    u, case = rng.random((50, 3)), rng.integers(cases, size=50)
    y = np.column_stack([load(u, values[case, 0]), u[:, 0] * case + u[:, 1] ** 2])
    seen = Observations(y)
    sample = Sample(u, case, seen.warped, seen.log_slopes, seen.prior_costs, np.sqrt(y) if trend else None)
    theta = kernel.prior + 0.2 * rng.normal(size=len(kernel.prior))
    theta[kernel.split + NOISE] = -6
    return kernel, sample, theta, seen


@pytest.mark.parametrize("shape", [(1, 1, False), (1, 1, True), (6, 2, False), (6, 12, True)])
def test_the_likelihoods_gradient_is_right(shape):
    kernel, sample, theta, _ = setting(*shape)
    cost = RunLikelihood(kernel, sample, 50).cost
    differences = [(cost(theta + h)[0] - cost(theta - h)[0]) / 2e-5 for h in 1e-5 * np.eye(len(theta))]
    assert cost(theta)[1] == pytest.approx(differences, rel=1e-3, abs=1e-3)


def test_the_means_gradient_is_right():
    kernel, sample, theta, _ = setting(6)
    process, u = RunProcess(kernel, sample, theta), np.array([[0.3, 0.6, 0.8]])
    above, below = (
        process.mean(process.covariance(kernel.designs.inputs(u + h * np.eye(3)))) for h in (1e-3, -1e-3)
    )
    assert process.slopes(kernel.designs.inputs(u))[0] == pytest.approx((above - below) / 2e-3, abs=2e-3)


def test_one_run_of_each_design_predicts_every_case():
    kernel, sample, _, seen = setting(20)
    process = RunProcess(kernel, sample, RunLikelihood(kernel, sample, 50).fit([kernel.prior], 60))
    u = np.random.default_rng(1).random((40, 3))
    inputs = kernel.designs.inputs(u)
    covariance = process.covariance(inputs)
    true = np.column_stack([load(u, level) for level in kernel.cases[:, 0]])
    warped = seen.to_warped(true[:, :, None], seen.curvatures[process.warps])[:, :, 0]
    errors = process.mean(covariance)[:, :, 0] - warped
    deviations = np.sqrt(process.variance(inputs, covariance, np.tile(np.arange(20), (40, 1))))[:, :, 0]
    assert errors.std() < 0.05 * warped.std()
    assert 0.2 < np.median(np.abs(errors) / deviations) < 2
