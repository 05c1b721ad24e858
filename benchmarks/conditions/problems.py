"""Problems with cases or a coarse model. The halves were chosen before any solver ran: tune on one only.

Each function takes a point of the unit cube and returns two objectives to minimise, then any constraints,
which must not exceed 1.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

COARSE_COST = 1 / 20


def between(u, low, high):
    return low + (high - low) * u


def beam(u, angle, reach):
    """A cantilever of five rectangular segments. The nearer to the root the load acts, the larger it is."""
    width, height = between(u[:5], 0.02, 0.1), between(u[5:], 0.02, 0.16)
    force = 4e3 / reach**1.2 * np.array([[np.cos(np.radians(angle))], [0.6 * np.sin(np.radians(angle))]])
    arms = np.maximum(reach - np.linspace(0, 1, 6), 0) * 2
    inertia = np.array([width * height**3, height * width**3]) / 12
    stress = (force * arms[:-1] * np.array([height, width]) / 2 / inertia).sum(axis=0).max()
    sag = (force * -np.diff(arms**3) / 3 / 2.1e11 / inertia).sum(axis=1)
    return 7800 * 0.4 * width @ height, 1e3 * np.hypot(*sag), stress / 160e6


def amplifier(u, supply, kelvin, process):
    """A two-stage amplifier by the square law: power and delay, under limits on phase, gain and headroom."""
    low, high = [5e-6, 2e-5, 2, 2, 10, 0.3, 0.3, 0.5e-12], [2e-4, 1e-3, 100, 50, 400, 2, 2, 6e-12]
    tail, drive, pair, mirror, output, first, second, miller = np.exp(between(u, np.log(low), np.log(high)))
    mobility = (300 / kelvin) ** 1.5
    n, p = 2e-4 * mobility * (1 + 0.15 * process), 8e-5 * mobility * (1 - 0.12 * process)
    tail, drive = (current * (supply / 1.8) ** 0.5 * (1 + 0.05 * process) for current in (tail, drive))
    gm1, gm3, gm6 = np.sqrt([n * pair * tail, p * mirror * tail, 2 * p * output * drive])
    gain = gm1 / (0.06 / first * tail) * gm6 / (0.14 / second * drive)
    gate, unity = 4e-15 * output * second**2, gm1 / miller
    poles = gm6 / (4e-12 + gate + 4e-12 * gate / miller), gm6 / miller, gm3 / (8e-15 * mirror * first**2)
    lag = np.degrees(np.arctan(unity / np.array(poles))).sum()
    headroom = 1.05 - 1e-3 * (kelvin - 300) - 0.05 * process + tail / gm1 + tail / gm3 + drive / gm6
    return (
        np.log(supply * (tail + drive)),
        -np.log(unity),
        lag / 35,
        72 / (20 * np.log10(gain)),
        headroom / supply,
    )


def ring(u, turn):
    """The deciding case goes once round along the front, and each case wants the variables elsewhere."""
    phase = 2 * np.pi * turn
    away = (
        (u[1:] - 0.5 - 0.25 * np.sin(3 * u[0] + np.arange(7)) - 0.05 * np.cos(phase + np.arange(7))) ** 2
    ).sum()
    facing = np.cos(phase - 2 * np.pi * u[0])
    return (
        u[0] + away + 0.1,
        (1.1 - u[0] ** 0.7 + away) * (1 + 0.3 * facing),
        0.5 + u[2] * (0.6 - 0.1 * facing),
    )


_NODES = np.array([[2, 1], [2, 0], [1, 1], [1, 0], [0, 1], [0, 0]], dtype=float)
_BARS = [(4, 2), (2, 0), (5, 3), (3, 1), (2, 3), (0, 1), (4, 3), (5, 2), (2, 1), (3, 0)]
_SPANS = np.array([_NODES[b] - _NODES[a] for a, b in _BARS])
_LENGTHS = np.hypot(*_SPANS.T)
_STRAINS = np.array(
    [
        np.outer(np.eye(6)[b] - np.eye(6)[a], span)[:4].ravel()
        for (a, b), span in zip(_BARS, _SPANS, strict=True)
    ]
) / (_LENGTHS[:, None] ** 2)


def truss(u, node, angle):
    """Ten bars in two bays. The load acts on one of four joints, and is larger on the inner ones."""
    area, load = between(u, 0.5, 12), np.zeros((4, 2))
    load[int(node)] = (1, 1, 2.2, 2.2)[int(node)] * np.array(
        [np.cos(np.radians(angle)), np.sin(np.radians(angle))]
    )
    moved = np.linalg.solve(_STRAINS.T * (area * _LENGTHS) @ _STRAINS, load.ravel())
    return area @ _LENGTHS, np.hypot(moved[::2], moved[1::2]).max(), np.abs(_STRAINS @ moved).max() / 0.6


def wing(u, lift, speed):
    """Twist and thickness at 8 stations, by strip theory: mass and drag, with stall and stress limited."""
    span = (np.arange(8) + 0.5) / 8
    twist, thickness, chord = between(u[:8], -0.25, 0.25), between(u[8:], 0.06, 0.2), 1.3 - 0.6 * span
    local = lift + twist - twist @ chord / chord.sum() + lift * (0.35 - 0.1 * speed) * (span - 0.45)
    elliptic = lift * np.sqrt(1 - span**2) * 4 / np.pi
    induced = 0.01 * lift**2 + 0.1 * np.mean((local * chord - elliptic) ** 2)
    wave = 20 * np.maximum(0.62 + 0.06 * speed - (0.87 - thickness - 0.1 * local), 0) ** 4
    drag = induced + np.mean(chord * (0.008 / speed**0.3 * (1 + 2 * thickness + 60 * thickness**4) + wave))
    moment = np.maximum(span[:, None] - span + 0.06, 0).T @ (local * chord) * (1 + 0.2 * speed)
    skin = np.abs(moment) / (thickness * chord)
    stall = (local / (1.02 + 0.04 * speed + 2.4 * thickness - 30 * (thickness - 0.13) ** 2)).max()
    return skin.sum() / 30 + 2 * thickness @ chord, 100 * drag, stall, (skin / thickness).max() / 320


def board(u, spot):
    """Twelve heat sinks in a row, with a hot chip under one of them. At the optimum all are equally hot."""
    size, links = between(u, 0.2, 3), np.diff(np.eye(12), axis=0)
    power = 0.15 + np.eye(12)[int(spot)] * (1.5 + 0.5 * np.sin(2.0 * spot))
    heat = np.linalg.solve(np.diag(size**0.8 * np.linspace(1.2, 0.7, 12)) + 0.4 * links.T @ links, power)
    return size.sum(), heat.max()


def shaft(u, coarse):
    """A tapered tube under its own weight and a load at the tip, in 5 or 100 elements."""
    cells = 5 if coarse else 100
    at, knots = (np.arange(cells) + 0.5) / cells, np.linspace(0, 1, 6)
    radius, wall = (
        np.interp(at, knots, between(u[:6], 0.02, 0.09)),
        np.interp(at, knots, between(u[6:], 1e-3, 8e-3)),
    )
    weight, inertia = 7800 * 2 * np.pi * radius * wall * 3 / cells, np.pi * radius**3 * wall
    moment = 3 * (1500 * (1 - at) + 30 * np.maximum(at - at[:, None], 0) @ weight)
    stress = moment * radius / inertia * (1 + 0.004 * radius / wall)
    return weight.sum(), 9e3 * np.mean(moment * (1 - at) / 2.1e11 / inertia), stress.max() / 150e6


def valley(u, coarse):
    """The best designs lie on a curve in a rippled valley. The coarse model shifts it, and has a bias."""
    i = np.arange(1, 10)
    off = u[1:] - 0.5 - 0.3 * np.sin(2.5 * u[0] + i) - coarse * 0.03 * np.cos(2 * i)
    away = off**2 + 0.01 * (1 - np.cos(12 * off))
    f = np.array([u[0] + away[::2].sum(), 1 - np.sqrt(u[0] + 0.01) + away[1::2].sum() + 0.5 * away.sum()])
    return f * (1 - 0.15 * coarse) + coarse * 0.08 * (u[3] + u[0])


def fin(u, coarse):
    """A cooling fin with thickness and width at four stations, in 4 or 80 cells: volume and resistance."""
    cells = 4 if coarse else 80
    at, knots = (np.arange(cells) + 0.5) / cells, np.linspace(0, 1, 4)
    thick, wide = (
        np.interp(at, knots, between(u[:4], 3e-4, 6e-3)),
        np.interp(at, knots, between(u[4:], 0.01, 0.1)),
    )
    step, conductance = 0.15 / cells, 0.0
    for t, w in zip(thick[::-1].tolist(), wide[::-1].tolist(), strict=True):
        conductance = 1 / (1 / (conductance + 120 * (w + t) * step) + step / (200 * t * w))
    return np.log(1e6 * step * thick @ wide), -np.log(conductance)


def ridge(u, coarse):
    """Sixteen coupled variables, with the front on a limit. The coarse model misses the weaker couplings."""
    i = np.arange(1, 16)
    off = u[1:] - 0.45 - 0.25 * np.cos(i) * u[0] - 0.3 * np.sin(1.7 * i) * (np.roll(u[1:], 1) - 0.5) ** 2
    away = (off**2 / np.sqrt(i)).sum() + (1 - coarse) * 0.15 * (off[:-2] * off[2:]).sum()
    f = (1 + away) * np.array([np.sin(1.4 * u[0] + 0.1), np.cos(1.4 * u[0] + 0.1)]) + 0.3 * away
    return *(f * (1 + coarse * 0.1 * (u[4] + 0.5))), 1.25 - 0.5 * u[1] * (1 + u[2]) / 1.5 - 0.04 * coarse


@dataclass(frozen=True)
class Problem:
    function: Callable
    variables: int
    kind: str  # "cases", "every" if each case decides somewhere on the front, or "levels"
    half: str
    cases: dict = field(default_factory=dict)

    @property
    def name(self):
        return self.function.__name__

    def conditions(self):
        """Return the keywords of each run that a verdict needs."""
        if self.kind == "levels":
            return [{"coarse": 0}]
        return [
            dict(zip(self.cases, values, strict=True)) for values in itertools.product(*self.cases.values())
        ]

    def outputs(self, u):
        """Return (cases, outputs) at the truth."""
        return np.array([self.function(u, **case) for case in self.conditions()])

    def misleading(self, u):
        """A coarse model that gets half of the variables the wrong way round."""
        return self.function(np.where(np.arange(len(u)) % 2, 1 - u, u), coarse=1)


PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem(beam, 10, "cases", "tuning", {"angle": [0, 30, 60, 90], "reach": [0.4, 0.7, 1]}),
        Problem(
            amplifier, 8, "cases", "tuning", {"supply": [1.6, 2], "kelvin": [230, 400], "process": [-1, 0, 1]}
        ),
        Problem(ring, 8, "every", "tuning", {"turn": [i / 12 for i in range(12)]}),
        Problem(shaft, 12, "levels", "tuning"),
        Problem(valley, 10, "levels", "tuning"),
        Problem(truss, 10, "cases", "held-out", {"node": [0, 1, 2, 3], "angle": [0, 45, 90, 135]}),
        Problem(wing, 16, "cases", "held-out", {"lift": [0.3, 0.55, 0.8, 1.05], "speed": [1, 2, 3]}),
        Problem(board, 12, "every", "held-out", {"spot": list(range(12))}),
        Problem(fin, 8, "levels", "held-out"),
        Problem(ridge, 16, "levels", "held-out"),
    ]
}
