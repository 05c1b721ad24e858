"""Random calls on a session with tolerances, checked against a plain record of what was told."""

import numpy as np
import pytest

import r2service
from tests.tolerances.lug import SPEC, pull, true_yield


class Record:
    def __init__(self, path, seed):
        self.path, self.rng = path, np.random.default_rng(seed)
        self.spec = SPEC | {"seed": seed}
        self.client = r2service.local(path)
        self.session = self.client.create_session(self.spec)
        self.stress = {}  # by id; None for a failure
        self.builds = {}  # by id, the design that a run verifies under the present tolerances

    def run(self, count=None):
        batch = self.session.ask(count or int(self.rng.integers(1, 5)))
        for candidate in self.rng.permutation(list(batch)):
            if self.rng.random() < 0.05:
                self.session.fail(candidate.id, "diverged")
                self.stress[candidate.id] = None
            else:
                self.session.tell(candidate.id, pull(candidate.params))
                self.stress[candidate.id] = pull(candidate.params)["stress"]
        return batch.ids.tolist()

    def verify(self):
        design = int(self.rng.choice(self.session.designs().ids))
        self.builds |= dict.fromkeys(self.run(self.session.verify(design, runs=5)), design)

    def withdraw(self):
        id_ = int(self.rng.choice(list(self.stress)))
        self.session.withdraw(id_, "a wrong mesh")
        del self.stress[id_]

    def change_limit(self):
        self.spec |= {"constraints": {"stress": {"max": float(self.rng.choice([5, 6, 7]))}}}
        assert self.session.update(self.spec).front_after == len(self.session.front())

    def change_tolerances(self):
        wall = {"std": float(self.rng.uniform(0.03, 0.05))}
        self.spec |= {"tolerances": SPEC["tolerances"] | {"wall": wall}}
        self.session.update(self.spec)
        self.builds.clear()

    def restart(self):
        self.client.close()
        self.client = r2service.local(self.path)
        self.session = self.client.create_session(self.spec)

    def check(self):
        designs, status, limit = (
            self.session.designs(),
            self.session.status(),
            self.spec["constraints"]["stress"]["max"],
        )
        assert (status.designs, status.feasible) == (len(designs), designs.feasible.sum())
        for design, feasible in zip(designs, designs.feasible, strict=True):
            own = [
                self.stress[id_] for id_, of in self.builds.items() if of == design.id and id_ in self.stress
            ]
            passed = sum(stress is not None and stress <= limit for stress in own)
            assert design.verified == ((passed, len(own)) if own else None)
            assert feasible == (design.reliability is not None and design.reliability >= 0.99)
            assert not feasible or true_yield(design.params["wall"] * limit / 6) > 0.97
        lightest = np.sort(designs.objectives[designs.feasible, 0])[:1]
        assert self.session.front().objectives[:, 0].tolist() == lightest.tolist()


@pytest.mark.parametrize("seed", range(2))
def test_the_verdicts_follow_the_record(tmp_path, seed):
    record = Record(tmp_path, seed)
    record.run(8)
    calls = ["run"] * 3 + ["verify", "verify", "withdraw", "change_limit", "change_tolerances", "restart"]
    for call in record.rng.permutation(calls * 2):
        getattr(record, call)()
        record.check()
    assert len(record.session.front())
    record.client.close()
