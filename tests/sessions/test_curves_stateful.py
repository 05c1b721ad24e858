"""Random calls on a session with arrays, a curve and a sample, against a plain model of what was told."""

import math
import random

import pytest

import r2service

LOADS = {"calm": 1, "gust": 2}


def heat(params, time):
    return params["k"][0] * params.get("load", 1) + params["k"][1] * time


class Walk:
    """The model keeps each run's curve by time. The data and the sample keep changing."""

    def __init__(self, open_client, name, seed, cases):
        self.open_client, self.name, self.random = open_client, name, random.Random(seed)
        self.cases, self.times, self.slope = cases, [0, 1, 2], 0.5
        self.levels, self.searching, self.limit = 3, False, 3
        self.params, self.pending, self.curves, self.withdrawn = {}, {}, {}, set()
        self.client = open_client(None)
        self.session = self.client.create_session(self.spec())

    def seen(self, case):
        return [self.slope * (time + LOADS.get(case, 1)) for time in self.times]

    def spec(self):
        seen = {case: self.seen(case) for case in LOADS} if self.cases else self.seen(None)
        return {
            "name": self.name,
            "seed": 1,
            "algorithm": "mombi2",
            "options": {"population_size": 4},
            "variables": {"k": {"low": 0, "high": 1, "count": 2}},
            "data": {"time": self.times, "seen": seen},
            "curves": {"heat": "time"},
            "derived": {"misfit": "rms(heat - seen)", "size": "sum(k)"},
            "objectives": {"misfit": "min", "size": "min"} if self.searching else {},
            "constraints": {"heat": {"max": self.limit}, "order": "k[1:] <= k[:-1]"},
            "sample": {"method": "grid", "levels": self.levels},
            "cases": {case: {"load": load} for case, load in LOADS.items()} if self.cases else {},
        }

    def ask(self):
        for candidate in self.session.ask(self.random.choice([1, 4])):
            assert candidate.params["k"][1] <= candidate.params["k"][0]
            standing = [params for id, params in self.params.items() if id not in self.withdrawn]
            assert candidate.params not in standing
            self.params[candidate.id], self.pending[candidate.id] = candidate.params, self.times

    def _tell(self, id, times, **how):
        curve = {time: heat(self.params[id], time) for time in times}
        self.session.tell(id, {"heat": list(curve.values())}, **how)
        self.curves[id] = self.curves.get(id, {}) | curve

    def tell(self):
        """A worker uses the times that it had when it asked. One that takes over uses the present ones."""
        for id in self.random.sample(sorted(self.pending), min(len(self.pending), 3)):
            self._tell(id, self.pending.pop(id) or self.times)

    def reread(self):
        for id in sorted(self.curves.keys() - self.withdrawn):
            self._tell(id, self.times, replace=True)

    def withdraw(self):
        for id in self.random.sample(ids := sorted(self.curves.keys() - self.withdrawn), min(len(ids), 1)):
            self.session.withdraw(id, "a slip")
            self.withdrawn.add(id)

    def update(self):
        name, value = self.random.choice(
            [
                ("times", sorted(self.random.sample(range(4), self.random.randint(2, 4)))),
                ("times", self.times[::-1]),
                ("slope", self.random.random()),
                ("limit", self.random.choice([1.5, 3])),
                ("levels", self.random.choice([2, 3, 5])),
                ("searching", True),
                ("searching", not self.searching),
            ]
        )
        setattr(self, name, value)
        self.session.update(self.spec())

    def restart(self):
        self.client = self.open_client(self.client)
        self.session = self.client.create_session(self.spec())
        self.pending = dict.fromkeys(self.pending)

    def check(self):
        history, misfits = {result.id: result for result in self.session.history()}, {}
        assert history.keys() == self.curves.keys()
        for id in sorted(self.curves.keys() - self.withdrawn):
            params, curve = self.params[id], [self.curves[id].get(time, math.nan) for time in self.times]
            assert history[id].outputs["heat"] == pytest.approx(curve, nan_ok=True)
            seen = self.seen(params.get("case"))
            misfit = math.dist(curve, seen) / math.sqrt(len(seen))
            assert history[id].outputs["misfit"] == pytest.approx(misfit, nan_ok=True)
            if all(value <= self.limit for value in curve):
                misfits.setdefault(tuple(params["k"]), {})[params.get("case")] = history[id].outputs["misfit"]
        f = {k: (max(own.values()), sum(k)) for k, own in misfits.items() if len(own) == 1 + self.cases}
        front = {
            k
            for k, (a, b) in f.items()
            if not any(c <= a and d <= b and (c, d) != (a, b) for c, d in f.values())
        }
        assert {tuple(r.params["k"]) for r in self.session.front()} == (front if self.searching else set())
        return len(front) * self.searching


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("where", ["store", "server"])
def test_curves_stay_at_their_times_and_fronts_stay_honest(request, tmp_path, name, where, seed):
    def open_client(last):
        if last:
            last.close()
        if where == "server":
            return r2service.connect(request.getfixturevalue("server").address)
        return r2service.local(tmp_path / "store")

    walk = Walk(open_client, name, seed + 6 * (where == "server"), cases=seed % 2 == 1)
    weights = {walk.ask: 6, walk.tell: 6, walk.update: 5, walk.reread: 1, walk.withdraw: 1, walk.restart: 1}
    for act in walk.random.choices(list(weights), list(weights.values()), k=40):
        act()
        walk.check()
    walk.searching, walk.limit = True, 99
    walk.session.update(walk.spec())
    while walk.pending:
        walk.tell()
    walk.reread()
    assert walk.check() > 0
    walk.client.close()
