"""Small specs and simulators that many tests use."""

import numpy as np

ALGORITHMS = ("mombi2", "imoacor", "auto")


def small_spec(name="small", algorithm="mombi2", variables=3, **keys):
    """Two objectives, with a population of 8 where the algorithm has the option."""
    return {
        "name": name,
        "algorithm": algorithm,
        "seed": 1,
        "variables": {f"x{i}": {"low": 0, "high": 1} for i in range(variables)},
        "objectives": {"mass": "minimize", "cost": "minimize"},
        "options": {} if algorithm == "auto" else {"population_size": 8},
    } | keys


def convex(x):
    """Its front is at 0.3 in every variable but the first."""
    distance = 1 + 5 * ((x[:, 1:] - 0.3) ** 2).sum(axis=1)
    return np.column_stack([x[:, 0] * distance, (1 - x[:, 0]) ** 2 * distance])


def mixed_spec(name="mixed", algorithm="mombi2", **keys):
    """Every kind of variable, both directions and a constraint."""
    variables = {
        "width": {"low": 0.5, "high": 4.0},
        "gap": {"low": 1e-6, "high": 1e-2, "log": True},
        "ribs": {"low": 0, "high": 8, "type": "int"},
        "sheet": {"low": 0.8, "high": 3.0, "step": 0.1},
        "alloy": {"choices": ["steel", "titanium", "aluminium"]},
        "holes": {"low": 3, "high": 3},
    }
    goals = {
        "objectives": {"mass": "minimize", "stiffness": "maximize"},
        "constraints": {"stress": {"max": 250e6}},
    }
    return small_spec(name, algorithm) | {"variables": variables} | goals | keys


def bracket(x):
    """The objectives and constraints of `mixed_spec`."""
    width, gap, ribs, sheet, alloy, _ = x.T
    density, modulus = np.array([[7.8, 210], [4.5, 115], [2.7, 70]])[alloy.astype(int)].T
    stiffness = modulus * width * sheet**2 * (1 + ribs / 4) / (1 + (np.log10(gap) + 4) ** 2)
    return np.column_stack([density * width * sheet * (1 + ribs / 10), stiffness]), (1e9 / width / sheet)[
        :, None
    ]


def drive(session, simulate, evaluations, batch=8):
    """Ask and tell until so many are told or the session is done. Return the points, in order."""
    asked = []
    while evaluations > 0 and len(candidates := session.ask(min(batch, evaluations))):
        outputs = simulate(candidates.x)
        session.tell(candidates.ids, *(outputs if isinstance(outputs, tuple) else (outputs,)))
        asked.append(candidates.x)
        evaluations -= len(candidates)
    return np.concatenate(asked or [candidates.x])
