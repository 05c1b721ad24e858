"""Evaluations a second, as ratios to the peers. Each part yields rows: what, measured, target."""

import r2service
from benchmarks.speed import peers
from benchmarks.speed.timing import carrying_stepper, optimizer, side_by_side, stepper, verdict
from tests.support.servers import Server

_PYGMO_GENERATIONS = 20
_OPTIMIZED = 300  # evaluations in one call of `optimize`


def _ratio(what, ours, theirs, target):
    text = f"{ours:,.0f}/s, {ours / theirs:,.1f} times"
    return what, text, verdict(f"{target} times", ours / theirs >= target) if target else ""


def in_memory(_folder):
    for objectives, population, target in ((3, 92, 4), (10, 220, 4)):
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
        for batch in (92, 1):
            steps["mombi2, told with the next ask", batch] = carrying_stepper(
                client, batch, f"carrying {batch}"
            )
        steps["mombi2, optimize", 1] = optimizer(client, _OPTIMIZED)
        rates = {key: key[1] / seconds for key, seconds in side_by_side(steps, 5, seconds=0.6).items()}
    rates["mombi2, optimize", 1] *= _OPTIMIZED
    targets = {("mombi2, told with the next ask", 92): 700, ("mombi2, optimize", 1): 14}
    for (name, batch), rate in rates.items():
        yield _ratio(f"{name}, {batch} a call", rate, rates["Optuna NSGA-III", 1], targets.get((name, batch)))


def beside_the_floor(folder):
    with (
        Server(folder / "store") as server,
        r2service.connect(server.address) as client,
        peers.empty_call() as call,
    ):
        steps = {
            "ask and tell": stepper(client, "mombi2", 3, 1),
            "ask with results": carrying_stepper(client, 1, "c"),
        }
        for _ in range(500):
            for step in steps.values():
                step()
        seconds = side_by_side(steps | {"call": call, "commit": peers.synced_commit(folder)}, rounds=11)
    yield "an empty gRPC call", f"{1e3 * seconds['call']:.2f} ms", ""
    yield "a synced commit", f"{1e3 * seconds['commit']:.2f} ms", ""
    for name, calls in (("ask and tell", 2), ("ask with results", 2), ("ask with results", 1)):
        ratio = seconds[name] / (calls * (seconds["call"] + seconds["commit"]))
        measured = f"{1e3 * seconds[name]:.2f} ms, {ratio:.2f} times {calls} of each"
        yield f"an evaluation by {name}", measured, verdict("at most 2 times", ratio <= 2)
