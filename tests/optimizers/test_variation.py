import numpy as np
import pytest
from scipy import stats

from r2service._optimizers import variation
from r2service._optimizers.base import Domain
from r2service._optimizers.feasibility import violation


def domain(*levels, categorical=False):
    return Domain(np.array(levels), np.array([categorical] * len(levels)), 2, 0, lambda u: u)


def literal_sbx(low, high, u, index=30):
    def spread(room):
        alpha = 2 - (1 + 2 * room / (high - low)) ** -(index + 1)
        return (u * alpha if u <= 1 / alpha else 1 / (2 - u * alpha)) ** (1 / (index + 1))

    return (low + high - spread(low) * (high - low)) / 2, (low + high + spread(1 - high) * (high - low)) / 2


def literal_mutation(x, u, index=20):
    if u < 0.5:
        return x + (2 * u + (1 - 2 * u) * (1 - x) ** (index + 1)) ** (1 / (index + 1)) - 1
    return x + 1 - (2 * (1 - u) + 2 * (u - 0.5) * x ** (index + 1)) ** (1 / (index + 1))


def test_sbx_has_the_published_distribution():
    rng = np.random.default_rng(1)
    first, second = variation.sbx(np.full((8000, 1), 0.01), np.full((8000, 1), 0.7), domain(0), rng)
    crossed = first[:, 0] != 0.01
    expected = np.array([literal_sbx(0.01, 0.7, u) for u in rng.random(4000)])
    children = np.sort(np.hstack([first, second])[crossed], axis=1)
    assert crossed.mean() == pytest.approx(0.5, abs=0.02)
    assert (first > second)[crossed].mean() == pytest.approx(0.5, abs=0.03)
    for child in (0, 1):
        assert stats.ks_2samp(children[:, child], expected[:, child]).pvalue > 0.001


def test_mutation_has_the_published_distribution():
    rng = np.random.default_rng(2)
    mutated = variation.mutate(np.full((4000, 4), 0.05), domain(0, 0, 0, 0), rng)
    changed = mutated[mutated != 0.05]
    assert len(changed) == pytest.approx(4000, rel=0.05)
    assert stats.ks_2samp(changed, [literal_mutation(0.05, u) for u in rng.random(4000)]).pvalue > 0.001


def test_acor_deviations_equal_the_double_sum():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        archive = np.round(rng.random((rng.integers(2, 30), 3)), seed % 4 + 1)
        literal = 0.5 * np.abs(archive[:, None] - archive).sum(axis=0) / (len(archive) - 1)
        np.testing.assert_allclose(variation.acor_deviations(archive, 0.5), literal, atol=1e-14)


def test_a_mutated_grid_variable_moves_at_least_a_level():
    x = np.repeat([[0.1], [0.5], [0.9]], 300, axis=0)
    mutated = variation.mutate(x, domain(5), np.random.default_rng(3), rate=1)
    assert (np.minimum(np.floor(mutated * 5), 4) != np.floor(x * 5)).all()


@pytest.mark.parametrize("operator", ["mutate", "sbx", "acor"])
def test_no_choice_is_nearer_to_one_than_to_another(operator):
    rng, choices = np.random.default_rng(4), domain(7, categorical=True)
    a, b = np.full((9000, 1), 0.5 / 7), np.full((9000, 1), 2.5 / 7)
    if operator == "mutate":
        children = variation.mutate(a, choices, rng, rate=1)
    elif operator == "sbx":
        children = variation.sbx(a, b, choices, rng)[0]
    else:
        children = variation.acor(np.vstack([a[:5], b[:5]]), rng.integers(10, size=9000), choices, rng)
    counts = np.bincount(np.floor(children[:, 0] * 7).astype(int), minlength=7)
    others = counts[[1, 3, 4, 5, 6]]  # 1 lies between the parents' indices, and 6 far from them
    assert not others.any() if operator == "sbx" else stats.chisquare(others).pvalue > 0.001


def test_violation_is_free_of_units():
    g = np.random.default_rng(5).normal(size=(40, 3))
    assert violation(g * [2.0**30, 1, 2.0**-10]).tolist() == violation(g).tolist()
    assert ((violation(g) == 0) == (g <= 0).all(axis=1)).all()
