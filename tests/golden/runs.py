"""Seeded runs that pin what users see. They use only released names, so any release can run them."""

import dataclasses
import json
import math
import re
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import r2service
from tests.support.commands import Shell

WING = {
    "name": "wing",
    "seed": 3,
    "outputs": ["lift", "drag", "iterations"],
    "variables": {
        "span": {"low": 8, "high": 14},
        "gap": {"low": 1e-4, "high": 1e-1, "log": True},
        "spar": {"values": [10, 12, 16, 20]},
        "ribs": {"low": 0, "high": 8, "type": "int"},
        "pitch": {"low": 0.2, "high": 1.5, "step": 0.1, "when": "ribs > 0"},
        "alloy": {"choices": ["steel", "titanium"]},
    },
    "derived": {"glide": "lift / drag", "mass": "span * spar^2 * (7.8 if alloy == 'steel' else 4.5)"},
    "objectives": {"glide": "maximize", "mass": "minimize"},
    "constraints": {"stress": {"max": 60}, "fits": "ribs * pitch <= span / 2"},
    "units": {"span": "m", "stress": "MPa"},
    "baseline": {"span": 11, "gap": 0.01, "spar": 16, "ribs": 4, "pitch": 1.0, "alloy": "steel"},
}
NARROWER_WING = WING | {
    "variables": WING["variables"]
    | {"span": {"low": 8, "high": 13}, "flap": {"choices": [False, True], "was": False}},
    "constraints": WING["constraints"] | {"stress": {"max": 55}},
}


def wing(p):
    lift = p["span"] * (1 + p["ribs"] * p["pitch"] / 20 + p["spar"] / 50) + p.get("flap", 0)
    drag = 0.5 + (math.log10(p["gap"]) + 2.5) ** 2 / 10 + p["span"] / 100
    return {"lift": lift, "drag": drag, "stress": 6 * p["span"] ** 2 / p["spar"], "iterations": 40}


def box(variables=3, objectives=2, **keys):
    return {
        "name": "box",
        "seed": 1,
        "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(variables)},
        "objectives": {f"f{i}": "minimize" for i in range(objectives)},
    } | keys


def bowls(p):
    """Objective i is the squared distance from the i-th unit vector."""
    x = list(p.values())
    return {f"f{i}": sum((v - (i == j)) ** 2 for j, v in enumerate(x)) for i in range(len(x))}


def noisy(simulate):
    rng = np.random.default_rng(5)
    return lambda p: {name: value * rng.normal(1, 0.05) for name, value in simulate(p).items()}


def work(session, simulate, evaluations, batch=1):
    """Ask in batches, and tell in reverse. `simulate` returns the outputs, or a reason for failing."""
    for _ in range(evaluations // batch):
        for candidate in reversed(list(session.ask(batch))):
            outputs = simulate(candidate.params)
            if isinstance(outputs, str):
                session.fail(candidate.id, outputs)
            else:
                session.tell(candidate.id, outputs)


def readings(session):
    """Return what a session says of itself, a line for each fact."""
    history = session.history()
    lines = [f"result {r.id} {r.reason} {r.params} {r.outputs}" for r in history]
    lines += [f"front {r.id} {r.outputs}" for r in session.front()]
    lines += [f"population {session.population().ids.tolist()}", f"best {session.best().id}"]
    status = dataclasses.asdict(session.status())
    counts = ("completed", "failed", "pending", "added", "generation", "done")
    return lines + [f"status {key} {status[key]}" for key in counts]


def plain(spec, simulate, evaluations, batch=1):
    with r2service.local() as client:
        work(session := client.create_session(spec), simulate, evaluations, batch)
        return readings(session)


def with_noise():
    return plain(box(noisy=True, budget=32), noisy(bowls), 32, 2)


def with_failures():
    def simulate(p):
        if p["x2"] > 0.7:
            return "the mesh is tangled"
        return bowls(p) | ({"f0": math.nan} if p["x0"] > 0.9 else {"f1": 1e30} if p["x1"] > 0.9 else {})

    return plain(box(), simulate, 28, 2)


def with_pending():
    """Four workers: each result is told while three other candidates are pending."""
    with r2service.local() as client:
        session = client.create_session(box(objectives=3))
        running = list(session.ask(4))
        for turn in range(20):
            ended = running.pop(turn % 3)
            running += session.ask(results={ended.id: bowls(ended.params)})
        return readings(session)


def changed_and_restarted():
    with tempfile.TemporaryDirectory() as store:
        with r2service.local(store) as client:
            work(session := client.create_session(WING), wing, 16, 4)
            held = session.ask(2)
        with r2service.local(store) as client:
            session = client.session("wing")
            session.tell(held.ids, [wing(candidate.params) for candidate in held])
            session.withdraw(2, "a broken mesh", retry=True)
            session.tell(3, {"lift": 12.5}, replace=True)
            work(session, wing, 4, 2)
            session.update(NARROWER_WING)
            work(session, wing, 4, 2)
        with r2service.local(store) as client:
            work(session := client.session("wing"), wing, 4, 2)
            return readings(session)


def commands(**keys):
    """Return a transcript of the commands, with times and paths masked."""
    simulate, lines = noisy(wing) if keys.get("noisy") else wing, []
    with tempfile.TemporaryDirectory() as folder:
        shell, spec = Shell(Path(folder)), Path(folder, "wing.json")

        def run(*words, stdin=None):
            ran = shell(*words, stdin=stdin)
            text = f"$ {' '.join(map(str, words))}\n{ran.out}" + re.sub(r"(?m)^(?=.)", "! ", ran.err)
            lines.extend(_masked(text.replace(folder, "FOLDER")).splitlines())
            return ran.out

        spec.write_text(json.dumps(WING | keys))
        run("create", spec)
        for _ in range(4):
            candidates = json.loads(run("ask", "wing", "-n", 6, "--json"))["candidates"]
            rows = [{"id": c["id"]} | simulate(c["params"]) for c in candidates]
            rows[-1] = {"id": rows[-1]["id"], "status": "failed", "reason": "it diverged"}
            run("tell", "wing", shell.save(rows))
        run("withdraw", "wing", 4, "--reason", "a broken mesh")
        wooden = WING["baseline"] | {"alloy": "wood"}
        run("import", "wing", shell.save([wooden | simulate(wooden)]), "--keep-outside")
        run("enqueue", "wing", shell.save([WING["baseline"] | {"span": 9.5}]))
        run("ask", "wing", "-n", 2)
        for line in (
            "list",
            "status wing",
            "status wing --json",
            "ask wing --pending",
            "export wing",
            "export wing --front",
            "export wing --front --json",
            "best wing",
            "best wing --weight mass=3 --json",
            "predict wing span=10",
            "explain wing",
        ):
            run(*line.split())
        spec.write_text(json.dumps(NARROWER_WING | keys))
        run("update", spec)
        run("status", "wing")
        run("export", "wing", "--all")
    return lines


def _masked(text):
    return re.sub(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.+Z]*", "TIME", text)


MIXTURE = {"whole": "x0 + x1 + x2 + x3 == 1", "order": "x0 <= x1", "round": "x1^2 + x2^2 <= 0.5"}
RUNS = {
    "high-effort": partial(plain, box(options={"effort": "high"}), bowls, 20),
    "medium-effort": partial(plain, box(options={"effort": "medium"}), bowls, 60, 4),
    "low-effort": partial(plain, box(options={"effort": "low"}), bowls, 400, 20),
    "five-objectives": partial(plain, box(6, 5), bowls, 40, 10),
    "noise": with_noise,
    "formulas-and-mixed-variables": partial(plain, WING, wing, 30, 3),
    "constraints-on-variables": partial(plain, box(4, constraints=MIXTURE), bowls, 24, 3),
    "failures": with_failures,
    "pending": with_pending,
    "update-and-restart": changed_and_restarted,
    "commands": commands,
    "commands-with-noise": partial(commands, noisy=True),
}
