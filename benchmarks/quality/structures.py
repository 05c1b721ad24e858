"""Our own constrained structures of 17 to 200 variables, in SI units."""

import numpy as np

from benchmarks.quality.problem import Problem, from_columns, reals

DENSITY, MODULUS, POISSON, STRENGTH = 7850, 210e9, 0.3, 250e6  # steel


class Truss:
    """A plane truss of square bays, fixed at one end. A bay has two chords, a post and two diagonals.

    A bridge also rests on its far end, and carries a load at each joint of its lower chord. A tower takes a
    wind from the side, and a weight on its top.
    """

    BAY = 2.0
    SMALLEST, LARGEST = 4e-4, 40e-4  # areas of the members
    INERTIA = 0.6  # of a tube, over its area squared
    HEAVIEST_USES = 0.3  # the loads are such that the heaviest design uses this share of its strength

    def __init__(self, kind, bays):
        joints = self.BAY * np.array([(i, side) for i in range(bays + 1) for side in (0, 1)])
        bay = np.array([(0, 2), (1, 3), (2, 3), (0, 3), (1, 2)])
        start, end = np.vstack([bay + 2 * i for i in range(bays)]).T
        self.lengths = np.linalg.norm(joints[end] - joints[start], axis=1)
        members = np.arange(len(start))
        stretch = np.zeros((len(members), len(joints), 2))
        stretch[members, end] = (joints[end] - joints[start]) / self.lengths[:, None]
        stretch[members, start] = -stretch[members, end]
        free, loads = np.ones_like(joints, dtype=bool), np.zeros_like(joints)
        free[:2] = False
        loads[2::2, 1] = -1
        if kind == "bridge":
            free[-2, 1] = False
        else:
            loads[-2:, 0] = -bays
        self.stretch = stretch[
            :, free
        ]  # (members, freedoms): each member's lengthening for each displacement
        self.loads = loads[free]
        heaviest = np.full(len(members), self.LARGEST)
        self.loads *= self.HEAVIEST_USES * STRENGTH * self.LARGEST / np.abs(self.solve(heaviest)[0]).max()

    def solve(self, areas):
        """Return the members' forces, tension positive, and the mean displacement under the loads."""
        rates = MODULUS * areas / self.lengths
        displacements = np.linalg.solve((self.stretch.T * rates) @ self.stretch, self.loads)
        return rates * (self.stretch @ displacements), self.loads @ displacements / np.abs(self.loads).sum()

    def _least_areas(self, forces):
        """Return the areas at which the members yield, and those at which they buckle."""
        buckling = np.sqrt(np.maximum(-forces, 0) / (MODULUS * self.INERTIA)) * self.lengths / np.pi
        return np.abs(forces) / STRENGTH, buckling

    def evaluate(self, x):
        forces, displacement = map(np.array, zip(*map(self.solve, x), strict=True))
        yielding, buckling = (least / x for least in self._least_areas(forces))
        used = yielding.reshape(len(x), -1, 5).max(axis=1)
        shares = [used[:, :2].max(axis=1), used[:, 2:].max(axis=1), (buckling**2).max(axis=1)]
        return np.column_stack([DENSITY * x @ self.lengths, displacement]), np.column_stack(shares)

    def optimal_designs(self):
        """Size by the optimality criterion: members that are at no limit all have the same stress."""
        designs, areas = [], np.full(len(self.lengths), self.LARGEST)
        for stress in STRENGTH * np.append(np.geomspace(1e-4, 0.01, 30), np.geomspace(0.01, 1, 170)):
            for _ in range(8):
                yielding, buckling = self._least_areas(self.solve(areas)[0])
                needed = 1.002 * np.maximum(yielding * STRENGTH / stress, buckling)
                areas = np.clip(needed, self.SMALLEST, self.LARGEST)
            designs.append(areas)
        return np.array(designs)


def truss(kind, members):
    """Mass and displacement, from each member's area."""
    model = Truss(kind, members // 5)
    problem = Problem(
        f"{kind}_{members}",
        reals("area", members, Truss.SMALLEST, Truss.LARGEST),
        2,
        model.evaluate,
        {name: {"max": 1} for name in ("chord_stress", "web_stress", "buckling")},
        frozenset({"constrained", "truss"}),
        true_front=lambda: problem.front_of(model.optimal_designs())[1],
    )
    return problem


@from_columns(
    reals("width", 10, 0.01, 0.06) | reals("height", 10, 0.1, 0.6),
    2,
    {f"stress{i + 1}": {"max": STRENGTH} for i in range(10)} | {"slenderness": {"max": 20}},
)
def stepped_beam_20(*x):
    """Mass and tip deflection of a cantilever of ten rectangular steps, each 0.5 m long, under 30 kN."""
    widths, heights = np.array(x[:10]), np.array(x[10:])
    arms = np.linspace(5, 0, 11)[:, None]
    deflection = (4 * 30e3 * -np.diff(arms**3, axis=0) / (MODULUS * widths * heights**3)).sum(axis=0)
    stresses = 6 * 30e3 * arms[:-1] / (widths * heights**2)
    return (
        DENSITY * 0.5 * (widths * heights).sum(axis=0),
        deflection,
        *stresses,
        (heights / widths).max(axis=0),
    )


RADII, SPEED = np.linspace(0.06, 0.4, 18), 440.0


def disc_stresses(thickness):
    """Return the radial and the hoop stress in each ring of a spinning disc, by finite elements."""
    middle, step = (RADII[1:] + RADII[:-1]) / 2, np.diff(RADII)
    inner, outer = np.eye(len(RADII))[:-1], np.eye(len(RADII))[1:]
    strain = np.stack([(outer - inner) / step[:, None], (outer + inner) / (2 * middle[:, None])], axis=1)
    stress = MODULUS / (1 - POISSON**2) * np.array([[1, POISSON], [POISSON, 1]]) @ strain
    volumes = thickness * middle * step
    stiffness = np.tensordot(volumes, strain.transpose(0, 2, 1) @ stress, 1)
    loads = (DENSITY * SPEED**2 * volumes * middle) @ (outer + inner) / 2
    return np.tensordot(np.linalg.solve(stiffness, loads[..., None])[..., 0], stress, (1, 2)).transpose(
        2, 0, 1
    )


@from_columns(
    reals("thickness", 17, 0.01, 0.1),
    2,
    {"hoop": {"max": 170e6}, "radial": {"max": 130e6}, "step": {"max": 0.05}},
)
def flywheel_17(*x):
    """Mass and stored energy (negated) of a disc of 17 rings, with no great step between two of them."""
    thickness = np.transpose(x)
    radial, hoop = disc_stresses(thickness)
    mass, inertia = (DENSITY * 2 * np.pi * thickness @ np.diff(RADII**n) / n for n in (2, 4))
    return (
        mass,
        -inertia * SPEED**2 / 2,
        hoop.max(axis=1),
        radial.max(axis=1),
        np.abs(np.diff(thickness)).max(axis=1),
    )
