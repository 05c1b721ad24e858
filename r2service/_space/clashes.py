"""Names a smallest set of constraints that no design meets, by QuickXplain (Junker, 2004)."""

import time
from collections.abc import Callable

from r2service._space.design_rules import DesignRules

_SECONDS = 2.0  # of this thread's work, after which the set stays larger than it need be
_SHOWN = 20


def clash(rules: DesignRules, has_designs: Callable[[DesignRules], bool]) -> str:
    """Return the message for rules under which no allowed design was found."""

    def of(names: list[str]) -> DesignRules:
        wanted = set(names)
        return rules.only([clause for clause in rules.clauses if clause.constraint in wanted])

    names = list(dict.fromkeys(clause.constraint for clause in (*rules.nonlinear, *rules.clauses)))
    proven = len(rules.polytope.matrix) > 0 and rules.polytope.centre() is None
    # Constraints that contradict each other are the better explanation, even if one is also out of reach.
    bounded = not proven or rules.polytope.centre(bounded=False) is not None
    if proven:
        names = _smallest(names, lambda some: of(some).polytope.centre(bounded=bounded) is None)
    else:
        names = _smallest(names, lambda some: not has_designs(of(some)))

    names = [name for name in dict.fromkeys(clause.constraint for clause in rules.clauses) if name in names]
    if len(names) > _SHOWN:
        names = [*names[:_SHOWN], f"{len(names) - _SHOWN} more"]
    verdict = "no design meets" if proven else "no design was found that meets"
    within = " within the variables' bounds" * bounded
    within += " and steps" * (bool(rules.cube.discrete) and not proven)
    if len(names) == 1:
        return f"constraints.{names[0]}: {verdict} it{within}; relax it"
    together = f"{', '.join(names[:-1])} and {names[-1]}"
    return f"constraints: {together} clash: {verdict} them all{within}; relax one of them"


def _smallest(names: list[str], clashes: Callable[[list[str]], bool]) -> list[str]:
    deadline = time.thread_time() + _SECONDS

    def needed(kept: list[str], candidates: list[str], grown: bool) -> list[str]:
        if time.thread_time() > deadline:
            return candidates
        if grown and clashes(kept):
            return []
        if len(candidates) == 1:
            return candidates
        first, second = candidates[: len(candidates) // 2], candidates[len(candidates) // 2 :]
        of_second = needed(kept + first, second, True)
        return needed(kept + of_second, first, bool(of_second)) + of_second

    return needed([], names, False)
