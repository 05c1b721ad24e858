"""Which spec a caller's results are meant for, after an update has changed the columns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from r2service._connection import arguments
from r2service._errors import InvalidArgumentError
from r2service._sessions.layout import Layout

Earlier = Sequence[tuple[Layout, set[int]]]
"""Layouts that an update has replaced, each with the ids that were asked for under it."""


def for_curves(
    present: Layout, earlier: Earlier, ids: Sequence[int], rows: Sequence[Mapping[str, Any]]
) -> Layout:
    """Return the layout at whose points these curves are, if an update has moved them.

    It is the one under which a candidate was asked for here, unless the curves do not have its lengths.
    """
    moved = [(layout, held) for layout, held in earlier if layout.arrays.moved_curves(present.arrays)]
    meant = {}
    for id_, row in zip(ids, rows, strict=False) if moved else ():
        layout = next((old for old, held in moved if id_ in held), present)
        lengths = {name: layout.arrays.lengths[name] for name in layout.arrays.curves.keys() & row.keys()}
        fits = all(np.size(np.asarray(row[name], dtype=object)) == length for name, length in lengths.items())
        meant[id_] = layout if fits else present
    if len(set(meant.values())) > 1:
        raise InvalidArgumentError(
            "some of these candidates were asked for before an update moved the points of a curve; tell "
            "those in a call of their own"
        )
    return next(iter(meant.values()), present)


def for_positions(
    present: Layout, earlier: Earlier, ids: Sequence[int], objectives: Any, constraints: Any
) -> Layout:
    """Return the layout that positional results fit, if they were asked for before an update."""
    layouts = [present, *(layout for layout, held in earlier if not held.isdisjoint(ids))]
    fitting: dict[object, Layout] = {}
    for layout in layouts:
        try:
            arguments.outputs(layout, objectives, constraints, ids, "candidate", True)
        except InvalidArgumentError:
            continue
        fitting.setdefault((tuple(layout.objectives), tuple(layout.constraints)), layout)
    if len(fitting) > 1:
        raise InvalidArgumentError(
            "these candidates were asked for before an update changed the columns, so positions could "
            "mean two things; give the outputs by name"
        )
    return next(iter(fitting.values()), present)


def serves(known: Layout, present: Layout) -> bool:
    """Return whether a worker written for the `known` spec can evaluate candidates of the `present` one."""
    needed = set(compress(present.stored_outputs, present.columns.needed))
    same = set(known.variables) == set(present.variables) and not known.arrays.moved_curves(present.arrays)
    return same and needed <= set(known.stored_outputs)
