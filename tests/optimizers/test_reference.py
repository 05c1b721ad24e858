import statistics
from collections import Counter

import numpy as np

from r2service._optimizers.reference import Adaptive, FromRecord


class LiteralRecord:
    """Algorithm 1 of the MOMBI-II paper, line by line."""

    def __init__(self, first, branches):
        self.z_min, self.z_max = first.min(axis=0).tolist(), first.max(axis=0).tolist()
        self.record, self.marked_at, self.generation, self.branches = [], {}, 0, branches

    def update(self, pool, watched):
        self.generation += 1
        objectives = range(pool.shape[1])
        nadir = [max(watched[:, i]) for i in objectives]
        self.z_min = [min(self.z_min[i], *pool[:, i]) for i in objectives]
        self.record = [*self.record, nadir][-5:]
        if len(self.record) < 5:
            return
        columns = [[float(entry[i]) for entry in self.record] for i in objectives]
        variances = [statistics.pvariance(column) for column in columns]  # exact
        if max(variances) > 0.5:
            self.z_max = [max(nadir)] * len(nadir)
            self.branches["variance"] += 1
            return
        for i in objectives:
            if abs(self.z_max[i] - self.z_min[i]) < 1e-3:
                self.z_max[i], branch = max(self.z_max), "flat"
            elif nadir[i] > self.z_max[i]:
                self.z_max[i], branch = 2 * nadir[i] - self.z_max[i], "beyond"
            elif variances[i] == 0 and self.generation - self.marked_at.get(i, -9) >= 5:
                self.z_max[i], branch = (self.z_max[i] + max(columns[i])) / 2, "steady"
            else:
                continue
            self.marked_at[i] = self.generation
            self.branches[branch] += 1


def test_record_equals_the_pseudo_code():
    branches = Counter()
    for seed in range(40):
        rng = np.random.default_rng(seed)
        scale = rng.choice([1e-4, 0.1, 1, 3], size=rng.integers(1, 5))
        pool = rng.random((6, len(scale))) * scale
        fast, literal = FromRecord(5, 0.5, 1e-3), LiteralRecord(pool, branches)
        fast.update(pool, pool)
        for _ in range(60):
            if rng.random() < 0.2:  # otherwise the nadir ties with the last
                pool = rng.random(pool.shape) * scale * rng.choice([0.5, 1, 2])
            fast.update(pool, pool[:3])
            literal.update(pool, pool[:3])
            assert (fast.z_min.tolist(), fast.z_max.tolist()) == (literal.z_min, literal.z_max)
    assert set(branches) == {"variance", "flat", "beyond", "steady"}


def test_a_better_negative_value_has_the_shorter_norm():
    f = np.array([[-9.0, 1.0], [-2.0, 1.0]])
    record = FromRecord(5, 0.5, 1e-3)
    record.update(f, f)
    assert record.norm(f).argmin() == 0


def test_adaptive_range_ignores_a_penalty_that_is_not_dominated():
    pool = np.array([[1, 9e6], [2, 5e6], [4, 1e6], [0.5, 1e30], [1e30, 1e30]])
    reference = Adaptive()
    reference.update(pool, pool)
    assert reference.z_max.tolist() == [4, 9e6]
