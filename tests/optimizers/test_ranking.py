from functools import partial

import numpy as np
import pytest

from r2service._optimizers import ranking, weights


def literal_asf(f, w):
    return max(abs(v) / wi for v, wi in zip(f, w, strict=True))


def literal_ranks(f, norm, directions):
    """Algorithm 2 of the MOMBI-II paper, keeping the utility at which the best place was reached."""
    best = [(np.inf, np.inf)] * len(f)
    for w in directions:
        utility = [literal_asf(point, w) for point in f]
        order = sorted(range(len(f)), key=lambda p, utility=utility: (utility[p], norm[p]))
        for place, p in enumerate(order, 1):
            best[p] = min(best[p], (place, utility[p]))
    return map(np.array, zip(*best, strict=True))


def random_case(seed):
    rng = np.random.default_rng(seed)
    m, points = rng.integers(1, 6), rng.integers(1, 90)
    f = rng.random((points, m))
    if seed % 2:  # coarse values, so that utilities and norms tie
        f = np.round(f * 3) / 3
    if seed % 3 == 0:  # a narrow cloud, whose ranks run deep
        f = f[:, :1] + 0.01 * f
    return f, np.linalg.norm(f, axis=1), np.maximum(weights.lattice(m, rng.integers(1, 4)), 1e-2), rng


@pytest.mark.parametrize("block", [2**21, 200])
def test_ranks_equal_the_pseudo_code(block, monkeypatch):
    monkeypatch.setattr(ranking, "_BLOCK", block)
    for seed in range(60):
        f, norm, directions, _ = random_case(seed)
        rank, utility = ranking.r2_rank(f, norm, directions)
        expected_rank, expected_utility = literal_ranks(f, norm, directions)
        assert rank.tolist() == expected_rank.tolist()
        assert utility.tolist() == expected_utility.tolist()


@pytest.mark.parametrize("block", [2**21, 200])
def test_stopping_early_keeps_the_same_survivors(block, monkeypatch):
    monkeypatch.setattr(ranking, "_BLOCK", block)
    for seed in range(60):
        f, norm, directions, rng = random_case(seed)
        needed = rng.integers(1, len(f) + 1)
        rank, utility = ranking.r2_rank(f, norm, directions, needed=needed)
        full_rank, full_utility = literal_ranks(f, norm, directions)
        survivors = np.lexsort((norm, utility, rank))[:needed]
        assert survivors.tolist() == np.lexsort((norm, full_utility, full_rank))[:needed].tolist()


@pytest.mark.parametrize(("objectives", "layers"), [(5, (5,)), (10, (3,)), (9, (3, 2)), (30, (1, 1))])
def test_sharing_work_among_a_lattices_weights_changes_no_utility(objectives, layers):
    f = np.random.default_rng(0).random((9, objectives))
    directions = np.maximum(weights.layered(objectives, layers), 1e-2)
    np.testing.assert_array_equal(ranking.asf(f, directions), (f / directions[:, None]).max(axis=2))


def literal_pbi(f, w):
    d1 = abs(f @ w) / np.linalg.norm(w)
    return d1 + 5 * np.linalg.norm(f - d1 * w / np.linalg.norm(w))


@pytest.mark.parametrize(
    ("fast", "literal"),
    [(ranking.tchebycheff, lambda f, w: max(w * f)), (partial(ranking.pbi, theta=5), literal_pbi)],
)
def test_other_utilities_equal_their_equations(fast, literal):
    f, directions = np.random.default_rng(0).random((2, 7, 4))
    np.testing.assert_allclose(fast(f, directions), [[literal(p, w) for p in f] for w in directions])


@pytest.mark.parametrize(
    ("objectives", "divisions", "size"), [(1, 5, 1), (2, 119, 120), (3, 12, 91), (10, 3, 220)]
)
def test_lattice_has_every_distinct_vector(objectives, divisions, size):
    w = weights.lattice(objectives, divisions)
    assert len(np.unique(w, axis=0)) == len(w) == size == weights.lattice_size(objectives, divisions)
    np.testing.assert_allclose(w.sum(axis=1), 1)
    np.testing.assert_allclose(w * divisions, np.round(w * divisions), atol=1e-9)


@pytest.mark.parametrize(("objectives", "count"), [(2, 7), (3, 50), (3, 91), (8, 3), (30, 100)])
def test_weights_are_made_to_fit_any_population(objectives, count):
    w = weights.fitted(objectives, count)
    gaps = np.linalg.norm(w[:, None] - w, axis=2) + np.eye(count)
    assert w.shape == (count, objectives)
    assert gaps.min() > 0.04
    np.testing.assert_allclose(w.sum(axis=1), 1)
