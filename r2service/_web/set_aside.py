"""Why a result or a design cannot be on the front, in words."""

from itertools import compress

import numpy as np

from r2service._analysis.history import History
from r2service._arrays import Ints
from r2service._sessions.verdicts.worst_case import WorstCases
from r2service._space.cube import Cube

_NAMED = 5  # variables, outputs or cases in one reason


def marks(history: History, places: Ints) -> list[list[tuple[str, str]]]:
    """Return what keeps each of these, among the history's `listed`, off the front: kinds and reasons."""
    listed = history.listed[places]
    layout = listed.layout
    kinds = {kind: which[places] for kind, which in history.set_aside.items()}
    kinds["failed"] = listed.failed & ~kinds["withdrawn"]
    beyond = Cube(layout.spec.variables).cleaned(layout.space.held(listed.x))[1]
    if history.cases is None:
        lacking = np.isnan(listed.y) & layout.columns.needed
        names = (layout.arrays.grouped(list(compress(layout.columns.measured, own))) for own in lacking)
        unfinished = [f"lacks {_few(own)}" for own in names]
    else:
        unfinished = _unfinished(history.cases, history.cases.design[history.first_runs[places]])

    found = []
    for row, (params, told) in enumerate(zip(listed.params(), listed.detail("reason"), strict=True)):
        wrong = [_stated(name, params[name]) for name in compress(layout.variables, beyond[row])]
        reasons = {"outside": f"the spec does not allow {_few(wrong)}", "incomplete": unfinished[row]}
        found.append([(kind, reasons.get(kind, told or "")) for kind, which in kinds.items() if which[row]])
    return found


def _unfinished(cases: WorstCases, designs: Ints) -> list[str]:
    """Say what each design lacks, and which constraints its runs so far have broken."""
    conditions, stated = cases.conditions, cases.layout.typed_out
    truth = (
        f" at the level {conditions.tables['fidelity'].table.names[conditions.truth]}"
        if stated.fidelities
        else ""
    )
    reasons = []
    for standing, excess in zip(cases.sound[designs], cases.excess()[designs], strict=True):
        names = [
            conditions.case_names[case] for case in conditions.cases if stated.cases and standing[case] < 0
        ]
        lacks = f"lacks a {'nominal ' if stated.tolerances else ''}result{truth}" + (
            f" for {_few(names, '; ')}" if names else ""
        )
        broken = cases.runs.layout.arrays.grouped(list(compress(stated.constraints, excess > 0)))
        reasons.append(f"breaks {_few(broken)}, and {lacks}" if broken else lacks)
    return reasons


def _few(texts: list[str], separator: str = ", ") -> str:
    return separator.join(texts[:_NAMED]) + (
        f" and {len(texts) - _NAMED} more" if len(texts) > _NAMED else ""
    )


def _stated(name: str, value: object) -> str:
    return f"{name} = {value:.8g}" if isinstance(value, float) else f"{name} = {value}"
