"""The results that stay in the history but cannot be on the front, and why."""

from itertools import compress

import numpy as np

from r2service._arrays import Ints
from r2service._client.tables import Table
from r2service._space.cube import Cube
from r2service._web.columns import View

_NAMED = 5  # variables or outputs in one reason


def set_aside(table: Table, most: int) -> tuple[Ints, View]:
    """Return the rows of the latest of each kind, with how many there are and each row's marks."""
    withdrawn = table._rows.detail("withdrawn")
    kinds = {
        "outside": table.outside & ~table._rows.failed,
        "incomplete": table.incomplete,
        "withdrawn": withdrawn,
    }
    latest = [np.flatnonzero(marked)[-max(most // len(kinds), 1) :] for marked in kinds.values()]
    rows = np.unique(np.concatenate(latest))[::-1]
    reasons = _reasons(table._take(rows))
    return rows, {
        "counts": {kind: int(marked.sum()) for kind, marked in kinds.items()},
        "total": int(np.any(list(kinds.values()), axis=0).sum()),
        "marks": [
            [[kind, reasons[kind][place]] for kind, marked in kinds.items() if marked[row]]
            for place, row in enumerate(rows)
        ],
    }


def _few(texts: list[str]) -> str:
    return ", ".join(texts[:_NAMED]) + (f" and {len(texts) - _NAMED} more" if len(texts) > _NAMED else "")


def _reasons(table: Table) -> dict[str, list[str]]:
    layout = table._layout
    beyond = Cube(layout.spec.variables).cleaned(layout.space.held(table.x))[1]
    lacking = np.isnan(table._recorded) & layout.columns.needed

    def stated(name: str, value: object) -> str:
        return f"{name} = {value:.8g}" if isinstance(value, float) else f"{name} = {value}"

    return {
        "outside": [
            "the spec does not allow "
            + _few([stated(name, params[name]) for name in compress(layout.variables, wrong)])
            for params, wrong in zip(table._rows.params(), beyond, strict=True)
        ],
        "incomplete": [f"lacks {_few(list(compress(layout.columns.measured, row)))}" for row in lacking],
        "withdrawn": [reason or "" for reason in table.reasons],
    }
