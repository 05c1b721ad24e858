"""Problems of which a spec can say more than a box and a list of outputs. Each also has a plain form."""

from dataclasses import replace

import numpy as np

from benchmarks.quality.problem import Statement, from_columns, real, reals

ROUNDING = 1e-9  # a design on the edge of a formula may be this far past the same limit as an output


def noisy(problem):
    statement = Statement({"noisy": True})
    return replace(
        problem, name=f"noisy_{problem.name}", scored_as=problem.name, noise=0.1, statement=statement
    )


def narrowed(problem, **bounds):
    return replace(problem, name=f"narrowed_{problem.name}", scored_as=problem.name, narrow=bounds)


def limited(problem, *limits):
    """Only the part of the front within the limits counts."""
    wanted = {name: {"max": most} for name, most in zip(problem.objective_names, limits, strict=True)}
    statement = Statement({"constraints": problem.constraints | wanted})
    return replace(problem, name=f"limited_{problem.name}", limits=limits, statement=statement)


# Constraints on variables. In the plain form they are outputs, and the simulator also works beyond them.


def _mixture(highs):
    """The plain form leaves out the last fraction and limits the sum of the others, as a box best can."""
    fractions = {f"part{i + 1}": real(0, high) for i, high in enumerate([*highs, 1])}
    statement = Statement({"variables": fractions, "constraints": {"whole": " + ".join(fractions) + " == 1"}})

    def decorate(function):
        def plain(*x):
            return *function(*x, 1 - sum(x)), sum(x)

        plain.__name__ = function.__name__
        variables = dict(list(fractions.items())[:-1])
        limit = {"others": {"max": 1 + ROUNDING}}
        return from_columns(variables, 2, limit, ["mixture"], statement=statement)(plain)

    return decorate


@_mixture([1, 1, 0.3, 1, 1])
def blend(a, b, c, d, e, f):
    """The soot and the knocking of a fuel of six parts, some of which help each other."""
    soot = 1.0 * a + 2.2 * b + 0.4 * c + 3.1 * d + 1.6 * e + 2.6 * f - 2.5 * a * e + 4 * b * d + 3 * c**2
    octane = 2 * b + 2.6 * d + 1.2 * e + 1.5 * f + 5 * b * f + 14 * a * b * e + 1.2 * np.tanh(8 * c)
    return soot, np.exp(-octane / 2)


@_mixture([0.6, 0.6, 0.4, 0.4, 0.2, 0.6, 0.6])
def alloy(a, b, c, d, e, f, g, base):
    """The strength and the ductility, both negated, of a metal with seven additions."""
    precipitate = np.exp(-(((a - 2 * c) / 0.3) ** 2)) * np.tanh(6 * (a + c))
    strength = 1 + 1.5 * precipitate + 2 * np.tanh(3 * b) * (1 - f) + 4 * e + 9 * d * g
    brittleness = 1.5 * a + 2 * b**2 + c + 20 * e**2 + d + 0.8 * g - 3 * f * base + 6 * b * d
    return -strength, -1 / (1 + np.exp(brittleness))


def _curved(variables, **formulas):
    """Each formula is at most 1. The function returns two objectives, then the formulas' values."""
    statement = Statement({"constraints": {name: f"{text} <= 1" for name, text in formulas.items()}})
    limits = {name: {"max": 1 + ROUNDING} for name in formulas}
    return from_columns(variables, 2, limits, ["curved"], statement=statement)


@_curved(reals("x", 6, 0, 1), power=" + ".join(f"x{i + 1}^2" for i in range(6)))
def antennas(*x):
    """The rates, negated, of two receivers that share six transmitters and a limit on their power."""
    gains = np.array([[3.0, 2.2, 1.4, 0.7, 0.3, 0.1], [0.1, 0.5, 0.4, 1.8, 2.4, 3.2]])
    rates = np.log1p((gains[..., None] * x) ** 2).sum(axis=1) + np.log1p(gains @ x)
    return *-rates, np.square(x).sum(axis=0)


@_curved(
    {"radius": real(0.4, 2), "length": real(0.5, 8), "dome": real(0.1, 1)}
    | {"wall": real(0.004, 0.04), "lagging": real(0.02, 0.4)},
    volume="20 / (pi * radius^2 * (length + 4 / 3 * dome * radius))",
    hoop="0.004 * radius * (2 + 1 / dome) / wall",
    clearance="hypot(radius + lagging, length / 4) / 2",
)
def tank(radius, length, dome, wall, lagging):
    """The mass and the heat loss of a lagged pressure tank that holds 20 m³."""
    area = 2 * np.pi * radius * (length + radius * (1 + dome**1.6))
    mass = area * (7850 * wall + 300 * lagging * (1 + lagging / radius))
    loss = area / (0.1 + 25 * radius * np.log1p(lagging / radius)) + 300 * wall
    volume = np.pi * radius**2 * (length + 4 / 3 * dome * radius)
    return (
        mass,
        loss,
        20 / volume,
        0.004 * radius * (2 + 1 / dome) / wall,
        np.hypot(radius + lagging, length / 4) / 2,
    )


# Objectives that are formulas of measured outputs. In the plain form the simulator works them out.


def _composite(variables, simulate, derived, constraints=None):
    """`simulate` returns the outputs by name. The function gets those and the variables, by name too."""

    def decorate(function):
        def plain(*x):
            return function(**dict(zip(variables, x, strict=True)), **simulate(*x))

        plain.__name__ = function.__name__
        names = simulate(*(np.float64(variable["high"]) for variable in variables.values()))
        spec = {"outputs": [name for name in names if name not in (constraints or {})], "derived": derived}
        statement = Statement(spec, lambda x: simulate(*x.T))
        return from_columns(variables, 2, constraints, statement=statement)(plain)

    return decorate


def _fly(span, area, thickness, angle, speed, spar):
    aspect, pressure = span**2 / area, 0.6 * speed**2
    lifting = 1.5 * np.tanh(0.075 * (angle + 2) * aspect / (aspect + 2))
    dragging = 0.006 + 0.25 * thickness**2 + 0.08 / area + lifting**2 / (2.7 * aspect) + 0.01 * lifting**6
    lift = pressure * area * lifting
    stress = lift * span / 8 / (1e-4 * spar * thickness * area / span)
    return {"lift": lift, "drag": pressure * area * dragging, "stress": stress}


@_composite(
    {"span": real(8, 22), "area": real(8, 20), "thickness": real(0.08, 0.2)}
    | {"angle": real(0, 12), "speed": real(18, 40), "spar": real(2, 20)},
    _fly,
    {"f1": "-lift / drag", "f2": "4 * area + 0.55 * span * spar", "payload": "lift / 9.81 - f2"},
    {"stress": {"max": 150e6}, "payload": {"min": 250}},
)
def glider(span, area, spar, lift, drag, stress, **_):
    """The glide ratio, negated, and the wing's mass, which depends on the variables alone."""
    mass = 4 * area + 0.55 * span * spar
    return -lift / drag, mass, stress, lift / 9.81 - mass


def _spread(mass, diffusion, place, delay):
    """Concentrations in a channel after two spills, at two stations and four times."""

    def cloud(distance, age):
        return mass / np.sqrt(diffusion * age) * np.exp(-(distance**2) / (4 * diffusion * age))

    return {
        f"c{station}_{time}": cloud(station, time)
        + (cloud(station - place, time - delay) if time > 31 else 0)
        for station in (0, 2)
        for time in (15, 30, 45, 60)
    }


# The stations disagree, so that no one setting fits both.
READINGS = [
    {name: round(float(value), 3) for name, value in _spread(*setting).items() if name.startswith(station)}
    for station, setting in (("c0", (10, 0.07, 1.5, 30.15)), ("c2", (11, 0.055, 1.1, 30.2)))
]


@_composite(
    {"mass": real(7, 13), "diffusion": real(0.02, 0.12), "place": real(0.01, 3), "delay": real(30.01, 30.3)},
    _spread,
    {
        f"f{i + 1}": " + ".join(f"({name} - {value})^2" for name, value in readings.items())
        for i, readings in enumerate(READINGS)
    },
)
def spill(**columns):
    """A calibration: the squared errors at each station."""
    return [sum((columns[name] - value) ** 2 for name, value in readings.items()) for readings in READINGS]


def _reach(*x):
    lengths, angles = np.array(x[:3]), np.cumsum(x[3:], axis=0)
    across, up = np.cumsum(lengths * np.cos(angles), axis=0), np.cumsum(lengths * np.sin(angles), axis=0)
    return {"across": across[-1], "up": up[-1], "elbow": up[0], "torque": (lengths * across).sum(axis=0)}


@_composite(
    reals("link", 3, 0.2, 1) | reals("joint", 3, -1.2, 1.6),
    _reach,
    {"f1": "hypot(across - 1.5, up - 0.9)", "f2": "torque^2 + link1 + link2 + link3"},
    {"elbow": {"max": 0.3}},
)
def linkage(link1, link2, link3, across, up, elbow, torque, **_):
    """How far an arm of three links misses a point, and what it costs."""
    return np.hypot(across - 1.5, up - 0.9), torque**2 + link1 + link2 + link3, elbow


FREQUENCIES = {f"swing{i + 1}": frequency for i, frequency in enumerate(np.linspace(0.7, 1.3, 7))}


def _shake(mass1, mass2, tuning1, tuning2, damping1, damping2):
    def swing(frequency):
        stiffness = 1 - frequency**2 + 0.1j * frequency
        for mass, tuning, damping in ((mass1, tuning1, damping1), (mass2, tuning2, damping2)):
            coupling = tuning**2 + 2j * damping * tuning * frequency
            stiffness -= mass * frequency**2 * coupling / (coupling - frequency**2)
        return 1 / np.abs(stiffness)

    return {name: swing(frequency) for name, frequency in FREQUENCIES.items()}


@_composite(
    reals("mass", 2, 0.005, 0.15) | reals("tuning", 2, 0.6, 1.3) | reals("damping", 2, 0.05, 0.4),
    _shake,
    {"f1": f"max({', '.join(FREQUENCIES)})", "f2": "mass1 + mass2"},
)
def resonator(mass1, mass2, **columns):
    """The largest swing of a machine over seven frequencies, and the mass of its two vibration absorbers."""
    return np.max([columns[name] for name in FREQUENCIES], axis=0), mass1 + mass2
