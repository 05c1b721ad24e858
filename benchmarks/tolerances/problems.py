"""Problems with scatter. Half were set aside before the search was written, and are never tuned on.

A function takes arrays of values by name. It returns its objectives, to minimise, and then its limited
outputs, each of which must be at most 1. The simulator reports all of them: the spec has no formula.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.stats import norm, qmc

RELIABILITY = 0.99


@dataclass(frozen=True)
class Problem:
    function: Callable
    bounds: dict  # (low, high) by name; a fixed variable has the two equal
    tolerances: dict
    held_out: bool
    objectives: int = 2
    broad: Callable | None = None  # says whether a design lies on the broad optimum, not the sharp one

    @property
    def name(self):
        return self.function.__name__

    @property
    def ends(self):
        return np.array(list(self.bounds.values()), dtype=float).T

    @property
    def variables(self):
        return int((self.ends[1] > self.ends[0]).sum())

    def outputs(self, x):
        return np.stack(self.function(**dict(zip(self.bounds, np.moveaxis(x, -1, 0), strict=True))), axis=-1)

    def draws(self, count, seed, even=True):
        shape = (count, len(self.tolerances))
        shares = (
            qmc.Sobol(shape[1], seed=seed).random(count)
            if even
            else np.random.default_rng(seed).random(shape)
        )
        return np.where(["std" in t for t in self.tolerances.values()], norm.ppf(shares), 2 * shares - 1)

    def built(self, design, draws):
        """Return the outputs of some builds. This shares no code with the package."""
        x = np.tile(design, (len(draws), 1))
        for (name, tolerance), draw in zip(self.tolerances.items(), draws.T, strict=True):
            column, [amount] = list(self.bounds).index(name), tolerance.values()
            x[:, column] += draw * (
                float(amount[:-1]) / 100 * design[column] if isinstance(amount, str) else amount
            )
        return self.outputs(x)

    def judged(self, designs, draws):
        """Return each design's true means and true yield."""
        means, yields = np.zeros((len(designs), self.objectives)), np.zeros(len(designs))
        for row, design in enumerate(designs):
            y = self.built(design, draws)
            means[row] = y[:, : self.objectives].mean(axis=0)
            yields[row] = (y[:, self.objectives :] <= 1).all(axis=1).mean()
        return means, yields

    def spec(self, seed, budget):
        names = [f"y{i}" for i in range(self.outputs(self.ends.mean(axis=0)).size)]
        return {
            "name": self.name,
            "seed": seed,
            "budget": budget,
            "reliability": RELIABILITY,
            "variables": {name: {"low": low, "high": high} for name, (low, high) in self.bounds.items()},
            "objectives": dict.fromkeys(names[: self.objectives], "minimize"),
            "constraints": {name: {"max": 1} for name in names[self.objectives :]},
            "tolerances": self.tolerances,
        }


def spring(wire, coil, turns, force):
    """A coil spring in mm and N: its mass and its stiffness, against shear, surge and solid length."""
    index = coil / wire
    shear = 8 * force * coil / (np.pi * wire**3) * ((4 * index - 1) / (4 * index - 4) + 0.615 / index)
    stiffness = 79e3 * wire**4 / (8 * coil**3 * turns)
    surge = 3.56e5 * wire / (turns * coil**2)
    return 1.94e-2 * wire**2 * coil * (turns + 2), stiffness, shear / 700, 60 / surge, wire * (turns + 2) / 70


def weld(throat, length, height, width, load):
    """A welded cantilever in inches and pounds: its cost and sag, against shear, bending and buckling."""
    radius = np.hypot(length, throat + height) / 2
    polar = 2**0.5 * throat * length * (length**2 / 12 + (throat + height) ** 2 / 4)
    direct, twisting = load / (2**0.5 * throat * length), load * (14 + length / 2) * radius / polar
    shear = np.sqrt(direct**2 + twisting**2 + direct * twisting * length / radius)
    critical = 64746 * (1 - 0.0282 * height) * height * width**3
    cost = 1.105 * throat**2 * length + 0.0481 * height * width * (14 + length)
    bending = 84 * load / (width * height**2)
    return cost, 3.66e-4 * load / (width * height**3), shear / 13600, bending / 30000, load / critical


def beam(load, **sizes):
    """A cantilever of five steps in cm and N: its volume and mean height, against stresses and deflection."""
    b, h = (np.array([sizes[f"{side}{i}"] for i in range(5)]) for side in "bh")
    deflection = load * 1e6 / 6e7 * np.tensordot([61, 37, 19, 7, 1], 12 / (b * h**3), 1)
    stress = [6 * load * 100 * (5 - i) / (b[i] * h[i] ** 2) / 14000 for i in range(5)]
    return 100 * (b * h).sum(axis=0), h.mean(axis=0), stress[0], np.maximum.reduce(stress[1:]), deflection / 4


def _well(x, centre, width):
    return np.exp(-sum((value - at) ** 2 for value, at in zip(x, centre, strict=True)) / (2 * width**2))


def wells(a, b, c):
    """A deep, narrow well beside a shallow, wide one."""
    depth = 1.5 * _well((a, b), (0.25, 0.3), 0.07) + _well((a, b), (0.7, 0.65), 0.25)
    return 0.5 * (c - 0.6) ** 2 - depth, (a + c) / 1.5


def truss(left, right, rise, load):
    """Two bars in cm², m and kN: their volume and their height, against each bar's stress."""
    lengths = np.hypot(4, rise), np.hypot(1, rise)
    forces = 0.2 * load * lengths[0] / rise, 0.8 * load * lengths[1] / rise
    return left * lengths[0] + right * lengths[1], rise, forces[0] / left / 10, forces[1] / right / 10


def supply(l1, c1, l2, c2, damper, ratio, ohms):
    """A two-stage LC filter in µH, µF and ohms: its size and ripple, against its resonance and its loss."""
    s = 2j * np.pi * np.append(np.geomspace(1e-3, 0.04, 40), 0.1).reshape(-1, *[1] * np.ndim(l1))
    out = s * c2 + 1 / ohms + 1 / (damper + 1 / (s * c2 * ratio))
    second = 1 + (s * l2 + 0.05) * out
    gain = 1 / np.abs(second + (s * l1 + 0.15) * (s * c1 * second + out))
    size = (l1**0.75 + l2**0.75) / 4 + (c1 + c2 * (1 + ratio)) / 10
    peak = (gain[:-1] ** 4).mean(axis=0) ** 0.25
    return size, 20 * np.log10(gain[-1]), peak / 1.15, 0.012 * (l1 + l2) ** 0.5 * 20 / ohms + c2 * ratio / 150


def pipes(head, demand, **bores):
    """A main of 14 pipes in m, each with a tap: its cost and the pump's head, against three pressures."""
    d = np.array(list(bores.values()))
    shares = (np.arange(14, 0, -1) / 14).reshape(-1, *[1] * np.ndim(demand))
    speed = 4 * demand * shares / (np.pi * d**2)
    steps = np.diff(speed, axis=0, prepend=speed[:1]) ** 2 / 20
    lost = np.cumsum(10.7 * 200 * (demand * shares / 120) ** 1.85 / d**4.87 + steps, axis=0)
    return (d**1.5).sum(axis=0), head, lost[4] / (0.4 * head), lost[9] / (0.75 * head), lost[13] / head


def ridge(a, b, c, d):
    """A deep, narrow trench beside a shallow, wide basin."""
    depth = 1.4 * _well((a,), (0.8,), 0.03) * _well((b, c), (0.4, 0.5), 0.5) + _well(
        (a, b, c), (0.3, 0.6, 0.4), 0.25
    )
    return 0.4 * (d - 0.7) ** 2 - depth, (b + d) / 1.4


def _each(names, tolerance):
    return dict.fromkeys(names, tolerance)


_SIZES = {f"{side}{i}": ends for side, ends in (("b", (2, 14)), ("h", (25, 65))) for i in range(5)}
_BORES = {f"d{i}": (0.3 - 0.012 * i, 0.6 - 0.016 * i) for i in range(14)}
PROBLEMS = {
    problem.name: problem
    for problem in (
        Problem(
            spring,
            {"wire": (2, 5), "coil": (15, 45), "turns": (4, 20), "force": (250, 250)},
            {"wire": {"std": "2%"}, "coil": {"std": "2%"}, "turns": {"within": 0.25}, "force": {"std": "6%"}},
            held_out=False,
        ),
        Problem(
            weld,
            {
                "throat": (0.2, 1.5),
                "length": (1, 10),
                "height": (4, 10),
                "width": (0.2, 1.5),
                "load": (6e3, 6e3),
            },
            _each(("throat", "length"), {"std": "5%"}) | {"width": {"within": 0.02}, "load": {"std": "8%"}},
            held_out=False,
        ),
        Problem(
            beam,
            _SIZES | {"load": (5e4, 5e4)},
            _each(_SIZES, {"std": "2%"}) | {"load": {"std": "5%"}},
            held_out=False,
        ),
        Problem(
            wells,
            _each("abc", (0, 1)),
            _each("abc", {"std": 0.08}),
            held_out=False,
            objectives=1,
            broad=lambda x: x[0] > 0.5,
        ),
        Problem(
            truss,
            {"left": (3, 30), "right": (5, 35), "rise": (0.5, 3), "load": (100, 100)},
            _each(("left", "right"), {"within": "6%"}) | {"rise": {"std": 0.04}, "load": {"std": "10%"}},
            held_out=True,
        ),
        Problem(
            supply,
            _each(("l1", "l2"), (5, 60))
            | _each(("c1", "c2"), (3, 30))
            | {"damper": (0.5, 4), "ratio": (1, 5), "ohms": (5, 5)},
            _each(("l1", "l2", "c1", "c2"), {"within": "15%"})
            | {"damper": {"std": "3%"}, "ohms": {"std": "8%"}},
            held_out=True,
        ),
        Problem(
            pipes,
            _BORES | {"head": (10, 40), "demand": (0.25, 0.25)},
            _each(_BORES, {"std": "2%"}) | {"head": {"within": "4%"}, "demand": {"std": "6%"}},
            held_out=True,
        ),
        Problem(
            ridge,
            _each("abcd", (0, 1)),
            _each("abcd", {"std": 0.06}),
            held_out=True,
            objectives=1,
            broad=lambda x: x[0] < 0.6,
        ),
    )
}
