"""Models whose constants are fitted to made-up data. The halves were chosen before any solver ran.

Each seed draws other true constants, from the middle 70% of each range, and other noise.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import odeint

NOISE = 0.01  # its standard deviation, as a share of the true curve's range


def cooling(t, r1, c1, r2, c2):
    """A chip on a heat sink, after a step in power."""

    def rates(y, _):
        flow = (y[0] - y[1]) / r1
        return (1 - flow) / c1, (flow - y[1] / r2) / c2

    return odeint(rates, [0, 0], 1e-2 * 1e4**t)[:, 0]


def reactor(t, forward, back, onward, order, start):
    """The intermediate of a reversible reaction that is followed by another."""

    def rates(y, _):
        first = forward * max(y[0], 0) ** order - back * y[1]
        return -first, first - onward * y[1]

    return odeint(rates, [start, 0], 12 * t)[:, 1]


def ringing(t, size, decay, frequency, phase, offset):
    """A damped oscillation. A wrong frequency is a local minimum."""
    return offset + size * np.exp(-decay * t) * np.cos(2 * np.pi * frequency * t + phase)


def loudspeaker(t, gain, low, low_q, notch, depth, high, high_q):
    """A frequency response in decibels: a high pass, a notch and a low pass."""
    s = 10j * 3000**t
    a, b, c = s / low, s / notch, s / high
    h = a**2 / (a**2 + a / low_q + 1) * (b**2 + depth * b + 1) / (b**2 + b + 1) / (c**2 + c / high_q + 1)
    return gain + 20 * np.log10(np.abs(h))


def dose(t, uptake, clearance, out, back, volume):
    """The logarithm of a drug's concentration, with two compartments."""

    def rates(y, _):
        exchange = out * y[1] - back * y[2]
        return -uptake * y[0], uptake * y[0] - clearance * y[1] - exchange, exchange

    return np.log(odeint(rates, [1, 0, 0], np.append(0, 0.1 * 240**t))[1:, 1] / volume + 1e-6)


def predators(t, birth, hunt, death, gain, prey, hunters):
    """Both populations of a Lotka-Volterra model. A wrong period is a local minimum."""

    def rates(y, _):
        return birth - hunt * np.exp(y[1]), gain * np.exp(y[0]) - death

    return np.exp(odeint(rates, np.log([prey, hunters]), 24 * t[: len(t) // 2])).T.ravel()


def hardening(t, modulus, yields, growth, rate, fast, fast_rate, slow, slow_rate):
    """The stress over one and a quarter cycles of strain, with Voce and Chaboche hardening."""
    strains = 0.02 * np.interp(t, [0, 0.2, 0.6, 1], [0, 1, -1, 1])
    stress, plastic, a, b, curve = 0.0, 0.0, 0.0, 0.0, []
    for step in np.diff(strains, prepend=0).tolist():
        stress += modulus * step
        saturated = np.exp(-rate * plastic)
        excess, sign = abs(stress - a - b) - yields - growth * (1 - saturated), np.sign(stress - a - b)
        if excess > 0:
            pulls = fast_rate * (fast - sign * a), slow_rate * (slow - sign * b)
            flow = excess / (modulus + sum(pulls) + growth * rate * saturated)
            stress, plastic = stress - sign * modulus * flow, plastic + flow
            a, b = a + sign * pulls[0] * flow, b + sign * pulls[1] * flow
        curve.append(stress)
    return np.array(curve)


def cell(t, inductance, series, r1, tau1, power1, r2, tau2, power2, diffusion, tau3):
    """A battery's impedance over frequency: its real part, then its imaginary part."""
    s = 1e-2j * 1e7 ** (2 * t[: len(t) // 2])
    arcs = r1 / (1 + (s * tau1) ** power1) + r2 / (1 + (s * tau2) ** power2)
    z = inductance * s + series + arcs + diffusion * np.tanh(np.sqrt(s * tau3)) / np.sqrt(s * tau3)
    return np.append(z.real, z.imag)


@dataclass(frozen=True)
class Problem:
    function: Callable
    half: str
    points: int
    bounds: list  # (low, high) of each constant; on a log scale if positive and at least five times apart

    @property
    def name(self):
        return self.function.__name__

    def variables(self):
        code = self.function.__code__
        return {
            name: {"low": low, "high": high, "log": low > 0 and high >= 5 * low}
            for name, (low, high) in zip(code.co_varnames[1:], self.bounds, strict=False)
        }

    def constants(self, u):
        """Return the constants at a point of the unit cube."""
        return [
            v["low"] * (v["high"] / v["low"]) ** at if v["log"] else v["low"] + (v["high"] - v["low"]) * at
            for v, at in zip(self.variables().values(), u, strict=True)
        ]

    def curve(self, constants):
        return self.function(np.linspace(0, 1, self.points), *constants)

    def data(self, seed):
        """Return the true constants, the noisy curve, and the noise floor: the true constants' misfit."""
        rng = np.random.default_rng(seed)
        truth = self.constants(rng.uniform(0.15, 0.85, len(self.bounds)))
        curve = self.curve(truth)
        noise = NOISE * np.ptp(curve) * rng.standard_normal(self.points)
        return truth, curve + noise, float(np.sqrt(np.mean(noise**2)))


PROBLEMS = {
    problem.name: problem
    for problem in [
        Problem(cooling, "tuning", 60, [(0.2, 5), (0.02, 1), (0.2, 5), (1, 30)]),
        Problem(reactor, "tuning", 100, [(0.2, 4), (0.05, 2), (0.05, 1.5), (0.9, 2.2), (0.5, 2)]),
        Problem(ringing, "tuning", 200, [(0.5, 2), (0.5, 5), (1, 4.5), (-1.5, 1.5), (-0.5, 0.5)]),
        Problem(
            loudspeaker,
            "tuning",
            500,
            [(-10, 10), (20, 200), (0.4, 3), (300, 3000), (0.1, 0.9), (4e3, 2e4), (0.4, 3)],
        ),
        Problem(dose, "held-out", 50, [(0.5, 5), (0.05, 0.5), (0.1, 2), (0.05, 1), (5, 50)]),
        Problem(
            predators, "held-out", 120, [(0.5, 1.5), (0.5, 1.5), (0.5, 1.5), (0.5, 1.5), (1.5, 3), (0.4, 1.2)]
        ),
        Problem(
            hardening,
            "held-out",
            400,
            [(1.5e5, 2.2e5), (150, 400), (20, 200), (3, 40), (30, 200), (200, 1000), (50, 300), (10, 80)],
        ),
        Problem(
            cell,
            "held-out",
            1000,
            [
                (1e-8, 2e-7),
                (0.01, 0.04),
                (5e-3, 0.04),
                (1e-4, 2e-3),
                (0.6, 1),
                (5e-3, 0.04),
                (1e-2, 0.2),
                (0.6, 1),
                (0.01, 0.08),
                (3, 50),
            ],
        ),
    ]
}
