"""Our own problems of interference, in which every variable acts on every other."""

import numpy as np

from benchmarks.quality.problem import from_columns, reals

GLASS, LAYERS = 1.52, (2.3, 1.46)  # refractive indices


def reflectance(thicknesses, wavelengths):
    """Return (points, wavelengths) for layers of alternating index on glass, the innermost first."""
    admittance = GLASS
    for i, thickness in enumerate(thicknesses):
        index = LAYERS[i % 2]
        turn = 1j * np.tan(2 * np.pi * index * thickness[:, None] / wavelengths)
        admittance = index * (admittance + index * turn) / (index + admittance * turn)
    return np.abs((1 - admittance) / (1 + admittance)) ** 2


@from_columns(reals("layer", 18, 20, 130), 2, {"ripple": {"max": 0.5}, "thickness": {"max": 1400}})
def coating_18(*x):
    """A filter of 18 layers, in nm: the blue light that it lets through, and the red that it reflects."""
    blue, red = reflectance(x, np.linspace(420, 560, 8)), reflectance(x, np.linspace(590, 730, 8))
    return 1 - blue.mean(axis=1), red.mean(axis=1), red.max(axis=1), sum(x)


def pattern(gaps, weights, sines):
    """Return (points, directions): the field of a symmetric line of antennas, as a share of that ahead."""
    places = np.cumsum(gaps, axis=0) - gaps[0] / 2
    fields = (
        weight[:, None] * np.cos(2 * np.pi * place[:, None] * sines)
        for place, weight in zip(places, weights, strict=True)
    )
    return np.abs(sum(fields)) / sum(weights)[:, None]


@from_columns(
    reals("gap", 10, 0.3, 0.9) | reals("weight", 10, 0.1, 1),
    2,
    {"jammed": {"max": 0.05}, "efficiency": {"min": 0.8}},
)
def array_20(*x):
    """The highest side lobe in dB, and the beam's breadth, of ten pairs of antennas near a jammer."""
    gaps, weights = np.array(x[:10]), np.array(x[10:])
    lobes = pattern(gaps, weights, np.linspace(0.13, 1, 60)).max(axis=1)
    jammed = pattern(gaps, weights, np.array([0.4, 0.42, 0.44])).max(axis=1)
    efficiency = weights.mean(axis=0) ** 2 / (weights**2).mean(axis=0)
    return 20 * np.log10(lobes), pattern(gaps, weights, np.array([0.04]))[:, 0], jammed, efficiency
