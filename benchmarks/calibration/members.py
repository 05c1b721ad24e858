"""Trusses of 200 members, whose stresses are limited one by one or as their maximum."""

import numpy as np

import r2service
from r2service.indicators import hypervolume

BAYS, RUNS, BATCH = 40, 60, 2
_NODES = np.array([(bay, side) for bay in range(BAYS + 1) for side in (0, 1)], dtype=float) * [1, 3]
_KINDS = [(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)]  # two chords, a post and two diagonals
_BARS = np.array([(2 * bay + a, 2 * bay + b) for bay in range(BAYS) for a, b in _KINDS])
_SPANS = _NODES[_BARS[:, 1]] - _NODES[_BARS[:, 0]]
_LENGTHS = np.hypot(*_SPANS.T)
_STRAINS = np.einsum("bn,bd->bnd", np.diff(np.eye(len(_NODES))[_BARS], axis=1)[:, 0], _SPANS)
_STRAINS = _STRAINS.reshape(len(_BARS), -1) / _LENGTHS[:, None] ** 2


class Truss:
    """The variables are the areas of the chords and of the web, at some stations along the span."""

    def __init__(self, half, stations, held, loads, limit):
        self.half, self.stations, self.limit = half, stations, limit
        self._free = np.setdiff1d(np.arange(_STRAINS.shape[1]), held)
        self._loads = np.zeros(_STRAINS.shape[1])
        self._loads[1::4] = loads

    def solve(self, x):
        """Return the mass, the largest displacement, and each member's stress."""
        at, knots = np.arange(BAYS), np.linspace(0, BAYS - 1, self.stations)
        lower, upper, web = (np.interp(at, knots, part) for part in np.reshape(x, (3, -1)))
        areas, strains = np.column_stack([lower, upper, web, web, web]).ravel(), _STRAINS[:, self._free]
        moved = np.linalg.solve(strains.T * (areas * _LENGTHS) @ strains, self._loads[self._free])
        return areas @ _LENGTHS, np.abs(moved).max(), np.abs(strains @ moved)


TRUSSES = {
    "crane": Truss("tuning", 4, [0, 1, 2, 3], np.eye(BAYS + 1)[-1] * -1 - 0.02, 4.5),
    "bridge": Truss("held-out", 5, [0, 1, 4 * 24 + 1, 4 * BAYS + 1], np.linspace(-0.8, -1.2, BAYS + 1), 4.5),
}


def front(truss, seed, whole):
    """Return the front's logarithms. Unless `whole`, the simulator reports only the largest stress."""
    spec = {
        "name": "truss",
        "seed": seed,
        "budget": RUNS,
        "variables": {"area": {"low": 0.2, "high": 12, "count": 3 * truss.stations}},
        "objectives": {"mass": "minimize", "sag": "minimize"},
        "constraints": {"stress": {"max": truss.limit}},
    } | ({"curves": {"stress": len(_BARS)}} if whole else {})
    with r2service.local() as client:
        session = client.create_session(spec)
        while len(batch := session.ask(BATCH)):
            solved = map(truss.solve, batch.x)
            outputs = [{"mass": m, "sag": d, "stress": s if whole else s.max()} for m, d, s in solved]
            session.tell(batch.ids, outputs)
        return np.log(session.front().objectives)


def scores(truss, seeds):
    """Return (2, seeds), as a curve and as a maximum: each front's share of their joint hypervolume."""
    fronts = [front(truss, seed, whole) for whole in (True, False) for seed in seeds]
    every = np.vstack(fronts)
    ideal, width = every.min(axis=0), np.ptp(every, axis=0)
    *volumes, total = (
        hypervolume((f - ideal) / width, [1.1, 1.1]) if len(f) else 0 for f in [*fronts, every]
    )
    return np.reshape(volumes, (2, -1)) / total
