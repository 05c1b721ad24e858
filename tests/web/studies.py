"""Sessions with arrays, curves and samples."""

import numpy as np

TIMES = np.linspace(0, 5, 26)
ROOMS = {"cold": {"room": 0}, "<b>": {"room": 20}}


def cooling(rate, room=0, times=TIMES):
    return (room + 80 * np.exp(-rate * times)).tolist()


def calibration(client, name, times=TIMES, **keys):
    """Designs 1 to 4 have the rates 0.2, 0.4, 0.6 and 1.5. The data have 0.45."""
    spec = {
        "name": name,
        "algorithm": "mombi2",
        "variables": {"rate": {"low": 0.1, "high": 2}},
        "data": {"time": times.tolist(), "seen": cooling(0.45, times=times)},
        "curves": {"heat": "time"},
        "derived": {"misfit": "rms(heat - seen)"},
        "objectives": {"misfit": "minimize"},
        "units": {"heat": "°C", "time": "s"},
    } | keys
    session = client.create_session(spec)
    for case, settings in spec.get("cases", {None: {}}).items():
        rates = [0.2, 0.4, 0.6, 1.5]
        runs = [{"rate": rate} | ({"case": case} if case else {}) for rate in rates]
        session.add(runs, [{"heat": cooling(rate, times=times, **settings)} for rate in rates])
    return session


def in_two_rooms(client, name):
    seen = {case: cooling(0.45, **settings) for case, settings in ROOMS.items()}
    return calibration(client, name, cases=ROOMS, data={"time": TIMES.tolist(), "seen": seen})


def truss_spec(name, **keys):
    return {
        "name": name,
        "algorithm": "mombi2",
        "variables": {"t": {"low": 1, "high": 9, "count": 4}},
        "data": {"force": [8, 6, 4, 2]},
        "curves": {"stress": 4},
        "derived": {"mass": "sum(t)"},
        "objectives": {"mass": "minimize"},
        "constraints": {"stress": {"max": 4}},
    } | keys


def loaded(params):
    return {"stress": (params.get("load", 1) * np.array([8, 6, 4, 2]) / params["t"]).tolist()}


def study(client, name, count=20, **keys):
    """A Latin hypercube with no objective, run to its end."""
    spec = {
        "name": name,
        "seed": 1,
        "variables": {
            "held": {"low": 1, "high": 1},
            "span": {"low": 1, "high": 9},
            "gap": {"low": 1e-3, "high": 1, "log": True},
            "alloy": {"choices": ["steel", "<b>"]},
        },
        "outputs": ["lift", "drag"],
        "sample": {"method": "lhs", "count": count},
    }
    session = client.create_session(spec | keys)
    batch = session.ask(100)
    runs = [run.params for run in batch]
    outputs = [{"lift": 3 * p["span"] + p.get("room", 0), "drag": p["gap"] ** 0.5} for p in runs]
    session.tell(batch.ids, outputs)
    return session
