"""The mathematics inside `auto`, against slow or exact versions."""

import moocore
import numpy as np
import pytest

from r2service._optimizers.auto.acquisition import greedy
from r2service._optimizers.auto.normalised_front import NormalisedFront, improvements
from r2service._optimizers.auto.portfolio import MODEL, Portfolio
from r2service._optimizers.auto.targets import Targets
from r2service._optimizers.base import Domain, Results
from r2service._optimizers.rays import Rays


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
        assert improvements(u, best)[i] >= 0.89 * improvements(u, best).max()
        best = np.maximum(best, u[i])


def test_frame_ignores_points_that_give_up_much_for_nothing():
    line = np.linspace(0, 1, 50)
    front = np.vstack([np.column_stack([line, 1 - line]), [[-1e-6, 1e3], [-2e-6, 1e7]]])
    assert NormalisedFront.of(front, front, front).width == pytest.approx([1, 1], abs=0.05)


def test_heights_keep_the_order_of_values_far_past_the_nadir():
    heights = NormalisedFront.of(np.zeros((1, 1)), np.zeros((1, 1)), np.ones((1, 1))).heights(
        np.array([[-1], [0], [1], [2], [1e3], [1e20]])
    )[:, 0]
    assert (np.diff(heights) < 0).all()
    assert heights[-1] > 0


def test_limits_on_one_column_share_its_model():
    x = np.random.default_rng(0).random((20, 2))
    f, stress = x[:, :1] * 1e-6, 1e9 * x[:, 1:]
    g = np.hstack([f - 0.5e-6, 3e8 - stress, stress - 4e8, 2 * stress - 1e9])
    domain = Domain(np.zeros(2, dtype=int), np.zeros(2, dtype=bool), 1, 4, lambda u: u)
    targets = Targets(domain, Results(x, f, g, np.arange(20)))
    assert targets.modelled.tolist() == [True, False, True, False, True]
    assert targets.limits[:, 0] == pytest.approx([-np.inf, 0.5e-6])
    assert targets.limits[:, 2] == pytest.approx([-1e8, 0])


def test_effort_moves_to_the_source_that_gains_and_none_is_starved():
    portfolio, sources = Portfolio.empty(), np.arange(MODEL + 1)
    for step in range(10):
        keys = 100 * step + sources
        portfolio = portfolio.proposed(keys, sources).rewarded(keys, 1.0 * (sources == 2))
    shares = portfolio.shares(1000, economical=True)
    assert shares.sum() == pytest.approx(1)
    assert shares[2] > 0.6
    assert shares.min() > 0


def test_of_a_long_limited_array_only_the_entries_that_have_been_worst_are_modelled():
    x = np.linspace(0, 1, 4)[:, None]
    g = 0.1 - (np.linspace(0, 1, 40) - x) ** 2
    domain = Domain(np.zeros(1, int), np.zeros(1, bool), 1, 40, lambda u: u, entries=(np.arange(40),))
    targets = Targets(domain, Results(x, x**3, g, np.arange(4)))
    assert [columns.tolist() for columns in targets.groups.values()] == [[0], [1], [14], [27], [40]]
