"""Cases that never decide anything."""

import numpy as np

from r2service._insight.evidence import Verdicts
from r2service._insight.wording import UPDATE, listed

_FEWEST = 8  # designs that ran in every case, before anything is said


def never_deciding(verdicts: Verdicts) -> list[str]:
    """A case decides if it is the worst of a complete design, breaks a limit worst, or fails.

    Of cases that are equally bad, the first decides. Every case that a formula over cases reads does too.
    """
    conditions, runs = verdicts.conditions, verdicts.truth
    names, inside = conditions.case_names, verdicts.inside & ~verdicts.crashed
    count = np.count_nonzero(verdicts.complete & inside)
    if len(names) < 2 or not conditions.objectives or count < _FEWEST:
        return []
    decides = np.isin(np.arange(len(names)), conditions.case(runs.x[runs.crashed]))
    f, g = (np.nan_to_num(part[inside], nan=-np.inf) for part in verdicts.values[1:])
    for values, broken in ((f, False), (g, g.max(axis=1) > 0)):
        counted = (verdicts.complete[inside, None] | broken) & (values.max(axis=1) > values.min(axis=1))
        decides[values.argmax(axis=1)[counted]] = True
    for name in runs.relations.sources(runs.relations.judged(runs.spec)) & runs.relations.terms.keys():
        term = runs.relations.terms[name]
        decides |= [term.kind != "pick" or term.word == case for case in names]
    decides[0] |= not decides.any()
    idle = [repr(name) for name, used in zip(names, decides, strict=True) if not used]
    if not idle:
        return []
    subject, it = (
        (f"The case {idle[0]} never decides", "it")
        if len(idle) == 1
        else (f"The cases {listed(idle)} never decide", "them")
    )
    return [
        f"{subject} an objective or a constraint, in {count:,} designs that ran in every case. "
        f"If other designs need not be checked in {it}, take {it} out of `[cases]` and {UPDATE}."
    ]
