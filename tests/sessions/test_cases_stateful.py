"""Honest fronts: random sequences of calls on sessions with cases and fidelities, against a plain model."""

import random
from dataclasses import dataclass

import pytest

import r2service
from tests.support.servers import Server

LOADS = {"calm": 1, "gust": 2, "storm": 3, "ice": 4}


def simulate(p):
    """Each outcome has another deciding case. The coarse level flatters every design."""
    off, bias = (p["b"] - 0.1 * p["load"]) ** 2, 0.3 * (p.get("fidelity") == "coarse")
    return {
        "mass": p["a"] + off - bias,
        "life": p["a"] ** 0.5 - off * p["load"] + bias,
        "stress": p["b"] + 0.2 * (p["load"] == 2) - bias,
    }


@dataclass
class Run:
    params: dict
    cost: float
    state: str = "pending"  # or "told", "failed" or "withdrawn"
    outputs: dict | None = None


class Walk:
    def __init__(self, open_client, name, algorithm, seed, levels, grid):
        self.open_client, self.random, self.runs = open_client, random.Random(seed), {}
        self.cases, self.limit, self.budget, self.price = ["calm", "gust", "storm"], 0.8, 24, levels and 10
        variable = {"low": 0, "high": 1} | ({"step": 0.25} if grid else {})
        self.base = {
            "name": name,
            "seed": seed,
            "algorithm": algorithm,
            "options": {"effort": "low"} if algorithm == "auto" else {"population_size": 4},
            "variables": {"a": variable, "b": variable},
            "objectives": {"mass": "minimize", "life": "maximize"},
        }
        self.client = open_client()
        self.session = self.client.create_session(self.spec())

    def spec(self):
        levels = {"coarse": {"cost": 1}, "fine": {"cost": self.price}}
        return self.base | {
            "budget": self.budget,
            "constraints": {"stress": {"max": self.limit}},
            "cases": {case: {"load": LOADS[case]} for case in self.cases},
            **({"fidelities": levels} if self.price else {}),
        }

    def having(self, *states):
        return [id for id, run in self.runs.items() if run.state in states]

    def ask(self):
        for candidate in self.session.ask(self.random.choice([1, 2, 5]), lease_seconds=3600):
            if candidate.id in self.runs:  # it was given back
                assert self.runs[candidate.id].state == "pending"
                assert self.key(self.runs[candidate.id].params) == self.key(candidate.params)
                continue
            same = [run for run in self.runs.values() if self.key(run.params) == self.key(candidate.params)]
            assert all(run.state == "withdrawn" for run in same)
            assert candidate.params["case"] in self.cases
            cost = 1 / self.price if candidate.params.get("fidelity") == "coarse" else 1
            self.runs[candidate.id] = Run(candidate.params, cost)

    @staticmethod
    def key(params):
        return params["a"], params["b"], params["load"], params.get("fidelity", "fine")

    def tell(self):
        """Results come in any order, some long after their design has been dropped or the spec changed."""
        pending = self.having("pending")
        for id in self.random.sample(pending, min(len(pending), self.random.choice([1, 3, 8]))):
            run = self.runs[id]
            if self.random.random() < 0.06:
                self.session.fail(id, "diverged")
                run.state = "failed"
            else:
                run.state, run.outputs = "told", simulate(run.params)
                self.session.tell(id, run.outputs)

    def release(self):
        self.session.release(self.having("pending")[:1] or [])

    def add(self):
        design = {name: self.random.choice([0, 0.25, 0.5, 1]) for name in "ab"}
        for case in self.random.sample(self.cases, self.random.randint(1, len(self.cases))):
            params = (
                design | {"case": case, "load": LOADS[case]} | ({"fidelity": "fine"} if self.price else {})
            )
            if all(self.key(run.params) != self.key(params) for run in self.runs.values()):
                [id] = self.session.add([params], [simulate(params)]).tolist()
                self.runs[id] = Run(params, 0, "told", simulate(params))

    def withdraw(self):
        for id in self.random.sample(ended := self.having("told", "failed"), min(len(ended), 1)):
            again = self.random.random() < 0.5 and self.runs[id].params["case"] in self.cases
            self.session.withdraw(id, "wrong mesh", retry=again)
            self.runs[id].state = "withdrawn"

    def replace(self):
        for id in self.random.sample(told := self.having("told"), min(len(told), 1)):
            name = self.random.choice(["mass", "life", "stress"])
            self.runs[id].outputs[name] += self.random.uniform(-0.5, 0.5)
            self.session.tell(id, self.runs[id].outputs, replace=True)

    def update(self):
        change = self.random.choice(["cases", "cases", "limit", "price"])
        if change == "cases":
            self.cases = self.random.sample(list(LOADS), self.random.randint(2, 4))
        elif change == "limit":
            self.limit = self.random.choice([0.5, 0.8, 2])
        else:
            self.price = self.price and self.random.choice([4, 10, 20])
        self.session.update(self.spec())

    def raise_budget(self):
        self.budget += self.random.choice([1, 7])
        self.session.set_budget(self.budget)

    def restart(self):
        self.client = self.open_client(self.client)
        self.session = self.client.session(self.base["name"])

    def expected_front(self):
        by_design = {}
        for id in sorted(self.having("told")):
            a, b, load, level = self.key(self.runs[id].params)
            if level == "fine":
                by_design.setdefault((a, b), {}).setdefault(load, self.runs[id].outputs)
        feasible = {}
        for design, by_load in by_design.items():
            ys = [by_load.get(LOADS[case]) for case in self.cases]
            if all(ys) and max(y["stress"] for y in ys) <= self.limit:
                feasible[design] = max(y["mass"] for y in ys), min(y["life"] for y in ys)
        return {
            design: (mass, life)
            for design, (mass, life) in feasible.items()
            if not any(m <= mass and t >= life and (m, t) != (mass, life) for m, t in feasible.values())
        }

    def check(self):
        front = self.session.front()
        shown = {(r.params["a"], r.params["b"]): (r.outputs["mass"], r.outputs["life"]) for r in front}
        assert shown == self.expected_front()
        assert len(front) == len(shown)
        for id in set(self.having("pending")) ^ {candidate.id for candidate in self.session.pending()}:
            assert self.runs.pop(id).params["case"] not in self.cases  # it was given back, and is dropped
        ended = sum(run.cost for run in self.runs.values() if run.state != "pending")
        assert self.session.status().spent == pytest.approx(ended)
        assert sum(run.cost for run in self.runs.values()) <= self.budget + 1e-9
        return len(front)

    def go(self, steps):
        """Return the size of the largest front on the way."""
        weights = {self.ask: 10, self.tell: 10, self.release: 1, self.add: 1, self.withdraw: 1}
        weights |= {self.replace: 1, self.update: 1, self.raise_budget: 1, self.restart: 1}
        sizes = []
        for act in self.random.choices(list(weights), list(weights.values()), k=steps):
            act()
            sizes.append(self.check())
        for _ in range(1000):
            if self.session.status().done:
                break
            self.ask()
            self.tell()
        status = self.session.status()
        assert status.done
        assert status.spent > self.budget - len(self.cases) or "step" in self.base["variables"]["a"]
        sizes.append(self.check())
        self.client.close()
        return max(sizes)


@pytest.fixture(params=["memory", "sqlite", "postgres", "grpc"])
def open_client(request, tmp_path):
    """Opens a client. Given the last one, it starts afresh from what is stored, where anything is."""
    if request.param == "memory":
        return lambda last=None: last or r2service.local()
    if request.param == "grpc":
        opener, place = r2service.connect, request.getfixturevalue("server").address
    elif request.param == "postgres":
        opener, place = r2service.local, request.getfixturevalue("postgres").new_database()
    else:
        opener, place = r2service.local, tmp_path / "store"

    def reopen(last=None):
        if last:
            last.close()
        return opener(place)

    return reopen


@pytest.mark.parametrize("algorithm", ["auto", "mombi2", "imoacor"])
def test_the_front_is_what_was_measured_in_every_case_at_the_truth(open_client, name, algorithm, request):
    seed = random.Random(request.node.name).randrange(2**31)
    store = request.node.callspec.params["open_client"]
    levels, grid = store != "postgres", store in ("postgres", "sqlite")
    assert Walk(open_client, name, algorithm, seed, levels, grid).go(60)


def test_a_kill_between_two_cases_leaves_the_design_off_the_front_and_it_is_finished_first(tmp_path):
    with Server(tmp_path / "store") as server:
        walk = Walk(lambda: r2service.connect(server.address), "killed", "auto", 1, False, False)
        session = walk.session
        for _ in range(2):
            [candidate] = session.ask()
            session.tell(candidate.id, simulate(candidate.params))
        server.kill()
        server.start()
        assert not len(session.front())
        assert session.designs().incomplete.tolist() == [True]
        [last] = session.ask()
        session.tell(last.id, simulate(last.params))
        assert session.front().ids.tolist() == [1]
        assert {run.params["case"] for run in session.history(design=1)} == set(walk.cases)
        walk.client.close()
