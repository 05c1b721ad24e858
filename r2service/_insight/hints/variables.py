"""Variables whose bound stops the front, and variables that change nothing."""

from collections.abc import Container

import numpy as np

from r2service._arrays import Floats
from r2service._insight.evidence import Evidence, Verdicts
from r2service._insight.quality import ModelQuality
from r2service._insight.training_data import ends
from r2service._insight.wording import UPDATE, amount, key, listed
from r2service._space.cube import Cube

_FEWEST = 8  # designs, before a bound is blamed
_AT_BOUND = 0.02  # a design within this share of the range is at the bound
_FALSE_ALARMS = 0.1  # the probability at most that random designs would be as close to some bound
_SHOWN_KEYS = 3  # keys of the spec that one sentence names
# A variable is idle if its importance is under this share of 1 - R², clipped to these limits.
_OF_MISSED, _IDLE = 0.25, (3e-5, 5e-3)


def at_bounds(evidence: Evidence, idle: Container[str]) -> list[str]:
    spec, designs = evidence.spec, evidence.designs
    front = designs.x[evidence.front_designs]
    if not len(front) or len(designs) < _FEWEST:
        return []
    cube, active = Cube(spec.variables), evidence.relations.active(front)
    corners = cube.decode(np.tile([[0.0], [1.0]], len(cube.axes)))
    edges, u = cube.encode(corners), cube.encode(front)
    sentences = []
    for side, (word, beyond) in enumerate([("lower", "below"), ("upper", "above")]):
        found = {}
        for axis, column in enumerate(cube.axes):
            name = evidence.columns.variables[column]
            # With two values, every design is at a bound.
            if cube.categorical[axis] or cube.levels[axis] in (1, 2) or name in idle:
                continue
            gaps = np.abs(u[active[:, column], axis] - edges[side, axis])
            if _gathered(gaps, len(front), len(cube.axes)) and np.ptp(designs.x[:, column]) > 0:
                count = np.count_nonzero(gaps <= _AT_BOUND)
                share = f", {count:,} of {len(front):,} designs" if len(front) > 1 else ""
                found[name] = f"{name} ({amount(spec, name, corners[side, column])}{share})"
        if found:
            subject = "Most of the front sits" if len(front) > 1 else "The best design sits"
            keys = [f"`{_bound_key(evidence, name, side)}`" for name in found]
            entries = listed(keys) if len(keys) <= _SHOWN_KEYS else "those bounds"
            sentences.append(
                f"{subject} at the {word} bound of {listed(list(found.values()))}. "
                f"If a design may go {beyond} that, widen {entries} and {UPDATE}."
            )
    return sentences


def _bound_key(evidence: Evidence, name: str, side: int) -> str:
    entry = "values" if evidence.spec.variables[name].values else ("low", "high")[side]
    return f"{key('variables', name)}.{entry}"


def _gathered(gaps: Floats, front: int, variables: int) -> bool:
    """Say whether most of the front is at the bound, and closer than some variable would be by luck."""
    near = gaps[gaps <= _AT_BOUND]
    return 2 * len(near) > front and 2 * variables * near.max() ** len(near) < _FALSE_ALARMS


def idle_variables(
    evidence: Evidence, importance: dict[str, dict[str, float]], quality: ModelQuality
) -> dict[str, float]:
    """Return the variables that no output or constraint depends on, each with its largest importance."""
    judge = evidence.truth if isinstance(evidence, Verdicts) and not evidence.spec.objectives else evidence
    relations, columns = judge.relations, judge.columns
    if len(evidence.spec.constraints) < len(evidence.outcomes.spec.constraints):
        return {}  # a comparison in each case has no deciding value, and so no importances
    switching = [name for formula in relations.conditions.values() for name in relations.uses(formula)]
    used = relations.sources([*relations.judged(judge.spec), *switching])
    measured = relations.arrays.grouped([name for name in columns.measured if name in used])
    measured = [name for name in measured if name not in quality.constant]
    if not importance or any(name not in importance for name in measured):
        return {}
    limits = {name: np.clip(_OF_MISSED * (1 - quality.accuracy[name]), *_IDLE) for name in importance}
    return {
        name: max(shares[name] for shares in importance.values())
        for name, variable in evidence.spec.variables.items()
        if name not in used
        and np.subtract(*ends(variable)) != 0
        and all(shares[name] <= limits[output] for output, shares in importance.items())
    }


def changing_nothing(idle: dict[str, float]) -> list[str]:
    if not idle:
        return []
    changes, each, it = ("changes", "it", "it") if len(idle) == 1 else ("change", "each", "them")
    largest = max(np.ceil(max(idle.values()) * 1e4), 1) / 100
    return [
        f"{listed(list(idle))} {changes} nothing that the results show: {each} has at most {largest:g}% "
        f"of any output's variance. To spare evaluations, fix {it} at one value and {UPDATE}."
    ]
