"""Evaluations a second, as ratios to the peers. Each part yields rows: what, measured, target."""

import r2service
from benchmarks.speed import peers
from benchmarks.speed.timing import side_by_side, stepper, verdict
from tests.support.servers import Server

_PYGMO_GENERATIONS = 20


def _ratio(what, ours, theirs, target):
    text = f"{ours:,.0f}/s, {ours / theirs:,.1f} times"
    return what, text, verdict(f"{target} times", ours / theirs >= target) if target else ""


def in_memory(_folder):
    for objectives, population, target in ((3, 92, 10), (10, 220, 6)):
        with r2service.local() as client:
            sized = {"options": {"population_size": population}}
            steps = {
                "pymoo NSGA-III": peers.pymoo_nsga3(objectives, population),
                "mombi2": stepper(client, "mombi2", objectives, population),
                "imoacor": stepper(client, "imoacor", objectives, population, **sized),
                "auto": stepper(client, "auto", objectives, population),
            }
            for step in steps.values():
                for _ in range(20):
                    step()
            if pygmo := peers.pygmo_nsga2(objectives, population, _PYGMO_GENERATIONS):
                steps["pygmo NSGA-II"] = pygmo
            rates = {name: population / seconds for name, seconds in side_by_side(steps).items()}
        for name, rate in rates.items():
            rate *= _PYGMO_GENERATIONS if name.startswith("pygmo") else 1
            what = f"{objectives} objectives, {population} candidates: {name}"
            yield _ratio(what, rate, rates["pymoo NSGA-III"], target if name == "mombi2" else None)


def durable(folder):
    with (
        Server(folder / "store") as server,
        r2service.connect(server.address) as client,
        peers.optuna_through_proxy(folder) as optuna,
    ):
        steps = {("Optuna NSGA-III", 1): optuna}
        for _ in range(92):  # its first generation is random, and quicker
            optuna()
        for algorithm in ("mombi2", "imoacor", "auto"):
            for batch in (92, 1):
                steps[algorithm, batch] = step = stepper(client, algorithm, 3, batch, f"{algorithm} {batch}")
                for _ in range(20):
                    step(92)
        rates = {key: key[1] / seconds for key, seconds in side_by_side(steps, seconds=0.6).items()}
    targets = {("mombi2", 92): 700, ("mombi2", 1): 12}
    for (name, batch), rate in rates.items():
        yield _ratio(f"{name}, {batch} a call", rate, rates["Optuna NSGA-III", 1], targets.get((name, batch)))


def beside_the_floor(folder):
    with (
        Server(folder / "store") as server,
        r2service.connect(server.address) as client,
        peers.empty_call() as call,
    ):
        ours = stepper(client, "mombi2", 3, 1)
        for _ in range(500):
            ours()
        seconds = side_by_side({"ours": ours, "call": call, "commit": peers.synced_commit(folder)}, rounds=11)
    ratio = seconds["ours"] / (2 * seconds["call"] + 2 * seconds["commit"])
    yield "an empty gRPC call", f"{1e3 * seconds['call']:.2f} ms", ""
    yield "a synced commit", f"{1e3 * seconds['commit']:.2f} ms", ""
    measured = f"{1e3 * seconds['ours']:.2f} ms, {ratio:.2f} times two of each"
    yield "one ask and tell, with its evaluation", measured, verdict("at most 2 times", ratio <= 2)
