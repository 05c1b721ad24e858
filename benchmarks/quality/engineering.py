"""Engineering design problems.

Those with an RE number follow Tanabe and Ishibuchi, "An easy-to-use real-world multi-objective optimization
problem suite", Applied Soft Computing 89 (2020). That suite folds a problem's constraints into one more
objective, their summed violation: those have the tag "penalty". Whole numbers and catalogue sizes are
declared as such here, where the suite rounds a real number.
"""

from functools import partial

import numpy as np

from benchmarks.quality.problem import from_columns, integer, real

design = partial(from_columns, kind="engineering")


def violation(*excesses):
    return np.maximum(excesses, 0).sum(axis=0)


ROOT2 = np.sqrt(2)


@design({"a1": real(1, 3), "a2": real(ROOT2, 3), "a3": real(ROOT2, 3), "a4": real(1, 3)}, 2)
def four_bar_truss(a1, a2, a3, a4):
    """RE21: volume and joint displacement."""
    return 200 * (2 * a1 + ROOT2 * a2 + np.sqrt(a3) + a4), 0.02 * (1 / a1 + ROOT2 / a2 - ROOT2 / a3 + 1 / a4)


PLATE = {"low": 0.0625, "high": 6.25, "step": 0.0625}


@design(
    {"shell": PLATE, "head": PLATE, "radius": real(10, 200), "length": real(10, 240)}, 2, tags=["penalty"]
)
def pressure_vessel(shell, head, radius, length):
    """RE23: cost and violation."""
    material = 0.6224 * shell * radius * length + 1.7781 * head * radius**2
    welding = shell**2 * (3.1661 * length + 19.84 * radius)
    volume = np.pi * radius**2 * (length + 4 * radius / 3)
    return material + welding, violation(0.0193 * radius - shell, 0.00954 * radius - head, 1_296_000 - volume)


WIRES = (
    "0.009 0.0095 0.0104 0.0118 0.0128 0.0132 0.014 0.015 0.0162 0.0173 0.018 0.02 0.023 0.025 0.028 0.032 "
    "0.035 0.041 0.047 0.054 0.063 0.072 0.08 0.092 0.105 0.12 0.135 0.148 0.162 0.177 0.192 0.207 0.225 "
    "0.244 0.263 0.283 0.307 0.331 0.362 0.394 0.4375 0.5"
)
USABLE_WIRES = [size for size in WIRES.split() if float(size) >= 0.09]


@design(
    {"coils": integer(1, 70), "diameter": real(0.6, 3), "wire": {"choices": USABLE_WIRES}},
    2,
    {"length": {"max": 14}, "index": {"min": 3}, "preload": {"max": 6}, "travel": {"min": 1.25}}
    | {"shear": {"max": 189_000}},
)
def coil_spring(coils, diameter, wire):
    """The spring of RE25, with volume and shear stress as objectives, and a least working travel."""
    wire = np.array(USABLE_WIRES, dtype=float)[wire.astype(int)]
    index = diameter / wire
    wahl = (4 * index - 1) / (4 * index - 4) + 0.615 / index
    rate = 11.5e6 * wire / (8 * coils * index**3)
    shear = 8000 * wahl * index / (np.pi * wire**2)
    volume = (np.pi * wire / 2) ** 2 * diameter * (coils + 2)
    return volume, shear, 1000 / rate + 1.05 * (coils + 2) * wire, index, 300 / rate, 700 / rate, shear


@design(
    {"inner": real(55, 80), "outer": real(75, 110), "force": real(1000, 3000), "faces": integer(11, 20)},
    3,
    tags=["penalty"],
)
def disc_brake(inner, outer, force, faces):
    """RE33: mass, stopping time and violation. Radii that cross give a negative mass, as in the suite."""
    squares, cubes = outer**2 - inner**2, outer**3 - inner**3
    torque = force * faces * cubes / squares
    pressure, heat = force / (3.14 * squares), 2.22e-3 * force * cubes / squares**2
    excess = violation(20 - (outer - inner), pressure - 0.4, heat - 1, 900 - 0.0266 * torque)
    return 4.9e-5 * squares * (faces - 1), 9.82e6 / torque, excess


@design({f"t{i}": real(1, 3) for i in range(1, 6)}, 3)
def vehicle_crash(a, b, c, d, e):
    """RE34: mass, deceleration and toe-board intrusion, from five sheet thicknesses."""
    mass = 1640.2823 + 2.3573285 * a + 2.3220035 * b + 4.5688768 * c + 7.7213633 * d + 4.4559504 * e
    deceleration = (
        6.5856
        + a * (1.15 - 0.1106 * a - 0.3695 * d + 0.0861 * e)
        + b * (-1.0427 + 0.3628 * d)
        + c * (0.9738 - 0.3437 * c)
        + d * (0.8364 + 0.1764 * d)
    )
    intrusion = (
        -0.0551
        + a * (0.0181 - 0.0073 * b)
        + b * (0.1024 - 0.0241 * b + 0.024 * c - 0.0118 * d)
        + c * (0.0421 - 0.0204 * d - 0.008 * e)
        + 0.0109 * d**2
    )
    return mass, deceleration, intrusion


@design(
    {"width": real(2.6, 3.6), "module": real(0.7, 0.8), "teeth": integer(17, 28)}
    | {"span1": real(7.3, 8.3), "span2": real(7.3, 8.3), "shaft1": real(2.9, 3.9), "shaft2": real(5, 5.5)},
    2,
    {
        "bending": {"min": 27},
        "contact": {"min": 397.5},
        "rigidity1": {"min": 1.93},
        "rigidity2": {"min": 1.93},
    }
    | {"pitch": {"max": 40}, "aspect": {"min": 5, "max": 12}, "room1": {"min": 1.9}, "room2": {"min": 1.9}}
    | {"stress1": {"max": 1300}, "stress2": {"max": 1100}},
)
def speed_reducer(width, module, teeth, span1, span2, shaft1, shaft2):
    """RE35 with its constraints kept apart: volume and the first shaft's stress."""
    pitch = module * teeth
    volume = (
        0.7854 * width * module**2 * (10 * teeth**2 / 3 + 14.933 * teeth - 43.0934)
        - 1.508 * width * (shaft1**2 + shaft2**2)
        + 7.477 * (shaft1**3 + shaft2**3)
        + 0.7854 * (span1 * shaft1**2 + span2 * shaft2**2)
    )
    stress1 = 10 * np.sqrt((745 * span1 / pitch) ** 2 + 1.69e7) / shaft1**3
    stress2 = 10 * np.sqrt((745 * span2 / pitch) ** 2 + 1.575e8) / shaft2**3
    gears = width * module * pitch, width * pitch**2
    rigidity = pitch * shaft1**4 / span1**3, pitch * shaft2**4 / span2**3
    room = span1 - 1.5 * shaft1, span2 - 1.1 * shaft2
    return volume, stress1, *gears, *rigidity, pitch, width / module, *room, stress1, stress2


@design({name: real(0, 1) for name in ("angle", "hydrogen", "oxygen", "tip")}, 3)
def rocket_injector(a, h, o, t):
    """RE37: face temperature, combustion length and tip temperature."""
    face = (
        0.692
        + a * (0.477 - 0.167 * a - 0.0129 * h - 0.0634 * o - 0.0521 * t)
        + h * (-0.687 + 0.0796 * h - 0.0257 * o + 0.00156 * t)
        + o * (-0.08 + 0.0877 * o + 0.00198 * t)
        + t * (-0.065 + 0.0184 * t)
    )
    length = (
        0.153
        + a * (-0.322 + 0.175 * a + 0.0185 * h - 0.251 * o + 0.0134 * t)
        + h * (0.396 - 0.0701 * h + 0.179 * o + 0.0296 * t)
        + o * (0.424 + 0.015 * o + 0.0752 * t)
        + t * (0.0226 + 0.0192 * t)
    )
    tip = (
        0.37
        + a * (-0.205 - 0.135 * a + 0.0141 * h + 0.208 * o + 0.353 * t)
        + h * (0.0307 + 0.0998 * h - 0.0301 * o)
        + o * (0.108 - 0.226 * o - 0.0497 * t)
        + t * (1.019 - 0.423 * t)
        + a * (0.202 * a * h - 0.281 * a * o - 0.342 * h**2 - 0.184 * t**2 - 0.281 * h * o)
        + h * o * (0.281 * o - 0.245 * h)
    )
    return face, length, tip


@design(
    {"storage": real(0.01, 0.45), "treatment": real(0.01, 0.1), "overflow": real(0.01, 0.1)},
    6,
    tags=["penalty"],
)
def water_planning(storage, treatment, overflow):
    """RE61: five costs of a storm drainage system, and violation."""
    load = 1 / (storage * treatment)
    return (
        106780.37 * (treatment + overflow) + 61704.67,
        3000 * storage,
        305700 * 2289 * treatment / (0.06 * 2289) ** 0.65,
        250 * 2289 * np.exp(2.74 - 39.75 * treatment + 9.9 * overflow),
        25 * (1.39 * load + 4940 * overflow - 80),
        violation(
            0.00139 * load + 4.94 * overflow - 1.08,
            0.000306 * load + 1.082 * overflow - 1.0986,
            12.307 * load + 49408.24 * overflow - 45948.98,
            2.098 * load + 8046.33 * overflow - 16696.71,
            2.138 * load + 7883.39 * overflow - 10705.04,
            0.417 / load + 1721.26 * overflow - 2136.54,
            0.164 * load + 631.13 * overflow - 604.48,
        ),
    )


# Round figures: density (kg/m³), Young's modulus (Pa), strength (Pa), price a kilogram.
MATERIALS = {
    "steel": (7850, 210e9, 355e6, 1.0),
    "magnesium": (1800, 45e9, 160e6, 6.0),
    "brass": (8500, 100e9, 200e6, 7.0),
    "aluminium": (2700, 70e9, 270e6, 3.5),
    "titanium": (4430, 114e9, 880e6, 25.0),
}


@design(
    {"material": {"choices": list(MATERIALS)}, "section": {"choices": ["box", "ellipse", "i-beam"]}}
    | {"height": real(0.04, 0.2), "width": real(0.03, 0.12), "ribs": integer(0, 8)}
    | {"wall": {"low": 0.001, "high": 0.008, "step": 0.0005}},
    3,
    {"stress_share": {"max": 0.6}, "slenderness": {"max": 35}, "deflection": {"max": 0.02}},
)
def cantilever(material, section, height, width, ribs, wall):
    """Our own, from beam theory: mass, cost and deflection of 1.5 m of thin-walled beam under 2 kN."""
    density, modulus, strength, price = np.array(list(MATERIALS.values()))[material.astype(int)].T
    section = section.astype(int)
    hollow_height, hollow_width = height - 2 * wall, width - np.array([2, 2, 1])[section] * wall
    area = np.array([1, np.pi / 4, 1])[section] * (width * height - hollow_width * hollow_height)
    inertia = np.array([1 / 12, np.pi / 64, 1 / 12])[section] * (
        width * height**3 - hollow_width * hollow_height**3
    )
    mass = density * (1.5 * area + ribs * width * height * wall)
    deflection = 2000 * 1.5**3 / (3 * modulus * inertia)
    stress = 2000 * 1.5 * height / (2 * inertia)
    slenderness = np.array([1, 0.6, 1.4])[section] * height / wall / np.sqrt(1 + ribs)
    return mass, price * mass + 1.5 * ribs, deflection, stress / strength, slenderness, deflection
